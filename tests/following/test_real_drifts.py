"""Laboratories' own drifts. The gallery's scripts are run, and their numbers are checked."""

import numpy as np
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.thorough


@pytest.fixture
def example(shared, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.setenv("LIVETOMO_DATA", str(shared / "data"))

    def run(name, qubit="B1"):
        source = (ROOT / "docs/examples/2_real_data" / name).read_text("utf-8")
        exec(source.replace("B1", qubit), found := {})
        return found

    yield run
    pyplot.close("all")


@pytest.mark.parametrize("qubit", ["B1", "B2", "B3", "B4"])
def test_two_days_of_iq_shots_need_only_the_first_calibration(example, qubit):
    found = example("drifting_iq.py", qubit)
    estimate = found["estimate"]
    assert (estimate.records, estimate.alarms, len(found["gaps"])) == (50_000, [], 10)
    print(qubit, np.abs(found["gaps"]).max(), estimate.apparatus.jumps)
    assert np.abs(found["gaps"]).max() < 0.02
    if qubit == "B1":  # by the medians of its blobs, it turns by 54 degrees
        assert estimate.apparatus.jumps[-1] == pytest.approx(30_000, abs=10)
        turn = np.degrees(estimate.apparatus.parameters["phase"].value[-1])
        assert abs(turn) == pytest.approx(54, abs=1)


def test_the_fall_of_the_tweezers_bright_level_is_traced(example):
    found = example("tweezer_brightness.py")
    steps = found["steps"]
    stretch = np.searchsorted(found["edges"], np.arange(len(steps)) + 0.5) - 1
    for is_own, most in ((steps > 125, 3.0), (steps <= 125, 1.0)):
        plain = steps.mean(axis=1, where=is_own)
        followed = (found["gain"] * plain[:5].mean() + found["offset"])[stretch]
        print(followed[[0, -1]], np.sqrt(np.mean((followed - plain) ** 2)), plain.std())
        assert np.sqrt(np.mean((followed - plain) ** 2)) < most
    assert found["estimate"].alarms == []


def test_the_offset_of_an_optical_detector_is_learnt(example):
    found = example("homodyne_offset.py")
    assert abs(found["offset"] - found["rows"][:, 1].mean()) < found["sigma"] < 0.03
    assert found["learnt"].alarms == []
