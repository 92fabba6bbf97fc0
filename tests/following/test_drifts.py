"""Drifts, jumps and references, from simulators that share no code with the estimator."""

import numpy as np
import pytest

import livetomo
from livetomo.results.estimate import first_label
from tests.apparatus.drifting import REFERENCES, Blobs, Fluorescence, Ion, Shots
from tests.support import codes, deviations, live, message
from tests.tiers import tiered
from tests.validation.following import FOLLOW, WITH_REFERENCES, over_rotated

STATE = 0.6, 0.5, 0.3
TRUTH = dict(zip("xyz", STATE, strict=True))
SEPARATION = 4.0


def blobs(count, *, has_references=False, state=STATE):
    rng = np.random.default_rng(count)
    shots = Shots.draw(rng, count, state, has_references=has_references)
    return Blobs.steady(rng, shots.level), shots.keywords()


def alarms(estimate):
    return [alarm.code for alarm in estimate.alarms]


def misses(estimate, name, true):
    """Return how many sigmas each stretch's value lies from the mean of the `true` ones."""
    history = estimate.apparatus
    means = [part.mean() for part in np.split(true, history.records[:-1])]
    value, sigma = history.parameters[name]
    return np.abs(value - means) / sigma


def test_a_drifting_offset_is_traced_and_is_a_note():
    records, keywords = blobs(40_000)
    offset = np.linspace(0, 0.1 * SEPARATION, len(records))
    followed = live(Blobs.config(apparatus=FOLLOW), records + 1j * offset, **keywords)
    assert deviations(followed, TRUTH).max() < 4
    assert codes(followed) == {"apparatus"}
    assert "in offset[1]" in message(followed, "apparatus")
    assert misses(followed, "offset[1]", offset).max() < 4
    assert misses(followed, "gain", np.ones_like(offset)).max() < 4
    assert (followed.apparatus.records[-1], followed.apparatus.jumps) == (len(records), [])
    again = livetomo.Estimate.from_dict(followed.to_dict())
    assert again.to_dict()["apparatus"] == followed.to_dict()["apparatus"]

    frozen = live(Blobs.config(), records + 1j * offset, **keywords)
    assert abs(frozen.observables["x"].value - STATE[0]) > 4 * frozen.observables["x"].sigma
    assert (alarms(frozen)[0], frozen.apparatus) == ("apparatus-moved", None)
    assert "follow = true" in message(frozen, "apparatus-moved")


