"""Applying another config to a live run, through real sockets and processes."""

import contextlib
import json
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo import Client, LivetomoError, Publisher
from livetomo.client.feeds import open_feed
from livetomo.config.sources import ConfigSource
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import read_run_file
from tests.logger import faulty
from tests.logger.driving import Bench
from tests.support import (
    QUBIT,
    QUBIT_TOML,
    codes,
    distance,
    qubit,
    qubit_records,
    result_of,
    run,
    until,
)
from tests.tiers import tiered

MENDED = QUBIT_TOML + "[signal]\ngain = 1.05\n"


@pytest.fixture
def logging(spawn):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:

        def start(*options):
            return spawn(
                "log",
                "qubit.toml",
                "--connect",
                publisher.address,
                "--out",
                "run",
                "--json",
                *options,
            )

        Path("mended.toml").write_text(MENDED)
        yield publisher, client, start


def test_the_stored_records_are_estimated_again_while_more_come(logging):
    publisher, client, start = logging
    logger = start()
    publisher.send(1.05 * qubit_records()[:20_000])
    wrong, viewer = client.estimate(after=publisher), open_feed("run")
    assert "noise-level" in codes(wrong)
    until(lambda: viewer.poll() and viewer.is_caught_up)
    before = time.time()
    feed = open_feed("run")
    feed.ask_now(30)
    feed.apply(livetomo.load_config("mended.toml").source)
    for first in range(20_000, 40_000, 500):
        publisher.send(1.05 * qubit_records()[first : first + 500])
    until(lambda: feed.poll() and not feed.is_applying)
    mended = client.estimate(after=publisher)
    assert (mended.records, mended.lost, mended.alarms) == (40_000, 0, [])
    assert distance(mended, livetomo.fit(qubit(), qubit_records())) < 0.1
    until(
        lambda: viewer.poll() and viewer.is_caught_up and viewer.status.estimate.records == 40_000
    )
    counts = [point.records for point in viewer.history]
    assert counts == sorted(set(counts))
    assert abs(viewer.history[-1].tubes[2, 0, 0] - mended.observables["z"].value[0]) < 0.05
    for each in (feed, viewer):
        each.close()
    client.stop()
    result_of(logger)
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), 1.05 * qubit_records())
    (began, first), (applied, second) = stored.configs
    assert (first.source.text, second.source.text, stored.config.source.text) == (
        QUBIT_TOML,
        MENDED,
        MENDED,
    )
    assert began < before < applied < time.time()
    assert [text for _, text in stored.notes] == ["Applied mended.toml"]
    with h5py.File("run/run.h5") as file:
        assert json.loads(file["earlier_configs/0/result"][()])["records"] >= 20_000


def test_earlier_epochs_keep_their_config_also_after_a_kill(logging):
    publisher, client, start = logging
    logger = start("--half-width", "x=0.001")
    publisher.send(qubit_records()[:3000])
    first = client.estimate(after=publisher)
    client.begin_new_estimate()
    publisher.send(1.05 * qubit_records()[3000:9000])
    client.estimate(after=publisher)
    printed = json.loads(run("apply", "mended.toml", "run", "--json").stdout)
    assert (printed["records"], printed["warnings"]) == (6000, [])
    assert printed["stop"]["goal"] == first.stop.goal
    logger.kill()
    logger.wait()
    logger = start("--resume", "--records", 10_000)  # which names the first config
    publisher.send(1.05 * qubit_records()[9000:10_000])
    assert result_of(logger)["warnings"] == []
    assert "Going on with mended.toml" in logger.errors()
    stored = livetomo.open_run("run")
    assert distance(stored.result, livetomo.fit(qubit(), qubit_records()[3000:10_000])) < 0.1
    assert distance(stored.fit(epoch=0), first) < 0.1
    history = stored.history()
    assert (
        history["observables"]["z"].value[history["epoch"] == 0][-1] == first.observables["z"].value
    )


def test_rejected_records_are_used_once_a_config_fits_them(logging):
    publisher, client, start = logging
    logger, short = start(), qubit_records()[:2000, :40]
    publisher.send(short[:1500])
    assert client.estimate(after=publisher).rejected == 1500
    estimate = client.apply({"model": QUBIT | {"samples": 40}, "estimate": {"observables": ["y"]}})
    assert (estimate.records, estimate.rejected, list(estimate.observables)) == (1500, 0, ["y"])
    publisher.send(short[1500:])
    publisher.send(qubit_records()[:7])
    estimate = client.estimate(after=publisher)
    assert (estimate.records, estimate.rejected) == (2000, 7)
    client.stop()
    result_of(logger)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), short)


