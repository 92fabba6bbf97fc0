"""With a fault put into each stage after the journal, every record is stored, and it is told."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo.cli.terminal import showing
from livetomo.core.batch import Batch
from livetomo.engine.analysis import Analysis
from livetomo.engine.status import MessageLog, Status
from livetomo.plugin import Diffusion
from livetomo.runs.entries import Entry
from tests.engine.driving import PART_SECONDS, Bench, SetClock
from tests.support import qubit, qubit_records, until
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


class Fault:
    """It strikes one member so many times, once it has a name."""

    def __init__(self):
        self.member = ""
        self.times = 10**9
        self.strikes = 0

    def strike(self, member):
        if member == self.member and self.strikes < self.times:
            self.strikes += 1
            raise ZeroDivisionError("injected")


class FaultyWeights:
    def __init__(self, fault):
        self._fault = fault

    def __getattr__(self, name):
        self._fault.strike("weights")


def faulty_qubit(fault):
    """Return the paper's qubit as a plug-in that fails."""

    class Faulty(Diffusion):
        def __getattribute__(self, name):
            fault.strike(name)
            return super().__getattribute__(name)

        def backward(self, *given):
            filtered = super().backward(*given)
            if fault.member == "weights":
                return filtered._replace(weights=FaultyWeights(fault))
            return filtered

    config = livetomo.load_config("qubit.toml").with_stop(claim="x > 0.6")
    measurement = Faulty.__new__(Faulty)
    vars(measurement).update(vars(config.model.measurement))
    return replace(config, model=replace(config.model, measurement=measurement))


def parts():
    return np.split(qubit_records()[:1000], 5)


def log_all(bench, has_struck):
    """Four fifths of the records come only after the fault. Return the final status."""
    for part in parts():
        bench.store(part)
        bench.wait(PART_SECONDS)
        bench.analyse_until(lambda: has_struck() and not bench.status.backlog)
    return bench.engine.finish()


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
def test_no_failure_of_a_plug_in_stops_the_storing(member):
    closes, is_trusted = STAGES[member]
    fault = Fault()
    with Bench(faulty_qubit(fault)) as bench:
        fault.member = member
        bench.engine.prepare()
        if member != "examples":
            fault.strikes = 0  # it must strike in the run itself
        final = log_all(bench, lambda: fault.strikes)
        assert "injected" in bench.said
    assert_nothing_is_lost(final, closes=closes, is_trusted=is_trusted)


def test_an_estimate_that_failed_once_is_trusted_again():
    fault = Fault()
    with Bench(faulty_qubit(fault)) as bench:
        fault.member = "approximation"
        fault.times = 1
        final = log_all(bench, lambda: fault.strikes)
    assert (final.phase, final.estimate.records, final.estimate.alarms) == ("finished", 1000, [])


@pytest.mark.parametrize(
    ("blocked", "told"),
    [("run/records/000000.tmp", "could not be turned into HDF5"), ("run/run.tmp", "Cannot write")],
)
def test_a_file_that_cannot_be_written(blocked, told):
    with Bench(livetomo.load_config("qubit.toml")) as bench:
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

    with Bench(livetomo.load_config("qubit.toml")) as bench:
        blocked.mkdir()
        assert log_all(bench, has_failed_once).phase == "finished"
    with h5py.File("run/run.h5") as run:
        blocks = [block for part in run["records"].values() for block in part["blocks"].values()]
        stored = np.concatenate([block["records"] for block in blocks])
        np.testing.assert_array_equal(stored, np.concatenate(parts()))
        assert len(run["records"]) == 5


def test_a_backlog_that_cannot_be_read_back():
    journal = Path("run/records/000002.journal")
    with Bench(livetomo.load_config("qubit.toml")) as bench:
        for part in parts()[:4]:
            bench.store(part)
            bench.wait(PART_SECONDS)
        until(lambda: bench.engine.receive() or not bench.publisher.undelivered)
        aside = journal.rename("aside")
        journal.mkdir()
        bench.analyse_until(lambda: "Reading the records back failed" in bench.said)
        journal.rmdir()
        aside.rename(journal)
        bench.store(parts()[4])
        final = bench.engine.finish()
    assert_nothing_is_lost(final, closes=False, is_trusted=False)


def test_a_history_that_cannot_be_kept_leaves_the_estimate_alone():
    class Full(list):
        def append(self, point):
            raise MemoryError("injected")

    log = MessageLog()
    analysis = Analysis(qubit(), Full(), log, SetClock())
    analysis.take([Entry("records", 1.0, "a", 0, 200, batch=Batch(parts()[0]))], is_behind=False)
    analysis.refresh()
    assert (analysis.latest.estimate.records, analysis.latest.estimate.alarms) == (200, [])
    assert "Keeping the history failed (MemoryError('injected'))" in log.lines()[0][2]


def test_a_display_that_fails_still_passes_on_the_messages(capsys):
    status = Status(name="", folder="", phase="running", estimate=None, messages=[(1, 0, "Hello")])
    shown = []
    with showing(lambda: status):
        until(lambda: shown.append(capsys.readouterr().err) or "display failed" in "".join(shown))
    assert "Hello" in "".join(shown)
