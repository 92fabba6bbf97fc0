"""With a fault put into each stage after the journal, every record is stored, and it is told."""

import importlib
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo import Publisher
from livetomo.cli.terminal import showing
from livetomo.engine.engine import Engine, Options
from livetomo.engine.feeds import LiveFeed
from tests.support import qubit_records, until

RECORDS = qubit_records()[:1000]
# What fails; then whether the run closes all the same, and whether its estimate is to be trusted.
STAGES = {
    "engine.engine:warm_up": (True, True),
    "runs.journal:scan": (False, False),
    "filtering.adjoint:AdjointFilter.apply": (True, False),
    "estimation.summary:Summary.add": (True, False),
    "checks.clipping:ClippingCheck.add": (True, False),
    "estimation.summary:Summary.maxima": (False, False),
    "estimation.ensemble:inspect": (False, False),
    "checks.drift:DriftCheck.change": (False, False),
    "estimation.accumulator:judge": (False, False),
    "runs.history:HistoryPoint.of": (True, True),
    "engine.details:Details.collect": (True, True),
    "models.diffusion.measurement:Diffusion.raw_view": (True, True),
    "engine.comparison:Comparison.add": (True, True),
    "runs.writer:write_segment": (False, True),
    "engine.saving:write_run_file": (False, True),
    "engine.status:Status.to_dict": (True, True),
    "cli.terminal:_line": (True, True),
}


def inject(monkeypatch, stage, times=10**9):
    """Return a list that grows with each failure."""
    module, _, name = stage.partition(":")
    owner, failures = importlib.import_module(f"livetomo.{module}"), []
    if "." in name:
        kind, name = name.split(".")
        owner = getattr(owner, kind)
    sound = getattr(owner, name)

    def faulty(*arguments, **keywords):
        if len(failures) >= times:
            return sound(*arguments, **keywords)
        failures.append(stage)
        raise ZeroDivisionError("injected")

    monkeypatch.setattr(owner, name, faulty)
    return failures


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr("livetomo.runs.writer._PART_BYTES", 70_000)  # 200 records
    monkeypatch.setattr("livetomo.cli.terminal._PLAIN_SECONDS", 0.0)
    monkeypatch.setattr("livetomo.engine.saving._SAVE_SECONDS", 0.1)


def log_with_fault(monkeypatch, stage, times=10**9):
    """Half of the records come only after the fault. Return the last status, and all refusals."""
    config = livetomo.load_config("qubit.toml").with_stop(claim="x > 0.6")
    finals, refusals = [], []
    with (
        Publisher("*") as publisher,
        Engine(config, Options(connect=[publisher.address], out=Path("run"))) as engine,
        monkeypatch.context() as faults,
        showing(engine.status),
    ):
        failures, viewer = inject(faults, stage, times), LiveFeed(engine._server.address)
        thread = threading.Thread(target=lambda: finals.append(engine.run()))
        thread.start()
        for first in range(0, 1000, 100):
            publisher.send(RECORDS[first : first + 100])
            until(lambda: engine.status().accounted == publisher.sent)
            if first == 400:
                viewer.ask_now(30)
                refusals += viewer.take_refusals()
                until(lambda: failures)
        viewer.close()
        engine.stop()
        thread.join()
    return finals[0], refusals


@pytest.mark.parametrize("stage", STAGES)
def test_no_failure_stops_the_storing(monkeypatch, capsys, stage):
    closes, is_trusted = STAGES[stage]
    if stage == "runs.journal:scan":  # which only an analysis that is behind needs
        monkeypatch.setattr("livetomo.runs.writer._PARTS_HANDED_OVER", 0)
    final, refusals = log_with_fault(monkeypatch, stage)
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), RECORDS)
    assert "injected" in " ".join([capsys.readouterr().err, final.error, *refusals])
    assert (stored.closed, bool(final.error)) == (closes, not closes)
    estimate = final.estimate
    assert [alarm.code for alarm in estimate.alarms] == ([] if is_trusted else ["analysis-failed"])
    assert not closes or estimate.records + estimate.rejected == 1000
    assert not is_trusted or estimate.records == 1000


def test_after_one_failed_seal_plain_h5py_still_reads_every_record(monkeypatch):
    assert log_with_fault(monkeypatch, "runs.writer:write_segment", 1)[0].phase == "finished"
    with h5py.File("run/run.h5") as run:
        blocks = [block for part in run["records"].values() for block in part["blocks"].values()]
        np.testing.assert_array_equal(np.concatenate([b["records"] for b in blocks]), RECORDS)
        assert len(run["records"]) == 5


def test_an_estimate_that_failed_once_is_trusted_again(monkeypatch):
    final, _ = log_with_fault(monkeypatch, "estimation.ensemble:inspect", 1)
    assert (final.phase, final.estimate.records, final.estimate.alarms) == ("finished", 1000, [])
