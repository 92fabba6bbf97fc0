"""The analyser is killed, crashes and hangs, and the recorder goes on."""

import os
import re
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import livetomo
from livetomo import Client, Estimate, Publisher
from livetomo.client import health
from livetomo.client.feeds import open_feed
from livetomo.client.launch import free_address
from livetomo.config.sources import read_source
from livetomo.logger.worker import Patience
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import read_run_file
from tests.logger import faulty
from tests.logger.driving import PART_SECONDS, Bench
from tests.logger.test_logger import bare_sender, log
from tests.support import codes, distance, frames, live, qubit, qubit_records, result_of, run, until
from tests.tiers import thorough, tiered

QUICK = Patience(silence=60.0, records=3.0, other=60.0)
LONG = [pytest.mark.slow, pytest.mark.timeout(3000)]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


def analyser_of(client, but=None):
    def found():
        try:
            pid = client._status().analyser_pid
            return pid not in (None, but and but.pid) and psutil.Process(pid)
        except psutil.NoSuchProcess:
            return None

    return until(found)


@pytest.mark.parametrize(
    ("kills", "hangs"), [(4, 0), thorough(12, 1), pytest.param(200, 3, marks=LONG)]
)
def test_a_bare_sender_loses_nothing_while_the_analyser_is_killed(spawn, kills, hangs):
    rng, done, sent = np.random.default_rng(kills), threading.Event(), []
    is_fresh = kills > 100  # so that kills fall into the imports too
    with (
        bare_sender(spawn, is_fresh=is_fresh) as (socket, logger),
        Client("run", timeout=120) as client,
    ):

        def apparatus():
            rng = np.random.default_rng(0)
            while not done.wait(0.01):
                sent.append(qubit_records()[rng.integers(40_000, size=20)])
                socket.send_multipart(frames(sent[-1], 20 * (len(sent) - 1)))

        (thread := threading.Thread(target=apparatus)).start()
        shown, analyser = [], None
        try:
            for is_hang in rng.permutation([False] * kills + [True] * hangs):
                analyser = analyser_of(client, but=analyser)
                time.sleep(rng.uniform(0, 3 if is_fresh else 1))
                analyser.suspend() if is_hang else analyser.kill()
                until(lambda analyser=analyser: is_gone(analyser))
                shown.append(client.estimate().records)
        finally:
            done.set()
            thread.join()
        records = np.concatenate(sent)
        client.estimate(records=len(records))
        client.stop()
        result = result_of(logger)
    assert shown == sorted(shown)
    # A status line may repeat the cause, after "Recovering".
    assert len(re.findall(r"^\S+ The analyser hung", logger.errors(), re.MULTILINE)) == hangs
    assert (result["records"], result["rejected"], result["lost"]) == (len(records), 0, 0)
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), records)
    assert (np.diff(stored.history()["records"]) > 0).all()
    last = Estimate.from_dict(result)
    apart = distance(last, live(qubit(), records)), distance(last, stored.fit())
    print(
        f"{kills} kills, {len(records):,} records; sigmas from an undisturbed run, and `fit`:",
        apart,
    )
    assert apart[0] < 1e-8
    assert apart[1] < 0.01


def test_viewers_are_told_and_keep_the_last_estimate_meanwhile():
    with Bench() as bench:
        bench.store(qubit_records()[:1000])
        bench.analyse_all()
        os.kill(bench.status.analyser_pid, signal.SIGTERM)
        bench.tend_until(lambda: bench.status.analyser_trouble)
        told = health.assess(bench.status)
        assert (told.title, bench.status.estimate.records) == ("Recovering", 1000)
        assert "Every record is still being stored" in told.advice
        bench.tend_until(lambda: not bench.status.analyser_trouble)
        assert "up to date again" in bench.said


@pytest.mark.usefixtures("plug_in")
@pytest.mark.parametrize("action", tiered(["crash", "kill", "hang"], quick=["crash"]))
def test_a_record_that_kills_it_each_time_is_set_aside_and_named(action):
    records = qubit_records()[:3000].copy()
    records[1234, 0, 0] = faulty.POISON
    faulty.plan("poison", action)
    with Bench("faulty.toml", QUICK) as bench:
        bench.store(records)
        final = bench.recorder.finish()
        assert "Record 1,234 of the run" in bench.said
    assert (final.phase, final.estimate.records, final.estimate.rejected) == ("finished", 2999, 1)
    assert distance(final.estimate, live(qubit(), np.delete(records, 1234, axis=0))) < 1e-8
    assert len(faulty.strikes()) == 4
    np.testing.assert_array_equal(livetomo.open_run("run").records(), records)


@pytest.mark.usefixtures("plug_in")
@pytest.mark.parametrize(
    ("member", "most"), tiered([("approximation", 9), ("poison", 16)], quick=[0])
)
def test_a_plug_in_that_always_crashes_is_named_and_another_config_mends_the_run(
    spawn, member, most
):
    records = qubit_records()[:600].copy()
    records[100:, 0, 0] = faulty.POISON
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address, config="faulty.toml")
        publisher.send(records[:100])
        client.estimate(after=publisher)
        faulty.plan(member, "crash")
        publisher.send(records[100:500])
        (alarm,) = client.estimate(after=publisher).alarms
        assert "of the kind faulty" in alarm.message
        assert "faulty.py, line" in alarm.message
        assert client._status().analyser_pid is None
        assert 3 <= len(faulty.strikes()) <= most
        publisher.send(records[500:])
        assert publisher.close()
        assert client.apply("qubit.toml").records == 600
        client.stop()
    assert "analysis-failed" not in codes(Estimate.from_dict(result_of(logger)))


