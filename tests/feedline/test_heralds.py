"""A first readout that must pass. The shots that fail it would spoil the answer."""

import numpy as np
import pytest

import livetomo
from tests.apparatus.drifting import Blobs
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.feedline import test_analog_parity as parity
from tests.feedline.shots import calibration_of
from tests.support import deviations, live, message
from tests.tiers import tiered
from tests.validation.feedlines import bare, calibrated, separately, truth, with_tones

FAILED = 0.2


def clean_line(qubits):
    return Feedline(qubits, crosstalk=0.05, separation=8.0, decay=0.0)


def heralded_run(rng, qubits, shots):
    """Return the bits of both readouts, and the bases. After a failed herald, all is noise."""
    second, bases = measured(rng, ghz(qubits), shots)
    first = np.zeros_like(second)
    failed = np.flatnonzero(rng.random(len(first)) < FAILED)
    first[failed, rng.integers(qubits, size=len(failed))] = 1
    second[failed] = rng.integers(2, size=(len(failed), qubits))
    return first, second, bases


def register(readout, qubits):
    """Return a config without a herald, and what reads bits for it."""
    line = clean_line(qubits)
    rng = np.random.default_rng(0)
    if readout == "bits":
        return livetomo.load_config(bare(qubits)), lambda rng, bits: bits
    if readout == "line":
        return calibration_of(line).config, line.points
    line = line._replace(crosstalk=0.0)
    bits, labels = line.calibration(rng, 4000)
    if readout == "traces":
        return calibrated(with_tones(line), line.traces(rng, bits), labels).config, line.traces
    return livetomo.load_config(separately(line.points(rng, bits), bits)), line.points


def with_herald(config, level):
    return livetomo.load_config(config).with_changes({"readout": {"herald": level}})


@pytest.mark.parametrize("qubits", tiered([2, 3], quick=[2]))
@pytest.mark.parametrize("readout", tiered(["bits", "line", "separate", "traces"], quick=["bits"]))
def test_a_register_counts_only_the_shots_that_pass(readout, qubits):
    config, read = register(readout, qubits)
    config = with_herald(config, "0" * qubits)
    rng = np.random.default_rng(1)
    first, second, bases = heralded_run(rng, qubits, 20_000 // 3**qubits)
    join = np.concatenate if readout == "traces" else np.stack
    records = join([read(rng, first), read(rng, second)], axis=1)
    estimate = live(config, records, settings={"basis": bases})
    assert deviations(estimate, truth(qubits)).max() < 4
    assert estimate.unheralded == pytest.approx(first.any(axis=1).sum(), abs=30)
    assert (estimate.records + estimate.unheralded, estimate.alarms) == (len(first), [])
    simulated = live(config, livetomo.simulate(config, 3000, seed=1))
    assert (simulated.unheralded, simulated.alarms) == (pytest.approx(300, abs=70), [])


def test_with_labels_and_a_sweep():
    first, second, bases = heralded_run(np.random.default_rng(1), 2, 2000)
    count = len(first)
    estimate = livetomo.fit(
        with_herald(bare(2), "00"),
        np.stack([first, second], axis=1),
        settings={"basis": bases},
        labels=np.resize(["a", "b"], count),
        sweep={"delay": np.arange(count) % 5},
    )
    assert estimate.unheralded == first.any(axis=1).sum()
    for part in estimate.labels.values():
        assert deviations(part.sweep, truth(2)).max() < 4


@pytest.mark.parametrize("preset", tiered(["rabi", "gate", "drifting"], quick=[0]))
def test_one_qubit_s_sweeps_gates_and_following(preset):
    config = with_herald(preset, "g")
    estimate = live(config, livetomo.simulate(config, 30_000, seed=1))
    assert (0.1 < estimate.unheralded / 30_000 < 0.6, estimate.rejected) == (True, 0)
    assert estimate.alarms == []


@pytest.mark.parametrize("max_photons", tiered([4, 17], quick=[4]))
@pytest.mark.parametrize("is_analog", [False, True])
def test_a_parity_counts_only_if_its_meter_began_even(is_analog, max_photons):
    rng = np.random.default_rng(0)
    is_odd, settings = parity.outcomes(rng, 60_000)
    first = 1 * (rng.random(len(is_odd)) < FAILED)
    readouts = [first, is_odd ^ first]  # a meter that begins wrong tells the opposite
    config = with_herald(parity.config(max_photons), "0")
    if is_analog:
        meter = {"model": Blobs.config()["model"]}
        herald = {"level": meter["model"]["levels"][0], "confidence": 0.99}
        config = with_herald(parity.config(max_photons, readout=meter), herald)
        readouts = [Blobs.steady(rng, each) for each in readouts]
    estimate = live(config, np.stack(readouts, axis=1), settings=settings)
    assert deviations(estimate, parity.TRUTH).max() < 4
    assert (estimate.unheralded >= 0.99 * first.sum(), estimate.rejected) == (True, 0)


def test_a_calibration_leaves_out_the_shots_that_fail():
    line = clean_line(2)
    rng = np.random.default_rng(0)
    meant, labels = line.calibration(rng, 8000)
    first = 1 * (rng.random(meant.shape) < 0.1)
    shots = np.stack([line.points(rng, first), line.points(rng, meant ^ first)], axis=1)
    calibration = calibrated(bare(2) | {"readout": {"herald": "00"}}, shots, labels)
    assert calibration.warnings == ()
    crosstalk = calibration.values[calibration.names.index("crosstalk_1_on_0")]
    assert crosstalk == pytest.approx(0.05, abs=0.015)
    first, second, bases = heralded_run(rng, 2, 2000)
    records = np.stack([line.points(rng, first), line.points(rng, second)], axis=1)
    estimate = live(calibration.config, records, settings={"basis": bases})
    assert deviations(estimate, truth(2)).max() < 4


def test_a_first_readout_that_cannot_be_read_is_rejected():
    first, second, bases = heralded_run(np.random.default_rng(1), 2, 100)
    records = np.stack([first, second], axis=1).astype(float)
    records[:7, 0, 1] = np.nan
    estimate = live(with_herald(bare(2), "00"), records, settings={"basis": bases})
    assert (estimate.rejected, estimate.unheralded) == (7, first[7:].any(axis=1).sum())
    assert message(estimate, "rejected")


def test_bad_input_is_refused_by_name():
    with pytest.raises(ValueError, match="herald names no level"):
        with_herald(bare(2), "0")
    with pytest.raises(livetomo.LivetomoError, match="holds a first readout too"):
        livetomo.fit(with_herald(bare(3), "000"), np.zeros((5, 3)), settings={"basis": "ZZZ"})
