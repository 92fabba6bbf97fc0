"""Spikes, zeros and leakage, in records from simulators that share no code with livetomo."""

import numpy as np
import pytest

import livetomo
from livetomo.client.remedies import remedy_for
from livetomo.logger.plots.preview import preview
from livetomo.reading.objects import as_batch
from tests.apparatus.drifting import Blobs, Fluorescence, Ion, Shots
from tests.support import codes, deviations, distance, live, message, variant
from tests.validation.imperfections import STATE, blobs_config, leak, points, spike

TRUTH = dict(zip("xyz", STATE, strict=True))


def in_batches(config, records, rotation, size):
    tomograph = livetomo.Tomograph(config)
    for first in range(0, len(records), size):
        rows = slice(first, first + size)
        tomograph.add(records[rows], settings={"rotation": rotation[rows]})
    return tomograph.estimate()


@pytest.mark.parametrize("share", [0.008, 0.05])
def test_spiked_signals_tell_nothing(share):
    rng = np.random.default_rng(1)
    clean = Fluorescence.steady(rng, np.tile(STATE, (20_000, 1)))
    records = spike(rng, clean, share)
    is_hit = (records != clean).any(axis=(1, 2))
    estimate = live(Fluorescence.config(), records)
    assert distance(estimate, live(Fluorescence.config(), clean[~is_hit])) < 0.5
    assert 0.85 * is_hit.sum() < estimate.unexplained["spike"] <= is_hit.sum()
    assert (estimate.alarms, "outliers" in codes(estimate)) == ([], True)


def test_spiked_quadratures_do_not_fill_the_top_level():
    records = livetomo.simulate("optical_homodyne", 5000, seed=2)
    clean = live("optical_homodyne", records[50:])
    records[:50, 1] = np.linspace(14, 20, 50)
    estimate = live("optical_homodyne", records)
    assert distance(estimate, clean) < 0.1
    assert (estimate.unexplained, estimate.alarms) == ({"spike": 50}, [])


def test_spiked_and_infinite_points_are_counted_by_cause():
    rng = np.random.default_rng(3)
    records, keywords = points(rng, 30_000)
    records[:300] += rng.uniform(20, 200, 300) * np.exp(2j * np.pi * rng.random(300))
    records[300:307] = np.inf
    estimate = live(blobs_config(), records, **keywords)
    assert estimate.unexplained == {"spike": pytest.approx(300, abs=3), "not finite": 7}
    assert (estimate.rejected, estimate.alarms) == (7, [])
    assert deviations(estimate, TRUTH).max() < 4
    assert livetomo.Estimate.from_dict(estimate.to_dict()).unexplained == estimate.unexplained


@pytest.mark.parametrize("factor", [1000, 1e30])
def test_points_in_another_unit_are_an_alarm(factor):
    records, keywords = points(np.random.default_rng(11), 400)
    estimate = live(blobs_config(), factor * records, **keywords)
    assert "100% of the shots lie far from every level" in message(estimate, "model-mismatch")
    assert estimate.mismatch.all()


def test_clipped_points_are_counted_and_an_alarm():
    records, keywords = points(np.random.default_rng(4), 30_000)
    clipped = records.real + 1j * np.minimum(records.imag, 3.0)
    estimate = live(blobs_config(), clipped, **keywords)
    assert estimate.unexplained["clipped"] == pytest.approx((records.imag > 3).sum(), rel=0.1)
    assert "clipping" in {alarm.cause for alarm in estimate.alarms}


def test_single_zeros_are_rejected_in_any_batches():
    rng = np.random.default_rng(5)
    records, keywords = points(rng, 6000)
    is_zero = rng.random(len(records)) < 0.03
    records[is_zero] = 0
    rotation = keywords["settings"]["rotation"]
    whole, parts = (in_batches(blobs_config(), records, rotation, size) for size in (6000, 7))
    assert whole.rejected == parts.rejected == whole.unexplained["zero"]
    assert is_zero.sum() - 8 <= whole.rejected <= is_zero.sum()
    kept = Blobs.config(file={"keep_zeros": True})
    assert live(kept, records, **keywords).rejected == 0


def test_zeros_that_were_measured_are_kept():
    rng = np.random.default_rng(6)
    model = {"kind": "learned", "levels": ["e", "g"], "records": "real", "means": [20, 0]}
    steps = np.rint(20 * (rng.random(20_000) < 0.1) + rng.normal(0, 3, 20_000))
    assert live({"model": model | {"noise": 3}}, steps).rejected == 0
    shots = Shots.draw(rng, 5000, STATE)
    photons = Ion.steady(rng, shots.level).sum(axis=0)
    assert live(Ion.config(), photons, **shots.keywords()).rejected == 0


