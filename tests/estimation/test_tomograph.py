"""The live estimate against the full fit and the truth."""

import pickle

import numpy as np
import pytest

import livetomo
from livetomo.config.sources import preset_names
from livetomo.core.batch import Batch
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.summary import Summary
from livetomo.simulation.simulator import Simulator
from tests.support import (
    STATE,
    changed,
    codes,
    deviations,
    distance,
    live,
    qubit,
    qubit_records,
    variant,
)
from tests.tiers import tiered


def exact_fit(config, records):
    """With room for every effect, so that nothing is merged."""
    accumulator = Accumulator(config, capacity=len(records) + 1)
    accumulator.add(Batch.of(records))
    return accumulator.estimate()


def assert_alike(estimate, reference, sigmas=0.1):
    assert distance(estimate, reference) < sigmas
    for name, tube in estimate.observables.items():
        known = reference.observables[name]
        np.testing.assert_allclose(tube.high - tube.low, known.high - known.low, rtol=0.03)


@pytest.mark.parametrize(
    "preset",
    tiered(
        preset_names(),
        quick=[
            "gate",
            "ghz",
            "heterodyne",
            "ion",
            "iq",
            "optical_homodyne",
            "two_photon",
            "wigner",
        ],
    ),
)
def test_each_preset_recovers_its_state_and_follows_the_full_fit(preset):
    config = livetomo.load_config(preset)
    if preset == "rydberg":  # from the injection on
        config = changed(preset, "estimate", start_times=["0 ms", "50 ms", "150 ms"])
    simulator = Simulator(config, seed=7)
    records = simulator.simulate(
        6000 if preset == "rydberg" else min(config.scenario.records, 30_000)
    ).to_array()
    estimate, full = live(config, records), exact_fit(config, records)
    assert codes(estimate) == {"gate": {"preparation"}, "drifting": {"apparatus"}}.get(
        preset, set()
    )
    for label, truth in simulator.truth().items():
        part = estimate.labels.get(label, estimate)
        assert deviations(part, truth).max() < 4.5
        assert_alike(part, full.labels.get(label, full))


@pytest.mark.parametrize(
    ("preset", "state"),
    tiered(
        [
            ("heterodyne", "+x"),
            ("dispersive_strong", "g"),
            ("dispersive_strong", "0,0,-0.999"),
            ("two_qubit", "unit(kron(excited, excited) + kron(ground, ground))"),
            ("optical_homodyne", "1"),
            ("wigner", "0"),
        ],
        quick=[0, 2, 5],
    ),
)
def test_pure_states_and_rare_outcomes(preset, state):
    records = livetomo.simulate(preset, 40_000, state=state, seed=8)
    assert_alike(live(preset, records), exact_fit(preset, records))


@pytest.mark.parametrize("untypical", [3000, 20_000])
def test_first_records_of_another_state(untypical):
    first = livetomo.simulate(qubit(), untypical, state="g", seed=9)
    records = np.concatenate([first, qubit_records()])
    assert_alike(live(qubit(), records), exact_fit(qubit(), records))


def test_the_two_pass_fit_is_the_exact_one():
    records = np.concatenate(
        [livetomo.simulate(qubit(), 30_000, state="-x", seed=10), qubit_records()]
    )
    assert_alike(livetomo.fit(qubit(), records), exact_fit(qubit(), records), sigmas=1e-3)


def test_batches_and_glances_leave_no_trace():
    records, rng = qubit_records()[:20_000], np.random.default_rng(0)
    tomograph = livetomo.Tomograph(qubit())
    for part in np.split(records, np.sort(rng.integers(len(records), size=40))):
        tomograph.add(part)
        tomograph.estimate()
    assert distance(tomograph.estimate(), live(qubit(), records)) < 1e-5


@pytest.mark.parametrize("later_state", tiered(["+x", "-x"], quick=[0]))
def test_other_cores_leave_no_trace(monkeypatch, later_state):
    """The anchors are renewed within chunks, labels differ, and some records are bad."""
    later = livetomo.simulate(qubit(), 30_000, state=later_state, seed=12)
    records = np.concatenate([qubit_records(), later])
    records[::997, 3], records[5::1999, 7] = np.nan, 1e3 * records.std()
    labels, found = np.array(["a", "b"])[np.arange(len(records)) % 2], {}
    for cores in (1, 3):
        monkeypatch.setenv("LIVETOMO_THREADS", str(cores))
        accumulator = Accumulator("heterodyne")
        for first in range(0, len(records), 9000):
            accumulator.add(Batch.of(records, labels=labels)[first : first + 9000])
        found[cores] = accumulator.estimate(), accumulator.state_of("").gauges
    (alone, gauges), (shared, shared_gauges) = found.values()
    assert (shared.records, shared.warnings) == (alone.records, alone.warnings)
    np.testing.assert_allclose(shared.rho, alone.rho, atol=1e-9)
    np.testing.assert_allclose(shared.labels["b"].rho, alone.labels["b"].rho, atol=1e-9)
    np.testing.assert_allclose([g.sigmas for g in shared_gauges], [g.sigmas for g in gauges], 1e-6)


