"""A line that moves while it is read, from a simulator that shares no code with livetomo."""

from functools import partial

import numpy as np
import pytest

import livetomo
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.feedline.shots import calibration_of, run_on
from tests.support import codes, deviations, live, message
from tests.tiers import tiered
from tests.validation.feedlines import MOVES, calibrated, moving_run, truth, with_tones


def line_of(qubits):
    return Feedline(qubits, crosstalk=0.09, shared=0.3)


def config_of(qubits, **apparatus):
    return calibration_of(line_of(qubits)).config.with_changes({"apparatus": apparatus})


def last(estimate, name):
    trace = estimate.apparatus.parameters[name]
    return trace.value[-1], trace.sigma[-1]


@pytest.mark.parametrize("qubits", tiered([2, 3, 5], quick=[2, 3]))
@pytest.mark.parametrize("move", tiered(MOVES, quick=["drift", "jump"]))
def test_a_move_is_followed_and_a_frozen_line_raises_an_alarm(qubits, move):
    rng = np.random.default_rng(0)
    points, bases = moving_run(rng, line_of(qubits), move, 60_000 // 3**qubits)
    followed, frozen = (
        live(config_of(qubits, follow=follow), points, settings={"basis": bases})
        for follow in (True, False)
    )
    assert deviations(followed, truth(qubits)).max() < 4
    assert (followed.alarms, followed.rejected) == ([], 0)
    assert "apparatus-moved" in codes(frozen)


def test_each_qubit_has_its_own_gain_phase_offset_and_noise():
    line = line_of(3)

    def read(rng, bits):
        points = line.points(rng, bits, np.array([1, 1, 1.2]))
        return points * [1.1, np.exp(0.3j), 1] + [0, 0, 1e-3j]

    estimate = run_on(config_of(3), read, 3, 2000)
    moved = {"gain[0]": 1.1, "phase[1]": 0.3, "offset[5]": 1e-3, "noise[2]": 1.2}
    assert len(estimate.apparatus.parameters) == 15
    for name in estimate.apparatus.parameters:
        value, sigma = last(estimate, name)
        expected = moved.get(name, float(name.startswith(("gain", "noise"))))
        # The calibration had a seventh of the shots, and its error counts as a move.
        assert abs(value - expected) < 10 * sigma < (1e-3 if "offset" in name else 0.15)
    assert deviations(estimate, truth(3)).max() < 4


@pytest.mark.parametrize("qubits", [2, 3])
def test_the_config_may_state_the_electronics(qubits):
    line = line_of(qubits)
    gains = np.linspace(0.5, 3, qubits)
    signal = {"gain": gains.tolist(), "phase": "90 deg", "offset": [0.1, 0.0] * qubits}
    frozen = config_of(qubits, follow=False)
    stated = frozen.with_changes({"signal": signal})
    plain = run_on(frozen, line.points, qubits, 300)
    moved = run_on(stated, lambda *both: 1j * gains * line.points(*both) + 0.1, qubits, 300)
    for name, tube in plain.observables.items():
        other = moved.observables[name]
        assert [other.low, other.high] == pytest.approx(np.array([tube.low, tube.high]), abs=1e-4)


def test_a_stated_error_of_the_electronics_widens_a_large_register_s_tube():
    frozen = config_of(3, follow=False)
    doubted = frozen.with_changes({"uncertainty": {"noise": 0.1}})
    budgets = [run_on(each, line_of(3).points, 3, 300).budget["ZZI"] for each in (frozen, doubted)]
    assert budgets[1].calibration[0] > 2 * budgets[0].calibration[0]


@pytest.mark.parametrize("is_iq", tiered([False, True], quick=[False]))
def test_the_tones_of_a_trace_are_followed(is_iq):
    line = Feedline(3, crosstalk=0.05)
    rng = np.random.default_rng(0)
    bits, labels = line.calibration(rng, 8000)
    config = calibrated(with_tones(line), line.traces(rng, bits, is_iq=is_iq), labels).config
    progress = np.linspace(0, 1, 27 * 1000)[:, None]
    factors = np.exp(progress * [0.15, 0, 0] + 1j * (progress > 0.5) * [0, 0, 1.0])
    estimate = run_on(config, partial(line.traces, is_iq=is_iq, factors=factors), 3, 1000)
    assert (deviations(estimate, truth(3)).max() < 4, estimate.alarms) == (True, [])
    assert last(estimate, "phase[2]")[0] == pytest.approx(1.0, abs=0.05)
    assert last(estimate, "gain[0]")[0] == pytest.approx(np.exp(0.15), abs=0.05)
    assert estimate.apparatus.jumps == pytest.approx([13_500], abs=20)


@pytest.mark.parametrize("has_references", [False, True])
def test_only_references_tell_whether_a_jump_has_swapped_a_qubit_s_levels(has_references):
    line = Feedline(3)
    rng = np.random.default_rng(0)
    centre = line.points(rng, np.full((100_000, 3), 0.5)).mean(axis=0)
    bits, labels = line.calibration(rng, 8000)
    config = calibrated(
        {"model": {"kind": "qubits", "qubits": 3}}, line.points(rng, bits) - centre, labels
    ).config.with_changes({"estimate": {"observables": ["ZZI"]}})
    bits, bases = measured(rng, ghz(3), 500)
    labels = np.full(len(bits), "state")
    if has_references:
        config = config.with_changes({"apparatus": {"references": {"zeros": "ket(8, 0)"}}})
        labels[::10], bits[::10], bases[::10] = "zeros", 0, "ZZZ"
    points = line.points(rng, bits) - centre
    points[6000:, 1] *= np.exp(2j)
    estimate = live(config, points, labels=labels, settings={"basis": bases})
    assert deviations(estimate, truth(3)).max() < 4
    assert ("ambiguous-jump" in codes(estimate)) != has_references
    assert estimate.records == pytest.approx(len(bits) if has_references else 6000, abs=20)


def test_a_tone_that_is_lost_is_not_read_as_a_level():
    line = line_of(3)

    def read(rng, bits):
        points = line.points(rng, bits)
        points[8000:, 1] = 1e-3 * rng.standard_normal((len(bits) - 8000, 2)) @ [1, 1j]
        return points

    estimate = run_on(config_of(3), read, 3, 600)
    assert "ambiguous-jump" in codes(estimate)
    assert deviations(estimate, truth(3)).max() < 4


def test_a_noise_that_varies_too_much_for_a_large_register_is_an_alarm():
    widths = np.repeat([1.0, 2.2], 27 * 300)[:, None]
    estimate = run_on(config_of(3), partial(line_of(3).points, width=widths), 3, 600)
    assert "The noise has varied by" in message(estimate, "drift")


@pytest.mark.thorough
def test_any_batching_gives_the_same_answer():
    points, bases = moving_run(np.random.default_rng(0), line_of(3), "drift", 1500)
    whole = livetomo.fit(config_of(3), points, settings={"basis": bases})
    tomograph = livetomo.Tomograph(config_of(3))
    for rows in np.array_split(np.arange(len(points)), 23):
        tomograph.add(points[rows], settings={"basis": bases[rows]})
    values = {name: tube.value[0] for name, tube in whole.observables.items()}
    assert deviations(tomograph.estimate(), values).max() < 1e-3


@pytest.mark.thorough
def test_with_labels_a_curve_and_a_function_of_two_qubits():
    line = line_of(3)
    rng = np.random.default_rng(0)
    delays = np.arange(6.0)
    runs = [measured(rng, ghz(3, 0.9 * np.exp(-delay / 3)), 600) for delay in delays]
    bits, bases = map(np.concatenate, zip(*runs, strict=True))
    progress = np.linspace(0, 1, len(bits))[:, None]
    points = line.points(rng, bits, 1 + 0.3 * progress) * np.exp((0.1 + 0.2j) * progress)
    config = config_of(3).with_changes(
        {
            "observables": {"pair": {"function": "purity", "qubits": [2, 0]}},
            "estimate": {"observables": ["pair", "ZZI"]},
            "curve": {
                "observable": "ZZI",
                "shape": "a * exp(-delay / t)",
                "start": {"a": 1, "t": 2},
            },
        }
    )
    sweep = {"delay": delays.repeat(27 * 600)}
    estimate = livetomo.fit(config, points, labels="ghz", settings={"basis": bases}, sweep=sweep)
    contrasts = 0.9 * np.exp(-delays / 3)
    expected = {"ZZI": contrasts, "pair": (1 + contrasts**2) / 4}
    assert deviations(estimate.labels["ghz"].sweep, expected).max() < 4
    time = estimate.curve.parameters["t"]
    assert abs(time.value - 3) < 4 * time.sigma < 1
    assert not estimate.alarms


def test_what_a_line_cannot_follow_is_refused():
    with pytest.raises(ValueError, match="only its electronics"):
        config_of(3, follow=["gain", "model.noise"])
    with pytest.raises(ValueError, match="one gain for all qubits, or a list of 3"):
        config_of(3).with_changes({"signal": {"gain": [1, 2]}})