@pytest.mark.thorough
def test_a_calibration_with_its_large_arrays_is_applied(logging):
    publisher, client, start = logging
    shots = livetomo.simulate("iq", 6000, state={"g": "g", "e": "e"}, seed=1)
    Path("qubit.toml").write_text(livetomo.load_config("iq").source.text)
    start()
    publisher.send(shots)
    client.estimate(after=publisher)
    config = livetomo.calibrate("iq", shots).config
    assert distance(client.apply(config).labels["e"], livetomo.fit(config, shots).labels["e"]) < 0.1


def test_what_cannot_be_applied_changes_nothing(logging):
    publisher, client, start = logging
    logger = start("--claim", "z > 0.3")
    publisher.send(qubit_records()[:500])
    client.estimate(after=publisher)
    with pytest.raises(LivetomoError, match=r"keeps its config.*lacks z"):
        client.apply({"model": QUBIT, "estimate": {"observables": ["x"]}})
    assert client.estimate().records == 500
    client.stop()
    result_of(logger, 4)
    assert len(livetomo.open_run("run").configs) == 1
    assert "is over" in run("apply", "mended.toml", "run", code=2).stderr


def test_a_run_without_records_refuses(logging):
    _, client, start = logging
    start("--estimates-only")
    with pytest.raises(LivetomoError, match="keeps only estimates"):
        client.apply("mended.toml")


@pytest.mark.parametrize("by", tiered(["config", "command"], quick=[0]))
def test_a_restart_keeps_the_goal_that_was_set_until_another_is_given(logging, by):
    publisher, client, start = logging
    Path("qubit.toml").write_text(QUBIT_TOML + "[stop]\nhalf_width = { x = 0.1 }\n")
    Path("mended.toml").write_text(QUBIT_TOML + "[stop]\nhalf_width = { x = 0.005 }\n")
    logger = start()
    client.apply("mended.toml") if by == "config" else client._command("target", "x=0.005")
    publisher.send(qubit_records()[:15_000])
    wanted = client.estimate(after=publisher).stop.goal
    logger.kill()
    logger.wait()
    again = "--resume", "--records", 15_000
    logger = start(*again)
    assert (result_of(logger, 4)["stop"]["goal"], "0.005" in wanted) == (wanted, True)
    assert "The goal that was set during the run stays" in logger.errors()
    assert result_of(start(*again, "--half-width", "x=0.2"))["verdict"] == "reached"


def test_a_resumed_run_keeps_the_text_that_it_is_estimated_with(logging):
    publisher, _, start = logging
    publisher.send(qubit_records()[:100])
    result_of(start("--records", 100))
    named = QUBIT_TOML + '[estimate]\nlevel_names = ["up", "down"]\n'
    Path("qubit.toml").write_text(named)
    for _ in range(2):
        assert result_of(start("--resume", "--records", 100))["records"] == 100
        texts = [config.source.text for _, config in livetomo.open_run("run").configs]
        assert texts == [QUBIT_TOML, named]


@pytest.mark.usefixtures("plug_in")
@pytest.mark.parametrize("cause", ["apply", "resume"])
def test_the_saved_result_stays_while_stored_records_are_estimated_again(cause):
    """So a kill at that time leaves it too."""
    records = qubit_records()[:3000].copy()
    records[-1, 0, 0] = faulty.POISON
    with contextlib.ExitStack() as stack:
        bench = stack.enter_context(Bench("faulty.toml"))
        bench.store(records)
        bench.analyse_all()
        if cause == "resume":
            bench.recorder.finish()
            stack.close()
        faulty.plan("poison", "hang")
        if cause == "resume":
            bench = stack.enter_context(Bench("faulty.toml", resume=True))
        else:
            feed = stack.enter_context(contextlib.closing(open_feed("run")))
            feed.apply(ConfigSource("other", faulty.TOML + "[signal]\ngain = 1.0\n"))
        bench.tend_until(faulty.strikes)
        bench.wait(10)
        bench.recorder.tend()
        stored = read_run_file(RunPaths(Path("run")))
        assert (stored.result.records, stored.source.text) == (3000, faulty.TOML)
        assert stored.history[-1].records > 2800
