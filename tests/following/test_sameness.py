"""One answer, however the records of a drifting run reach the estimator."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import livetomo
from livetomo import Client, Publisher
from tests.apparatus.drifting import Blobs, Shots
from tests.support import distance, live, result_of, run
from tests.validation.following import WITH_REFERENCES

CONFIG = Blobs.config(apparatus=WITH_REFERENCES)
COUNT = 20_000
JUMP = 7000


@cache
def drifting():
    rng = np.random.default_rng(0)
    shots = Shots.draw(rng, COUNT, (0.6, 0.5, 0.3), has_references=True)
    records = Blobs.drifted(rng, Blobs.steady(rng, shots.level), "ramp")
    records[JUMP:] *= np.exp(0.9j)
    return records, shots


def part(rows):
    records, shots = drifting()
    return records[rows], {
        "labels": shots.labels[rows],
        "settings": {"rotation": shots.rotation[rows]},
    }


@cache
def at_once():
    records, keywords = part(slice(None))
    return live(CONFIG, records, **keywords)


def assert_is_the_answer(estimate, sigmas=0.05):
    expected = at_once()
    assert (estimate.records, estimate.alarms) == (COUNT, [])
    assert distance(estimate, expected) < sigmas
    for name, tube in estimate.observables.items():
        other = expected.observables[name]
        assert tube.high - tube.low == pytest.approx(other.high - other.low, rel=0.01)
    assert estimate.apparatus.jumps == expected.apparatus.jumps == [JUMP]
    for name, (value, sigma) in expected.apparatus.parameters.items():
        assert abs(estimate.apparatus.parameters[name].value[-1] - value[-1]) < sigmas * sigma[-1]


@pytest.mark.parametrize("is_watched", [False, True])
def test_batches_and_estimates_between_them_change_nothing(is_watched):
    tomograph = livetomo.Tomograph(CONFIG)
    cuts = np.random.default_rng(1).integers(1, COUNT, 25)
    for rows in np.split(np.arange(COUNT), np.sort([1, JUMP + 3, JUMP + 90, *cuts])):
        records, keywords = part(rows)
        tomograph.add(records, **keywords)
        if is_watched:
            tomograph.estimate()
    assert_is_the_answer(tomograph.estimate())


def test_a_fit_gives_the_live_answer():
    records, keywords = part(slice(None))
    assert_is_the_answer(livetomo.fit(CONFIG, records, **keywords))


@pytest.mark.thorough
def test_a_logger_that_is_killed_in_mid_drift_resumes_and_stores_the_history(spawn):
    Path("blobs.toml").write_text(tomlkit.dumps(CONFIG))
    with Publisher("*", lossless=True) as publisher:
        command = "log", "blobs.toml", "--connect", publisher.address, "--out", "run", "--resume"
        for first, stop in ((0, JUMP + 50), (JUMP + 50, 13_000)):
            logger = spawn(*command)
            records, keywords = part(slice(first, stop))
            publisher.send(records, **keywords)
            with Client("run", timeout=120) as client:
                client.estimate(records=stop, timeout=120)
            logger.kill()
            logger.wait()
        logger = spawn(*command, "--records", str(COUNT), "--json")
        records, keywords = part(slice(13_000, None))
        publisher.send(records, **keywords)
        assert_is_the_answer(livetomo.Estimate.from_dict(result_of(logger)))
    assert_is_the_answer(livetomo.open_run("run").result)
    fitted = json.loads(run("fit", "blobs.toml", "run", "--json").stdout)
    assert_is_the_answer(livetomo.Estimate.from_dict(fitted))
    run("report", "run", "--out", "report.html")
    page = Path("report.html").read_text()
    assert 'alt="Apparatus"' in page
    assert "It jumped at record 7,000" in page
