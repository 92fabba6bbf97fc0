"""With a fault put into each stage after the journal, every record is stored, and it is told."""

import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo.cli.terminal import showing
from livetomo.client.status import Status
from tests.logger import faulty
from tests.logger.driving import PART_SECONDS, Bench
from tests.support import qubit_records, until
from tests.tiers import tiered

# Which member of a plug-in fails; then whether the run closes, and its estimate is to be trusted.
STAGES = {
    "examples": (True, True),  # compiling ahead
    "backward": (True, False),  # the filter
    "weights": (True, False),  # the pools, which are given something that is no array
    "digitised_samples": (True, False),  # the check for clipping
    "unread": (False, False),  # the check of the model
    "approximation": (False, False),  # the error budget
    "is_oscillator": (False, False),  # the check of the cut-off
    "notices": (False, False),  # after the goal is judged
    "level_places": (True, True),  # the plots
    "raw_view": (True, True),
    "resolution": (True, True),  # the comparison with the model
    "simulate": (True, True),
}
AT_THE_END = "resolution", "simulate"  # since nobody watches


def parts():
    """They are too small for a bulk, so sealing copies them."""
    return np.split(qubit_records()[:1000], 8)


def log_all(bench, has_struck):
    """Most of the records come only after the fault. Return the final status."""
    for part in parts():
        bench.store(part)
        bench.wait(PART_SECONDS)
        bench.tend_until(lambda: has_struck() and not bench.status.backlog)
    return bench.recorder.finish()


def assert_nothing_is_lost(final, *, closes, is_trusted):
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), np.concatenate(parts()))
    assert (stored.closed, bool(final.error)) == (closes, not closes)
    estimate = final.estimate
    assert [alarm.code for alarm in estimate.alarms] == ([] if is_trusted else ["analysis-failed"])
    assert not closes or estimate.records + estimate.rejected == 1000
    assert not is_trusted or estimate.records == 1000


@pytest.mark.parametrize(
    "member",
    tiered(
        STAGES,
        quick=[
            "examples",
            "backward",
            "weights",
            "unread",
            "approximation",
            "level_places",
            "simulate",
        ],
    ),
)
@pytest.mark.usefixtures("plug_in")
def test_no_failure_of_a_plug_in_stops_the_storing(member):
    closes, is_trusted = STAGES[member]
    if member == "examples":
        faulty.plan(member)
    with Bench("faulty.toml", claim="x > 0.6") as bench:
        bench.analyse_all()
        faulty.plan(member)
        final = log_all(bench, lambda: member in AT_THE_END or faulty.strikes())
        assert "injected" in bench.said
    assert_nothing_is_lost(final, closes=closes, is_trusted=is_trusted)


@pytest.mark.usefixtures("plug_in")
def test_an_estimate_that_failed_once_is_trusted_again():
    with Bench("faulty.toml") as bench:
        bench.analyse_all()
        faulty.plan("approximation", times=1)
        final = log_all(bench, faulty.strikes)
    assert (final.phase, final.estimate.records, final.estimate.alarms) == ("finished", 1000, [])


@pytest.mark.parametrize(
    ("blocked", "told"),
    [("run/records/000000.tmp", "could not be turned into HDF5"), ("run/run.tmp", "Cannot write")],
)
def test_a_file_that_cannot_be_written(blocked, told):
    with Bench() as bench:
        Path(blocked).mkdir()
        final = log_all(bench, lambda: told in bench.said)
    assert_nothing_is_lost(final, closes=False, is_trusted=True)


def test_after_one_failed_seal_plain_h5py_still_reads_every_record():
    blocked = Path("run/records/000000.tmp")

    def has_failed_once():
        if "could not be turned into HDF5" not in bench.said:
            return False
        if blocked.is_dir():
            blocked.rmdir()
        return True

    with Bench() as bench:
        blocked.mkdir()
        assert log_all(bench, has_failed_once).phase == "finished"
    with h5py.File("run/run.h5") as run:
        blocks = [block for part in run["records"].values() for block in part["blocks"].values()]
        stored = np.concatenate([block["records"] for block in blocks])
        np.testing.assert_array_equal(stored, np.concatenate(parts()))
        assert len(run["records"]) == 8


def test_a_backlog_that_cannot_be_read_back():
    with Bench() as bench:
        for part in parts():
            bench.store(part)
            bench.wait(PART_SECONDS)
        bench.analyse_all()
        segment = Path("run/records/000002.h5")
        until(segment.exists)
        aside = segment.rename("aside")
        segment.mkdir()
        os.kill(bench.status.analyser_pid, signal.SIGTERM)
        bench.tend_until(lambda: "while reading the records back. That happens" in bench.said)
        segment.rmdir()
        aside.rename(segment)
        final = bench.recorder.finish()
    assert_nothing_is_lost(final, closes=False, is_trusted=False)


def test_a_display_that_fails_still_passes_on_the_messages(capsys):
    status = Status(name="", folder="", phase="running", estimate=None, messages=[(1, 0, "Hello")])
    shown = []
    with showing(lambda: status):
        until(lambda: shown.append(capsys.readouterr().err) or "display failed" in "".join(shown))
    assert "Hello" in "".join(shown)