def test_a_step_of_the_state_amid_drift_is_still_an_alarm():
    count = 60_000
    blochs = np.tile(STATE, (count, 1))
    blochs[count // 2 :, 2] += 0.15
    records, keywords = blobs(count, state=blochs)
    gain = np.linspace(1, 1.04, count)
    estimate = live(Blobs.config(apparatus=FOLLOW), gain * records, **keywords)
    assert alarms(estimate) == ["drift"]
    assert misses(estimate, "gain", gain).max() < 4


@pytest.mark.parametrize("degrees", tiered([50, -144, 180, 15], quick=[1]))
def test_a_jump_is_found_and_placed(degrees):
    records, keywords = blobs(20_000, has_references=True)
    records[12_345:] *= np.exp(1j * np.radians(degrees))
    estimate = live(Blobs.config(apparatus=WITH_REFERENCES), records, **keywords)
    assert (estimate.records, alarms(estimate)) == (len(records), [])
    assert estimate.apparatus.jumps == pytest.approx([12_345], abs=10)
    assert deviations(estimate, TRUTH).max() < 4
    turn = np.exp(1j * (estimate.apparatus.parameters["phase"].value[-1] - np.radians(degrees)))
    assert abs(np.angle(turn)) < 0.03


@pytest.mark.parametrize(("count", "share"), [(200_000, 0.99), (100, 0), (3000, 0), (50_000, 1)])
def test_a_level_that_is_rare_or_empty_is_no_jump(count, share):
    model = {"kind": "learned", "levels": ["e", "g"], "means": [[8, 2], [8, -2]], "noise": 0.5}
    config = livetomo.load_config({"model": model | {"records": "iq"}, "apparatus": FOLLOW})
    rng = np.random.default_rng(0)
    for _ in range(max(1, min(10_000 // count, 5))):
        noise = rng.normal(0, 0.5, (count, 2)) @ [1, 1j]
        estimate = live(config, 8 + np.where(rng.random(count) < share, 2j, -2j) + noise)
        assert (estimate.records, estimate.apparatus.jumps, alarms(estimate)) == (count, [], [])


def test_levels_that_a_jump_leaves_ambiguous_wait_for_references():
    """With blobs on either side of the origin, a quarter turn could have gone either way."""
    model = Blobs.config()["model"] | {"means": [[2, 0], [-2, 0]], "transition_e_g": 0}
    config = {"model": model, "apparatus": WITH_REFERENCES, "estimate": {"observables": ["z"]}}
    rng = np.random.default_rng(0)

    def shots(count, z, turn=1.0):
        means = np.where(rng.random(count) < (1 + z) / 2, 2, -2)
        return turn * (means + rng.normal(size=(count, 2)) @ [1, 1j])

    tomograph = livetomo.Tomograph(config)
    tomograph.add(shots(5000, 0.5))
    tomograph.add(shots(3000, 0.5, 1j))
    waiting = tomograph.estimate()
    assert alarms(waiting) == ["ambiguous-jump"]
    assert waiting.records == pytest.approx(5000, abs=10)
    assert "Send reference shots with the label 'g'" in message(waiting, "ambiguous-jump")

    tomograph.add(shots(100, -0.96, 1j), labels="g")
    tomograph.add(shots(5000, 0.5, 1j))
    settled = tomograph.estimate()
    assert (settled.records, settled.rejected, alarms(settled)) == (13_100, 0, [])
    assert deviations(settled, {"z": 0.5}).max() < 4


@pytest.mark.thorough
@pytest.mark.parametrize("table", [FOLLOW, WITH_REFERENCES], ids=["alone", "with references"])
def test_records_without_a_tone_are_left_out_and_the_run_goes_on_when_it_is_back(table):
    records, keywords = blobs(20_000, has_references="references" in table)
    records[6000:9000] = np.random.default_rng(0).normal(size=(3000, 2)) @ [1, 1j]
    estimate = live(Blobs.config(apparatus=table), records, **keywords)
    assert (estimate.rejected, alarms(estimate)) == (pytest.approx(3000, abs=50), [])
    assert "had left the levels ambiguous" in message(estimate, "rejected")
    assert deviations(estimate, TRUTH).max() < 4


def test_references_count_but_stay_out_of_the_state():
    records, keywords = blobs(12_000, has_references=True, state=(0, 0, 0.8))
    config = Blobs.config(apparatus=WITH_REFERENCES, stop={"claim": "z > 0.7"})
    estimate = live(config, records, **keywords)
    assert (estimate.records, estimate.references) == (12_000, ("g", "e"))
    assert [part.records for part in estimate.labels.values()] == [600, 600]
    assert deviations(estimate, {"z": 0.8}).max() < 4
    assert (estimate.verdict, first_label(estimate)) == ("accepted", "")
    assert "All but the references: 10,800 records" in repr(estimate)


def test_an_over_rotation_is_learnt_from_references():
    records, keywords = over_rotated(np.random.default_rng(0), 90_000, STATE, 0.05)
    config = Blobs.config(apparatus=WITH_REFERENCES | {"learn": ["over_rotation"]})
    learnt = live(config, records, **keywords)
    value, sigma = (part[-1] for part in learnt.apparatus.parameters["over_rotation"])
    assert abs(value - 0.05) < 4 * sigma < 0.04
    assert (deviations(learnt, TRUTH).max() < 4, alarms(learnt)) == (True, [])
    unlearnt = live(Blobs.config(apparatus=WITH_REFERENCES), records, **keywords)
    assert 'learn = ["over_rotation"]' in message(unlearnt, "reference-mismatch")


def test_an_ion_s_falling_brightness_is_traced():
    rng = np.random.default_rng(0)
    shots = Shots.draw(rng, 30_000, STATE)
    counts = Ion.drifted(rng, Ion.steady(rng, shots.level), "ramp", 0.2)
    estimate = live(Ion.config(apparatus=FOLLOW), counts, **shots.keywords())
    gain, offset = (estimate.apparatus.parameters[key].value[-1] for key in ("gain", "offset[0]"))
    assert gain * Ion.bright + offset == pytest.approx(0.8 * 18 + 2, abs=0.5)
    assert (deviations(estimate, TRUTH).max() < 4, alarms(estimate)) == (True, [])


@pytest.mark.thorough
def test_the_advice_s_references_narrow_the_tube_by_about_what_it_says():
    rng = np.random.default_rng(0)
    records = Fluorescence.steady(rng, np.tile(STATE, (60_000, 1)))
    alone = live(Fluorescence.config(apparatus=FOLLOW), records)
    advice = message(alone, "inseparable")
    promised = float(advice.partition("narrow it by ")[2].partition("%")[0]) / 100
    state = advice.partition("in the state ")[2].split()[0]
    bloch = {"g": (0, 0, -1), "e": (0, 0, 1), "+x": (1, 0, 0)}[state]
    labels = np.repeat(["", "known"], [60_000, 6000])
    both = np.concatenate([records, Fluorescence.steady(rng, np.tile(bloch, (6000, 1)))])
    order = rng.permutation(len(both))
    config = Fluorescence.config(apparatus=FOLLOW | {"references": {"known": state}})
    helped = live(config, both[order], labels=labels[order])
    name = advice.partition("that of ")[2][0]
    before, after = (each.observables[name] for each in (alone, helped))
    narrowed = 1 - (after.high - after.low)[0] / (before.high - before.low)[0]
    assert narrowed == pytest.approx(promised, abs=0.12)


@pytest.mark.thorough
def test_t1_is_learnt_from_the_run():
    rng = np.random.default_rng(0)
    labels = np.where(np.arange(100_000) % 2, "e", "")
    records = Fluorescence.steady(rng, np.where(labels[:, None] == "", (0.9, 0, 0), (0, 0, 1)))
    config = Fluorescence.config(apparatus={"learn": ["t1"], "references": {"e": "e"}})
    config["model"]["t1"] = "3.5 us"
    estimate = live(config, records, labels=labels)
    value, sigma = (part[-1] for part in estimate.apparatus.parameters["t1"])
    assert abs(value - 4.15e-6) < 4 * sigma < 0.65e-6
    assert (deviations(estimate, {"x": 0.9, "z": 0}).max() < 4, alarms(estimate)) == (True, [])


def test_a_homodyne_offset_is_named_and_then_learnt():
    """A squeezed thermal state, taken phase by phase. Most of the model's levels are empty."""
    phase = np.repeat(np.radians([-90, -60, -30, 0, 30, 60]), 2000)
    variance = 0.5 * np.cos(phase) ** 2 + 0.8 * np.sin(phase) ** 2
    rows = np.c_[phase, np.random.default_rng(0).normal(-0.25, np.sqrt(variance))]
    config = {"model": {"kind": "quadrature", "max_photons": 6}, "estimate": {"observables": ["n"]}}
    frozen = live(config, rows)
    assert 'learn = ["offset"]' in message(frozen, "apparatus-moved")
    assert "The state changed" not in message(frozen, "drift")
    learnt = live(config | {"apparatus": {"learn": ["offset"]}}, rows)
    value, sigma = (part[-1] for part in learnt.apparatus.parameters["offset"])
    assert abs(value + 0.25) < 4 * sigma < 0.2
    assert (deviations(learnt, {"n": 0.15}).max() < 4, alarms(learnt)) == (True, [])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"follow": ["gian"]}, "Did you mean gain. The choices are .*phase"),
        ({"learn": ["t1"]}, "apparatus.learn, t1 is not .* The choices are .*over_rotation"),
        ({"folow": True}, "follow"),
        ({"follow": 1}, "must be a list of names"),
        ({"follow": ["gain"], "learn": ["gain"]}, "gain in both follow and learn"),
        ({"references": {"g": "ground floor"}}, "apparatus.references"),
    ],
)
def test_a_bad_table_is_refused_by_name(table, words):
    with pytest.raises(livetomo.LivetomoError, match=words):
        livetomo.load_config(Blobs.config(apparatus=table))


def test_references_that_never_come_or_are_swapped_are_named():
    records, keywords = blobs(6000, has_references=True)
    unsent = Blobs.config(apparatus={"references": REFERENCES | {"plus": "+x"}})
    assert "the label 'plus'" in message(live(unsent, records, **keywords), "references")
    swapped = live(
        Blobs.config(apparatus={"references": {"g": "e", "e": "e"}}), records, **keywords
    )
    assert "The references 'g' do not fit" in message(swapped, "reference-mismatch")


def test_a_parameter_that_nothing_determines_is_named_and_widens_the_tube():
    records, keywords = blobs(6000)
    plain = live(Blobs.config(), records, **keywords).observables["x"]
    estimate = live(Blobs.config(apparatus={"learn": ["over_rotation"]}), records, **keywords)
    assert "determines over_rotation" in message(estimate, "undetermined-parameter")
    tube = estimate.observables["x"]
    assert tube.high - tube.low > 3 * (plain.high - plain.low)
