"""Kills, a lossy network, torn files and a full disk."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq

import livetomo
from livetomo import Client, Estimate, Publisher
from livetomo.client.launch import free_address
from tests.support import distance, live, qubit, qubit_records, result_of, run, until
from tests.tiers import tiered


@contextlib.contextmanager
def lossy_proxy(upstream, seed):
    """Forward both ways, dropping and repeating one message in ten on the way down."""
    address, done, rng, harmed = free_address(), threading.Event(), np.random.default_rng(seed), []

    def forward():
        with (
            zmq.Context() as context,
            context.socket(zmq.XSUB) as up,
            context.socket(zmq.XPUB) as down,
        ):
            up.linger = down.linger = 0
            up.connect(upstream)
            down.bind(address)
            while not done.is_set():
                for socket in zmq.select([up, down], [], [], 0.02)[0]:
                    message = socket.recv_multipart()
                    copies = 1 if socket is down else rng.choice(3, p=[0.1, 0.8, 0.1])
                    harmed.append(copies != 1)
                    for _ in range(copies):
                        (up if socket is down else down).send_multipart(message)

    thread = threading.Thread(target=forward)
    thread.start()
    try:
        yield address
    finally:
        done.set()
        thread.join()
    assert sum(harmed) > 10


def tear(rng):
    """Leave what a write that was cut short leaves: the start of an entry."""
    for path in sorted(Path("run/records").glob("*.journal"))[-1:]:
        if content := path.read_bytes():
            with path.open("ab") as file:
                file.write(content[: rng.integers(1, 200)])


@pytest.mark.parametrize(
    "trouble", tiered(["none", "proxy", "torn journal"], quick=["torn journal"])
)
@pytest.mark.parametrize(
    "kills", [3, pytest.param(100, marks=[pytest.mark.slow, pytest.mark.timeout(1800)])]
)
def test_a_killed_logger_resumes_with_every_record_once(spawn, kills, trouble):
    rng, done, sent = np.random.default_rng(kills), threading.Event(), []
    with (
        Publisher("*", buffer_bytes=50_000_000, lossless=True) as publisher,
        contextlib.ExitStack() as stack,
    ):
        address = (
            stack.enter_context(lossy_proxy(publisher.address, kills))
            if trouble == "proxy"
            else publisher.address
        )

        def apparatus():
            while not done.wait(0.01):
                if publisher.undelivered > 50_000:  # or `send` could wait for good after a kill
                    continue
                sent.append(qubit_records()[rng_of_sender.integers(40_000, size=40)])
                publisher.send(sent[-1])

        rng_of_sender, thread = np.random.default_rng(0), threading.Thread(target=apparatus)
        thread.start()
        command = "log", "qubit.toml", "--connect", address, "--out", "run", "--resume", "--json"
        try:
            for kill in range(kills):
                logger = spawn(*command)
                # Most kills fall in the running logger, and one in five in its start-up.
                if kill % 5 != 4:
                    until(
                        lambda logger=logger: (
                            "Connected" in logger.errors() or logger.poll() is not None
                        )
                    )
                time.sleep(rng.uniform(0, 1.5))
                assert logger.poll() is None, logger.errors()
                logger.kill()
                logger.wait()
                if trouble == "torn journal":
                    tear(rng)
        finally:
            done.set()
            thread.join()
        records = np.concatenate(sent)
        crashed = livetomo.open_run("run")
        np.testing.assert_array_equal(crashed.records(), records[: len(crashed.records())])
        assert (crashed.closed, crashed.fit().records) == (False, len(crashed.records()))
        result = result_of(spawn(*command, "--records", len(records)))
    assert (result["records"], result["rejected"], result["lost"]) == (len(records), 0, 0)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), records)
    apart = distance(Estimate.from_dict(result), live(qubit(), records))
    print(f"{kills} kills, {len(records):,} records, {apart:.1g} sigma from an undisturbed run")
    assert apart < 1e-8


@pytest.mark.usefixtures("needs_qt")
def test_what_was_acknowledged_survives_a_kill(spawn):
    publisher = Publisher("*", close_timeout=120)
    logger = spawn("log", "qubit.toml", "--connect", publisher.address, "--out", "run")
    publisher.send(qubit_records())
    assert publisher.close()
    logger.kill()
    logger.wait()
    assert json.loads(run("fit", "qubit.toml", "run", "--json").stdout)["records"] == 40_000
    run("report", "run", "--out", "crashed.html")
    assert "did not close" in Path("crashed.html").read_text()


@contextlib.contextmanager
def small_disk(megabytes):
    """Give a folder, and options for a process, with little room: a real small disk if we may."""
    Path("disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", "disk"]
    if (
        shutil.which("mount")
        and os.geteuid() == 0
        and subprocess.run(command, capture_output=True).returncode == 0
    ):
        try:
            yield Path("disk"), {}
        finally:
            subprocess.run(["umount", "-l", "disk"], check=True)
    else:
        resource = pytest.importorskip("resource")
        limit = (megabytes << 20,) * 2
        yield Path("disk"), {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)}


def test_a_full_disk_gives_a_clear_message_and_a_run_that_resumes(spawn):
    with small_disk(6) as (disk, options), Publisher("*") as publisher:
        for batch in np.split(qubit_records(), 40):
            publisher.send(batch)
        logger = spawn(
            "log", "qubit.toml", "--connect", publisher.address, "--out", disk / "run", **options
        )
        assert logger.wait(200) == 2
        assert "The disk is full" in logger.errors().splitlines()[-1]
        assert "Traceback" not in logger.errors()
        assert options or "The disk has" in logger.errors()
        stored = livetomo.open_run(disk / "run").records()
        assert len(stored) >= 10_000
        np.testing.assert_array_equal(stored, qubit_records()[: len(stored)])
        shutil.copytree(disk / "run", "roomy")
        resumed = spawn(
            "log",
            "qubit.toml",
            "--connect",
            publisher.address,
            "--out",
            "roomy",
            "--resume",
            "--records",
            40_000,
            "--json",
        )
        assert result_of(resumed)["records"] == 40_000
    np.testing.assert_array_equal(livetomo.open_run("roomy").records(), qubit_records())


def test_damage_is_reported_and_the_rest_can_be_used(spawn):
    with Publisher("*") as publisher:
        for count in (100, 200, 300):  # a segment each
            publisher.send(qubit_records()[publisher.sent : count])
            result_of(
                spawn(
                    "log",
                    "qubit.toml",
                    "--connect",
                    publisher.address,
                    "--out",
                    "run",
                    "--resume",
                    "--records",
                    count,
                    "--json",
                )
            )
    Path("run/records/000002.h5").unlink()
    assert (
        "000002.h5 is damaged: the file is missing"
        in run("fit", "qubit.toml", "run", code=2).stderr
    )
    rest = json.loads(run("fit", "qubit.toml", "run", "--skip-damaged", "--json").stdout)
    assert (rest["records"], rest["warnings"][0]["code"]) == (200, "damaged")


def killed_with_one_journal(spawn):
    """Leave a run of 1,000 records in ten entries, whose sender has gone."""
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = spawn("log", "qubit.toml", "--connect", publisher.address, "--out", "run")
        client.estimate()
        for batch in np.split(qubit_records()[:1000], 10):
            publisher.send(batch)
            client.estimate(after=publisher)
    logger.kill()
    logger.wait()
    return Path("run/records/000000.journal")


def resumed(spawn):
    command = "log", "qubit.toml", "--connect", free_address(), "--out", "run", "--resume"
    logger = spawn(*command, "--records", 1000, "--json")
    return result_of(logger), logger.errors()


@pytest.mark.parametrize(
    ("entry", "byte"), tiered([(0, 5000), (3, 9), (3, 40), (9, 5000)], quick=[0])
)
def test_a_flipped_bit_costs_one_entry_which_is_counted(spawn, entry, byte):
    journal = killed_with_one_journal(spawn)
    content = bytearray(journal.read_bytes())
    starts = [match.start() for match in re.finditer(rb'LTJ1.{16}{"kind": "rec', content, re.S)]
    content[starts[entry] + byte] ^= 4
    journal.write_bytes(content)
    fitted = json.loads(run("fit", "qubit.toml", "run", "--skip-damaged", "--json").stdout)
    result, errors = resumed(spawn)
    for each in (fitted, result, livetomo.open_run("run").fit().to_dict()):
        assert (each["records"], each["lost"], each["warnings"][0]["code"]) == (900, 100, "damaged")
    assert "000000.journal is damaged" in errors
    whole = np.delete(qubit_records()[:1000], slice(100 * entry, 100 * entry + 100), axis=0)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), whole)


def test_a_damaged_segment_does_not_keep_a_run_from_resuming(spawn):
    killed_with_one_journal(spawn)
    resumed(spawn)
    segment = Path("run/records/000000.h5")
    content = bytearray(segment.read_bytes())
    content[content.index(qubit_records()[500].tobytes())] ^= 1
    segment.write_bytes(content)
    result, errors = resumed(spawn)
    assert (result["records"], result["lost"]) == (0, 1000)
    assert "000000.h5 is damaged" in errors


def peak_memory(logger):
    """Return the sum of the peaks of all its processes in MB. Only a fresh logger has children."""
    recorder = psutil.Process(logger.pid)
    family = [recorder, *recorder.children(recursive=True)]
    assert len(family) > 1
    statuses = [Path(f"/proc/{each.pid}/status").read_text() for each in family]
    return sum(int(status.partition("VmHWM:")[2].split()[0]) for status in statuses) / 1000


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_soak_of_a_hundred_million_records_does_not_grow(spawn):
    pool, peaks = livetomo.simulate("heterodyne", 500_000, seed=1), []
    with Publisher("*", lossless=True) as publisher, Client("run", timeout=300) as client:
        logger = spawn(
            "log",
            "heterodyne",
            "--connect",
            publisher.address,
            "--out",
            "run",
            "--estimates-only",
            "--json",
            is_fresh=True,
        )
        for _ in range(10):
            for batches in np.split(pool.reshape(500, 1000, 47, 2), 5) * 20:
                for batch in batches:
                    publisher.send(batch)
                # At the logger's pace. Overload, which fills ZeroMQ's queue, is the next test.
                client.estimate(after=publisher)
            peaks.append(peak_memory(logger))
        client.stop()
        result = result_of(logger)
    print("peak memory in MB after each tenth:", *peaks)
    assert (result["records"], result["lost"]) == (100_000_000, 0)
    assert peaks[-1] < 1.1 * peaks[0]


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_sender_far_too_fast_leaves_memory_bounded_and_the_counts_exact(spawn):
    """The cavity's filter is the slow one, so its sender can be ten times faster than it."""
    batch, peaks = livetomo.simulate("rydberg", 250, seed=1), []
    Path("slow.toml").write_text(
        livetomo.load_config("rydberg")
        .source.text.replace("max_photons = 7 ", "max_photons = 15 ")
        .replace('step = "5 ms"', 'step = "50 ms"')
    )
    with Publisher("*", close_timeout=300) as publisher, Client("run", timeout=300) as client:
        logger = spawn(
            "log",
            "slow.toml",
            "--connect",
            publisher.address,
            "--out",
            "run",
            "--estimates-only",
            "--json",
            is_fresh=True,
        )
        publisher.send(batch)
        client.estimate(after=publisher)
        for _ in range(4):
            started = time.monotonic()
            while time.monotonic() < started + 10:
                publisher.send(batch)
            peaks.append(peak_memory(logger))
        client.estimate(after=publisher)
        client.stop()
        result = result_of(logger)
    print(
        f"sent {publisher.sent:,}, used {result['records']:,}, lost {result['lost']:,}; peak MB:",
        *peaks,
    )
    assert result["records"] + result["lost"] == publisher.sent
    assert result["lost"] > 9 * result["records"]
    assert peaks[-1] < 1.15 * peaks[1]