def test_leakage_is_named_measured_and_then_learnt():
    rng = np.random.default_rng(7)
    clean, keywords = points(rng)
    records = leak(rng, clean, 0.02)
    estimate = live(blobs_config(), records, **keywords)
    assert [alarm.code for alarm in estimate.alarms] == ["leakage"]
    assert estimate.unexplained["leakage"] == pytest.approx(0.02 * len(records), rel=0.15)
    z = estimate.observables["z"]
    moved = (z.value - live(blobs_config(), clean, **keywords).observables["z"].value)[0]
    said = float(message(estimate, "leakage").split("move z by about ")[1].split()[0])
    unspoilt = estimate.budget["z"].shot_noise + estimate.budget["z"].scatter
    assert said == pytest.approx(moved / unspoilt[0], rel=0.25)
    batch = as_batch(blobs_config().model, records, None, keywords["settings"])
    assert remedy_for(preview(blobs_config(), batch)).title.startswith("Learn that level")

    level = np.arange(20_000) % 2
    shots = leak(rng, Blobs.steady(rng, level), 0.02)
    learnt = livetomo.calibrate(Blobs.bare, shots, labels=np.where(level, "g", "e"))
    mended = live(learnt.config, records, **keywords)
    assert (mended.alarms, "other-level" in codes(mended)) == ([], True)
    assert deviations(mended, TRUTH).max() < 4


def test_leakage_is_the_same_in_any_batches_and_in_each_label():
    rng = np.random.default_rng(8)
    clean, keywords = points(rng, 30_000)
    records = leak(rng, clean, 0.03)
    rotation = keywords["settings"]["rotation"]
    whole, parts = (in_batches(blobs_config(), records, rotation, size) for size in (30_000, 700))
    assert whole.warnings == parts.warnings
    labels = np.repeat(["clean", "leaky"], len(clean))
    settings = {"rotation": np.tile(rotation, 2)}
    both = live(blobs_config(), np.append(clean, records), labels=labels, settings=settings)
    assert both.labels["leaky"].unexplained == whole.unexplained
    assert not both.labels["clean"].alarms


def test_a_wider_blob_is_no_leakage():
    rng = np.random.default_rng(9)
    records, keywords = points(rng)
    noisier = records + 0.4 * rng.standard_normal((len(records), 2)) @ [1, 1j]
    assert "leakage" not in {w.cause for w in live(blobs_config(), noisier, **keywords).warnings}


def test_leakage_in_traces():
    rng = np.random.default_rng(10)
    config = variant("transmon", estimate={})
    shots = livetomo.simulate(config, 9000, state="+x", seed=10)
    ground = livetomo.simulate(config, 900, state="g", seed=11)
    ground = ground["records"][ground["rotation"] == 2]
    # A third level, whose pointer is that of g at twice the amplitude.
    shots["records"][rng.choice(len(shots), len(ground), replace=False)] = ground + ground.mean(0)
    estimate = live(config, shots)
    assert estimate.unexplained["leakage"] == pytest.approx(len(ground), rel=0.25)


def test_a_wrong_efficiency_is_exactly_another_state():
    """Loss is amplitude damping. So without references no check can see it."""
    records = Fluorescence.steady(np.random.default_rng(12), np.tile(STATE, (5000, 1)))
    tables = Fluorescence.config()
    right = livetomo.fit(tables, records).rho[0]
    tables["model"]["efficiency"] *= 1.3
    wrong = livetomo.fit(tables, records).rho[0]
    assert 1.3 * wrong[0, 0] == pytest.approx(right[0, 0], abs=2e-3)
    assert 1.3**0.5 * wrong[0, 1] == pytest.approx(right[0, 1], abs=2e-3)


def test_a_move_that_is_only_suspected_widens_the_tube():
    rng = np.random.default_rng(13)
    move = 0.006 * (Blobs.centres[0] - Blobs.centres[1])
    margins = []
    for _ in range(5):
        records, keywords = points(rng)
        pair = [live(blobs_config(), records + size, **keywords) for size in (0, move)]
        assert not pair[0].alarms
        margins.append([each.budget["y"].misfit[0] for each in pair])
    steady, moved = np.mean(margins, axis=0)
    assert steady < 0.002 < moved < 0.012  # the move shifts y by about 0.008
