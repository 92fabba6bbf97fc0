"""A followed apparatus with labels, sweeps, gates and start times."""

import numpy as np
import pytest

import livetomo
from tests.apparatus.drifting import Blobs, Fluorescence, Shots
from tests.support import deviations, live
from tests.validation.following import FOLLOW, WITH_REFERENCES

INPUTS = {"zero": "g", "one": "e", "plus": "+x", "right": "+y"}


def drifting_blobs(blochs, **keywords):
    """The blobs slide along their axis by a tenth of their distance, and turn half way."""
    rng = np.random.default_rng(0)
    shots = Shots.draw(rng, len(blochs), blochs, **keywords)
    records = Blobs.steady(rng, shots.level) + 0.4j * np.linspace(0, 1, len(blochs))
    records[len(blochs) // 2 :] *= np.exp(0.5j)
    return records, shots


def test_labels_that_follow_each_other_share_one_apparatus():
    states = {"a": (0.6, 0, -0.7), "b": (-0.5, 0.5, 0.7), "c": (0, 0, 0)}
    records, shots = drifting_blobs(np.repeat(list(states.values()), 12_000, axis=0))
    keywords = shots.keywords() | {"labels": np.repeat(list(states), 12_000)}
    estimate = live(Blobs.config(apparatus=FOLLOW), records, **keywords)
    assert (estimate.alarms, estimate.apparatus.jumps) == ([], [18_000])
    for label, state in states.items():
        assert deviations(estimate.labels[label], dict(zip("xyz", state, strict=True))).max() < 4


def test_a_sweep_s_points_are_corrected_and_hold_no_references():
    angles = np.linspace(0, 3, 10)
    each = np.repeat(angles, 6000)
    blochs = 0.9 * np.c_[np.sin(each), 0 * each, np.cos(each)]
    records, shots = drifting_blobs(blochs, has_references=True)
    config = Blobs.config(apparatus=WITH_REFERENCES)
    estimate = live(config, records, sweep={"angle": each}, **shots.keywords())
    assert (estimate.alarms, estimate.sweep.records.tolist()) == ([], [5400] * 10)
    truth = {"x": 0.9 * np.sin(angles), "z": 0.9 * np.cos(angles)}
    assert deviations(estimate.sweep, truth).max() < 4


def test_a_gate_is_estimated_beside_references():
    c, s = np.cos(0.8), np.sin(0.8)
    outputs = 0.9 * np.array([(0, 0, -1), (0, 0, 1), (c, s, 0), (-s, c, 0)])
    which = np.arange(48_000) // 3 % 4
    records, shots = drifting_blobs(outputs[which], has_references=True)
    labels = np.where(shots.labels == "", np.array(list(INPUTS))[which], shots.labels)
    config = Blobs.config(apparatus=WITH_REFERENCES, process={"inputs": INPUTS})
    estimate = live(config, records, **shots.keywords() | {"labels": labels})
    assert estimate.alarms == []
    fidelity = (1 + 0.9 * (1 + 2 * c) / 3) / 2
    assert deviations(estimate.process, {"gate_fidelity": fidelity}).max() < 4
    tube = estimate.process.observables["gate_fidelity"]
    assert tube.high - tube.low < 0.03


@pytest.mark.thorough
@pytest.mark.parametrize("sweep", [None, {"amplitude": 1}], ids=str)
def test_an_offset_s_uncertainty_is_in_the_tube_at_every_start_time_and_point(sweep):
    rng = np.random.default_rng(0)
    records = Fluorescence.steady(rng, np.tile((0.6, 0, 0), (60_000, 1)))
    records[..., 0] += np.linspace(0, 0.03, len(records))[:, None]
    times = np.array([0, 1, 2])
    starts = {"start_times": [f"{time} us" for time in times]}
    config = livetomo.load_config(Fluorescence.config(apparatus=FOLLOW, estimate=starts))
    estimate = live(config, records, labels="a", sweep=sweep)
    truth = 0.6 * np.exp(-times * (1 / 4.15 / 2 + 1 / 35))
    for part in (estimate.sweep,) if sweep else (estimate, estimate.labels["a"]):
        tube = part.observables["x"]
        assert deviations(part, {"x": truth[: len(tube.value)]}).max() < 4
        assert (tube.high - tube.low > 1.5 * (tube.statistical_high - tube.statistical_low)).all()
    assert estimate.alarms == []


def test_single_shots_are_classified_with_the_apparatus_of_their_time():
    records, shots = drifting_blobs(np.zeros((8000, 3)))
    records[100] = np.nan
    keywords = {"state": "mixed", "settings": {"rotation": shots.rotation}}
    shares = []
    for config in (Blobs.config(apparatus=FOLLOW), Blobs.config()):
        levels = livetomo.trajectories(config, records, **keywords).levels
        assert np.flatnonzero(np.isnan(levels[:, 0])).tolist() == [100]
        shares.append(np.mean(levels[4000:].argmax(axis=1) == shots.level[4000:]))
    assert shares[0] > 0.96 > 0.7 > shares[1]  # the blobs overlap by 2.3%