@pytest.mark.usefixtures("plug_in")
def test_one_that_always_runs_out_of_memory_is_started_ever_more_rarely_and_the_run_can_end():
    with Bench("faulty.toml") as bench:
        bench.store(qubit_records()[:10])
        bench.analyse_all()
        faulty.plan("approximation", "kill")
        bench.store(qubit_records()[10:20])
        bench.tend_until(lambda: "A new one starts in" in bench.status.analyser_trouble)
        assert len(faulty.strikes()) <= 9  # the first, four in compiling ahead, and four more
        final = bench.recorder.finish()
        assert "of the kind faulty" in bench.said
    assert (final.phase, len(livetomo.open_run("run").records())) == ("failed", 20)


@pytest.mark.usefixtures("plug_in")
def test_a_plug_in_that_crashes_as_it_loads_is_refused(spawn):
    faulty.plan("build", "crash")
    command = "log", "faulty.toml", "--connect", free_address(), "--out", "run"
    assert "while loading the config" in run(*command, code=2).stderr
    assert (len(faulty.strikes()), Path("run").exists()) == (3, False)
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address)
        request = client._live_feed().apply(read_source("faulty.toml"))  # not built here
        fault = until(lambda: client._status().applied.get(request))
        assert fault.startswith("The run keeps its config. The analyser crashed")
        assert client._feed.take_refusals() == [fault]
        publisher.send(qubit_records()[:100])
        assert client.estimate(after=publisher).records == 100
        client.stop()
    result_of(logger)


@pytest.mark.usefixtures("plug_in")
def test_a_crash_in_the_plots_costs_only_the_plots():
    with Bench("faulty.toml") as bench:
        bench.analyse_all()
        faulty.plan("level_places", "crash")
        bench.store(qubit_records()[:10])
        bench.analyse_all()
        final = bench.recorder.finish()
        assert "goes without preparing the plots" in bench.said
    assert (final.phase, final.estimate.records, final.estimate.alarms) == ("finished", 10, [])


@pytest.mark.usefixtures("plug_in")
@pytest.mark.parametrize("action", tiered(["count", "crash"], quick=[0]))
def test_plots_are_simulated_apart_and_only_for_a_watcher(spawn, action):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address, config="faulty.toml")
        publisher.send(qubit_records()[:100])
        client.estimate(after=publisher)
        analyser = analyser_of(client)
        faulty.plan("simulate", action)
        publisher.send(qubit_records()[100:1000])
        client.estimate(after=publisher)
        assert faulty.strikes() == []
        viewer = open_feed("run")

        def is_settled():
            publisher.send(qubit_records()[:1])
            time.sleep(0.2)  # the plug-in reads its plan at each use, which is slow under Wine
            if not viewer.poll():
                return False
            is_drawn = "model" in viewer.status.details["labels"][""].get("compared", {})
            return is_drawn or "simulation are left out" in str(viewer.status.messages)

        until(is_settled)
        viewer.close()
        assert set(faulty.strikes()) == {"plotter"}
        assert client._status().analyser_pid == analyser.pid
        client.stop()
    assert result_of(logger)["records"] == publisher.sent


def test_a_run_without_records_keeps_the_estimate_that_a_new_analyser_cannot_rebuild():
    with Bench(keeps_records=False) as bench:
        bench.store(qubit_records()[:1000])
        bench.wait(PART_SECONDS)
        bench.tend_until(Path("run/records/000000.h5").exists)
        os.kill(bench.status.analyser_pid, signal.SIGTERM)
        bench.store(qubit_records()[1000:1300])
        bench.analyse_all()
        estimate = bench.recorder.finish().estimate
    assert (estimate.records, estimate.rejected) == (300, 1000)
    assert "earlier_configs" in estimate.warnings[0].message
    assert read_run_file(RunPaths(Path("run"))).earlier[0].result.records == 1000


@pytest.mark.thorough
def test_the_recorder_is_small_and_no_process_outlives_it(spawn):
    with Publisher("*") as publisher:
        logger = log(spawn, publisher.address, is_fresh=True)
        publisher.send(qubit_records()[:100])
        until(lambda: "Logging to" in logger.errors())
        viewer = open_feed("run")
        until(lambda: viewer.poll() and viewer.status.details.get("comparisons"))
        viewer.close()
        recorder = psutil.Process(int(Path("run/logger.address").read_text().split()[1]))
        family = recorder.children(recursive=True)
        roles = {each.cmdline()[-1]: each for each in family}
        assert {"analyser", "plotter"} <= roles.keys()
        if sys.platform == "linux":
            assert roles["plotter"].nice() > recorder.nice() or recorder.nice() == 19
            loaded = [
                Path(f"/proc/{p.pid}/maps").read_text() for p in (recorder, roles["analyser"])
            ]
            assert ["llvmlite" in maps or "scipy/" in maps for maps in loaded] == [False, True]
        for each in family:  # so that they cannot end by themselves
            each.suspend()
        recorder.kill()
        until(lambda: all(map(is_gone, family)), timeout=20)