@pytest.mark.parametrize("capacity", [5000, 700])
def test_effects_merged_apart_end_in_the_same_cells(capacity):
    """Also if the grid is renewed meanwhile, or the cells run out."""
    basis = qubit().model.basis
    effects = basis.vectors(livetomo.effects(qubit(), qubit_records())).swapaxes(1, 2)
    parts = [(np.ascontiguousarray(part), np.ones(2000)) for part in np.split(effects, 20, axis=2)]
    direct, indirect, taken = Summary(basis, 1, capacity), Summary(basis, 1, capacity), 0
    for first, second in zip(parts[::2], parts[1::2], strict=True):
        merged = indirect.merge_apart(*second)
        taken += merged is not None
        for summary, ahead in ((direct, None), (indirect, merged)):
            summary.add(*first)
            summary.add(*second, ahead)
    assert taken >= 8
    for ours, theirs in zip(*direct.likelihoods(), *indirect.likelihoods(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


def test_what_is_kept_does_not_grow():
    accumulator, sizes = Accumulator("heterodyne"), []
    for _ in range(8):
        accumulator.add(Batch(qubit_records()))
        sizes.append(len(accumulator.export()))
    assert max(sizes[4:]) < 1.3 * max(sizes[:2])


def test_accumulators_can_be_merged():
    config = livetomo.load_config("dispersive_strong")
    records = livetomo.simulate("dispersive_strong", 30_000, seed=11)
    whole = Accumulator(config)
    for part in np.array_split(records, 3):
        accumulator = Accumulator(config)
        accumulator.add(Batch.of(part))
        whole.absorb(accumulator.export())
    merged, direct = whole.estimate(), live(config, records)
    assert (merged.records, list(merged.labels), codes(merged)) == (30_000, ["plus", "idle"], set())
    assert distance(merged.labels["idle"], direct.labels["idle"]) < 0.05
    assert distance(merged.window, direct.window) < 1e-4
    with pytest.raises(pickle.UnpicklingError):
        pickle.loads(whole.export())  # the model is not in it


def test_each_label_has_its_own_estimate():
    config, records = qubit(), qubit_records()[:6000]
    labels = np.array(["b", "a", ""])[np.arange(6000) % 3]
    estimate = live(config, records, labels=labels)
    assert (estimate.records, list(estimate.labels)) == (6000, ["b", "a"])
    assert distance(estimate.labels["a"], live(config, records[1::3])) < 1e-6
    assert livetomo.Estimate.from_dict(estimate.to_dict()).to_dict() == estimate.to_dict()


def test_a_label_for_each_shot_is_survived():
    estimate = live(qubit(), qubit_records()[:100], labels=np.arange(100))
    assert (estimate.records, len(estimate.labels)) == (100, 64)
    assert "labels" in codes(estimate)


def test_bad_records_are_counted_and_the_rest_used():
    records = qubit_records()[:3000].copy()
    records[[5, 700], 3] = np.nan
    estimate = live(qubit(), records)
    assert (estimate.records, estimate.rejected, codes(estimate)) == (2998, 2, {"rejected"})
    assert distance(estimate, live(qubit(), np.delete(records, [5, 700], axis=0))) < 1e-6


@pytest.mark.parametrize("preset", ["heterodyne", "driven"])
@pytest.mark.parametrize("factor", [1e3, 1e12, 1e38])
def test_one_outlier_cannot_wreck_the_estimate(preset, factor):
    config = variant(preset, estimate={})
    records = livetomo.simulate(config, 8000, seed=12).astype(float)
    clean = live(config, records)
    records[6000] *= factor
    spoilt = live(config, records)
    assert distance(spoilt, clean) < 0.5
    assert codes(spoilt) in ({"outliers"}, {"rejected"})


def test_a_wrong_shape_is_refused_and_changes_nothing():
    tomograph = livetomo.Tomograph(qubit())
    for records, remedy in (
        (np.zeros((47, 2)), "add a first axis"),
        (np.zeros((5, 2, 47)), "Swap the last two axes"),
        (np.zeros((5, 50, 2)), "samples = 50"),
        (np.zeros((5, 47, 2), dtype="U1"), "must be numbers"),
        ([np.zeros((47, 2)), np.zeros((3, 2))], "variable_length"),
    ):
        with pytest.raises(livetomo.LivetomoError, match=remedy):
            tomograph.add(records)
    tomograph.add([])
    assert tomograph.estimate().records == 0


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_ten_million_records_hold_the_truth_at_every_start_time():
    simulator, tomograph = Simulator("heterodyne", STATE, seed=2), livetomo.Tomograph("heterodyne")
    for _ in range(100):
        tomograph.add(simulator.simulate(100_000).records)
    estimate, t = tomograph.estimate(), np.array(livetomo.load_config("heterodyne").times)
    coherence = np.exp(-t / (2 * 4.15e-6) - t / 35e-6)
    truth = {
        "x": STATE[0] * coherence,
        "y": STATE[1] * coherence,
        "z": (STATE[2] + 1) * np.exp(-t / 4.15e-6) - 1,
    }
    worst = max(
        (np.abs(tube.value - truth[name]) / tube.sigma).max()
        for name, tube in estimate.observables.items()
    )
    print(f"worst of 78: {worst:.2f} sigma")
    assert (estimate.records, len(t), codes(estimate)) == (10_000_000, 26, set())
    assert worst < 4
