"""Each fault raises its own alarm, and the remedy that it names mends it."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import livetomo
from livetomo.client.health import assess
from livetomo.client.remedies import remedy_for
from livetomo.client.status import Status
from livetomo.results.notice import ALARMS
from tests.support import DT, changed, codes, live, message, qubit, qubit_records, variant
from tests.tiers import tiered


def suggested(estimate, key):
    return tomllib.loads(
        re.search(rf"signal\.({key} = (\[.*?\]|[-+.\de]+\d))", message(estimate, "noise-level"))[1]
    )


def test_clean_records_raise_nothing():
    assert not codes(live(qubit(), qubit_records()))


def test_a_few_records_with_little_spread_by_chance_raise_nothing():
    config = variant("two_qubit", estimate={"observables": ["zz"]})
    records = livetomo.simulate(config, 300 * 22, seed=1)
    for run in np.split(records, 300):
        assert not codes(live(config, run)) & set(ALARMS)


@pytest.mark.parametrize("gain", [1.01, 0.5, 1e-4, 2236.0, [1.0, 1.05]])
def test_a_wrong_gain_is_found_with_the_factor_that_mends_it(gain):
    records = qubit_records() * np.array(gain)
    estimate = live(qubit(), records)
    assert "noise-level" in codes(estimate)
    assert not codes(estimate) & {"noise-colour", "drift"}
    mended = suggested(estimate, "gain")
    np.testing.assert_allclose(mended["gain"], gain, rtol=4e-3)


def test_usual_mistakes_are_named():
    assert 'form = "averages"' in message(live(qubit(), qubit_records()[:500] / DT), "noise-level")
    averaged = qubit_records().reshape(-1, 10, 47, 2).mean(axis=1)
    assert "mean of about 10 shots" in message(live(qubit(), averaged), "noise-level")
    assert "no noise" in message(live(qubit(), np.zeros((100, 47, 2))), "noise-level")


@pytest.mark.parametrize("size", [0.02, 40.0])
def test_an_offset_is_found(size):
    estimate = live(qubit(), qubit_records() + np.array([0, size * DT**0.5]))
    assert "noise-colour" not in codes(estimate)
    assert suggested(estimate, "offset")["offset"][1] == pytest.approx(
        size * DT**0.5, abs=0.007 * DT**0.5 if size < 1 else 0.01 * size * DT**0.5
    )


@pytest.mark.parametrize("steps_per_sigma", [1.5, 1000.0])
def test_clipping_is_found_but_coarse_steps_are_not_taken_for_it(steps_per_sigma):
    config = qubit(signal={"gain": steps_per_sigma / DT**0.5})
    counts = np.round(qubit_records()[:3000] * (steps_per_sigma / DT**0.5))
    assert "clipped" not in message(live(config, counts), "noise-level")
    limit = round(2.5 * steps_per_sigma) if steps_per_sigma > 2 else 0
    assert "clipped" in message(live(config, np.minimum(counts, limit)), "noise-level")


@pytest.mark.thorough
def test_coloured_noise_is_found_and_calibrating_mends_it():
    def coloured(records):
        noise = np.random.default_rng(0).normal(0, DT**0.5, (len(records), 1, 2))
        return records + 0.02 * np.concatenate([noise, records[:, :-1]], axis=1)

    advice = message(live(qubit(), coloured(qubit_records())), "noise-colour")
    assert re.search(r"`livetomo calibrate`.* --state g\. This could move z by about \d", advice)
    ground = coloured(livetomo.simulate(qubit(), 20_000, state="g", seed=1))
    mended = livetomo.calibrate(qubit(), ground, state="g").config
    assert codes(live(mended, coloured(qubit_records()))) == {"inseparable"}


def test_a_filter_is_named_before_the_gain_that_it_lowers():
    records = livetomo.simulate(qubit(signal={"bandwidth": "1.5 MHz"}), 2000, seed=1)
    assert [notice.code for notice in live(qubit(), records).alarms] == [
        "noise-colour",
        "noise-level",
    ]


def test_records_of_one_sample_have_no_colour():
    config = qubit({"samples": 1})
    records = livetomo.simulate(config, 50_000, state="g", seed=1) + 0.2 * DT**0.5
    assert "noise-level" in codes(estimate := live(config, records))
    assert "noise-colour" not in codes(estimate)


@pytest.mark.parametrize("form", ["increments", "averages"])
def test_a_wrong_dt_is_named_with_the_right_one(form):
    records = livetomo.simulate(qubit({"dt": "100 ns"}, signal={"form": form}), 20_000, seed=1)
    advice = message(live(qubit(signal={"form": form}), records), "noise-level")
    dt = re.search(r'set model.dt = "(.*?)"', advice)[1]
    assert not codes(live(qubit({"dt": dt}, signal={"form": form}), records))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("fault", "name"),
    [
        (lambda records: records * 1.01, "z"),
        (lambda records: records + np.array([0.005, 0]) * DT**0.5, "x"),
    ],
)
def test_an_alarm_tells_how_far_the_fault_moved_the_estimate(fault, name):
    records = qubit_records(400_000)
    clean, faulty = (live(qubit(), each) for each in (records, fault(records)))
    tube = faulty.observables[name]
    moved = abs(tube.value - clean.observables[name].value) / ((tube.high - tube.low) / 2)
    said = re.search(rf"move {name} by about (\S+) half", message(faulty, "noise-level"))[1]
    assert float(said) == pytest.approx(moved[0], rel=0.35)


def test_a_misfit_well_within_the_calibration_error_is_a_note():
    records, only_x = (
        qubit_records() + 0.02 * np.roll(qubit_records(), 1, axis=1),
        {"observables": ["x"]},
    )
    assert "noise-colour" in codes(live(qubit(estimate=only_x), records))
    assert codes(live(qubit(estimate=only_x, uncertainty={"phase": "20 deg"}), records)) == {
        "misfit"
    }


@pytest.mark.parametrize(
    ("preset", "table", "keys", "count"),
    tiered(
        [
            ("driven", "parameters", {"rabi": "0.4 MHz"}, 40_000),
            ("dispersive", "parameters", {"T1": "5 us"}, 20_000),
            ("wigner", "model", {"readout_errors": [0.02, 0.3]}, 40_000),
        ],
        quick=[1, 2],
    ),
)
def test_records_of_another_model_are_a_mismatch(preset, table, keys, count):
    records = livetomo.simulate(changed(preset, table, **keys), count, seed=1)
    assert "model-mismatch" in codes(live(preset, records))


def test_quadratures_in_the_wrong_unit_are_a_mismatch():
    records = livetomo.simulate("optical_homodyne", 20_000, seed=1)
    assert "model-mismatch" in codes(live("optical_homodyne", records * [1, 0.7]))


def test_a_state_beyond_the_cut_off_is_noticed():
    model = livetomo.load_config("rydberg").tables["model"] | {"samples": 600}
    records = livetomo.simulate({"model": model}, 300, state="0,0,0.3,0.3,0.4", seed=1)
    assert "cutoff" in codes(live({"model": model | {"max_photons": 3}}, records))
    assert not codes(live({"model": model}, records))


def test_a_preparation_within_the_record_turns_the_light_amber_unless_it_is_foreseen():
    records = livetomo.simulate("rydberg", 150, seed=1)
    times = {"start_times": ["-50 ms", "0 ms", "50 ms"], "focus": "50 ms"}

    def status(**more):
        config = {"model": livetomo.load_config("rydberg").tables["model"]}
        estimate = live(config | {"estimate": times | more}, records)
        assert (estimate.mismatch.tolist(), codes(estimate)) == ([1, 0, 0], {"model-mismatch"})
        return Status(name="rydberg", folder="run", phase="finished", estimate=estimate)

    for unforeseen in (status(), status(prepared_at="-50 ms")):
        assert assess(unforeseen).level == "warning"
        assert "estimate.prepared_at" in assess(unforeseen).advice
    foreseen = status(prepared_at="0 ms")
    assert (assess(foreseen), remedy_for(foreseen)) == (("good", "Finished", ""), None)
    assert "ALARM" in repr(unforeseen.estimate)
    assert "ALARM" not in repr(foreseen.estimate)
    stored = livetomo.Estimate.from_dict(foreseen.estimate.to_dict())
    assert (len(stored.alarms), stored.unforeseen_alarms) == (1, [])
    failing_later = replace(stored, mismatch=np.array([True, True, False]))
    assert replace(stored, labels={"other": failing_later}).unforeseen_alarms == stored.alarms
    assert assess(status(prepared_at="0 ms", focus="-50 ms")).level == "alarm"


def test_drift_is_found_with_its_time_and_the_window_follows_it():
    later = livetomo.simulate(qubit(), 15_000, state="0.6,0.1,0.3", seed=1)
    estimate = live(qubit(), np.concatenate([qubit_records(), later]))
    assert codes(estimate) == {"drift"}
    found = re.search(
        r"near record ([\d,]+).* y went from (\S+) to (\S+)\. ", message(estimate, "drift")
    )
    assert abs(int(found[1].replace(",", "")) - 40_000) < 3000
    assert [float(found[2]), float(found[3])] == pytest.approx([-0.5, 0.1], abs=0.1)
    window = estimate.window.observables["y"]
    assert (estimate.window.records, window.value[0]) == (
        10_000,
        pytest.approx(0.1, abs=4 * window.sigma[0]),
    )


def test_slow_sweeps_of_settings_or_labels_are_no_drift():
    config = "dispersive_strong"
    records = livetomo.simulate(config, 30_000, seed=2)
    swept = records[np.lexsort([records["rotation"], records["labels"]])]
    assert not codes(live(config, swept))


def test_clipping_counts_only_in_samples_that_are_read():
    records = qubit_records()[:3000].copy()
    records[:, 0] = 0.01  # a pulse saturates the digitiser
    assert "clipped" in message(live(qubit(), records), "noise-level")
    assert not codes(live(qubit(readout={"ignore": [{"start": 0, "stop": 1}]}), records))
    ragged, lengths = qubit(readout={"variable_length": True}), np.tile([30, 47], 1500)
    assert "clipped" in message(live(ragged, records, settings={"length": lengths}), "noise-level")
    records = qubit_records()[:3000].copy()
    records[::2, 30:] = 0.01
    assert not codes(live(ragged, records, settings={"length": lengths}))


def test_records_beyond_the_checked_settings_are_counted():
    rotations = {f"r{k}": f"rx({k} / 10)" for k in range(70)}
    config = qubit(readout={"rotations": rotations})
    estimate = live(config, livetomo.simulate(config, 700, seed=1))
    assert "60 of the records are used, but not checked" in message(estimate, "unchecked")


def test_a_misspelt_rotation_is_called_that():
    records, settings = np.zeros((3, 20, 1)), {"rotation": ["x", "zz", "zz"]}
    said = message(live("dispersive", records, settings=settings), "rejected")
    assert (
        said == "2 of the records were left out: the config has no rotation 'zz'. Did you mean z?"
    )
    with pytest.raises(livetomo.LivetomoError, match=r"Record 1 .* no rotation 'zz'"):
        livetomo.effects("dispersive", records, settings=settings)
