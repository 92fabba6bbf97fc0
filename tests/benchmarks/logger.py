"""From socket to stored estimate, with the sender on the same cores; start-up; large files."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import zmq

import livetomo
from livetomo.client.launch import free_address
from tests.benchmarks.timing import LIVETOMO, in_turn, last_release, per_second, row, timed_command
from tests.support import distance, frames, qubit_records

UNASKED_SECONDS = 10.5  # after which a logger takes it that nobody watches
RECEIVER = """
import sys, os, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"livetomo"); socket.connect(sys.argv[1])
with open(sys.argv[3], "wb") as file:
    for _ in range(int(sys.argv[2])):
        payload = socket.recv_multipart()[2]
        if sys.argv[4] == "write":
            file.write(payload)
    file.flush(); os.fsync(file.fileno())
"""


@contextlib.contextmanager
def subscribed(command):
    """Give a bare socket that waits rather than drops, once the command has subscribed to it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as socket,
    ):
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.bind("tcp://127.0.0.1:*")
        arguments = command(socket.last_endpoint.decode(), Path(folder) / "run")
        with subprocess.Popen(
            list(map(str, arguments)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            while socket.recv() != b"\x01livetomo":
                pass
            try:
                yield socket, process, Path(folder) / "run"
            finally:
                process.terminate()


def _log(*options, config="heterodyne"):
    def command(address, out):
        return [*LIVETOMO, "log", config, "--connect", address, "--out", out, "--json", *options]

    return command


def _pour(command, messages, is_logger):
    """Return the seconds from the first message until the receiver is done, its output, its MB."""
    with subscribed(command) as (socket, process, run):
        while is_logger and _phase(run) == "starting":
            time.sleep(0.05)
        time.sleep(UNASKED_SECONDS if is_logger else 1)
        os.sync()
        peak = _Peak(process.pid)
        started = time.perf_counter()
        for topic, header, payload in messages:
            socket.send(topic, 2)  # 2: more frames follow
            socket.send(header, 2)
            socket.send(payload, copy=len(payload) < 10_000)
        output = process.stdout.readline()
        return time.perf_counter() - started, output, peak.megabytes


class _Peak:
    """A process's peak memory, from Linux, for as long as it lives."""

    def __init__(self, pid):
        self.megabytes = 0.0
        threading.Thread(
            target=self._watch, args=[Path(f"/proc/{pid}/status")], daemon=True
        ).start()

    def _watch(self, status):
        with contextlib.suppress(OSError):
            while found := re.search(r"VmHWM:\s*(\d+)", status.read_text()):
                self.megabytes = int(found[1]) / 1e3
                time.sleep(0.1)


def _phase(run):
    with livetomo.Client(run, timeout=120) as client:
        return client._status().phase


def _race(size, count, mode, config="heterodyne", pool=None):
    """Return the seconds of the logger and of a bare receiver, and the recorder's peak MB."""
    pool = qubit_records(400_000) if pool is None else pool
    payloads = [frames(pool[first : first + size], 0) for first in range(0, len(pool), size)]
    header = payloads[0][1].replace(b'"seq": 0', b'"seq": %d')
    messages = [
        (b"livetomo", header % (k * size), payloads[k % len(payloads)][2])
        for k in range(count // size)
    ]

    def bare(address, out):
        return [sys.executable, "-c", RECEIVER, address, len(messages), out, mode]

    ours, theirs, peaks = [], [], []
    for _ in range(3):
        seconds, output, peak = _pour(_log("--records", count, config=config), messages, True)
        ours.append(seconds)
        peaks.append(peak)
        theirs.append(_pour(bare, messages, False)[0])
    result = livetomo.Estimate.from_dict(json.loads(output))
    assert (result.records, result.lost) == (count, 0)
    tomograph = livetomo.Tomograph(config)
    for _ in range(count // len(pool)):
        tomograph.add(pool)
    assert distance(result, tomograph.estimate()) < 0.01
    return np.median(ours), np.median(theirs), max(peaks)


def _beside_the_disk(name, count, goal, mine, disk, peak):
    peer = f"only writing and syncing {per_second(count, disk)}"
    row(name, per_second(count, mine), peer, f"{disk / mine:.2f}", goal, disk / mine >= goal)
    row("The recorder's peak memory then", f"{peak:.0f} MB", "", "", "200 MB", peak < 200)


def digitiser(folder):
    """Return the config of a learnt readout, and 50,000 of its traces: int16 for I and Q."""
    rng, samples = np.random.default_rng(0), 1000

    def shots(levels):
        mean = np.outer(1 - np.exp(-np.arange(samples) / 100), [12, 5])
        noise = rng.standard_normal((len(levels), samples, 2), np.float32)
        return (200 * noise + (2 * levels - 1)[:, None, None] * mean).astype(np.int16)

    levels = np.arange(20_000) % 2
    config = {
        "model": {"kind": "learned", "levels": ["g", "e"], "dt": "2 ns", "samples": samples},
        "estimate": {"observables": ["z"]},
        "apparatus": {"follow": False},
    }
    calibration = livetomo.calibrate(config, shots(levels), labels=np.array(["g", "e"])[levels])
    calibration.write_config(path := Path(folder, "readout.toml"))
    return path, shots(rng.integers(2, size=50_000))


def traces():
    count = 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        raced = _race(100, count, "write", *digitiser(folder))
    _beside_the_disk("Socket to stored estimate, raw traces of 1,000 samples", count, 0.75, *raced)


def batches():
    count = 8_000_000
    name = "Socket to stored estimate, the paper's qubit at 26 start times"
    _beside_the_disk(name, count, 0.55, *_race(1000, count, "write"))


def held_rate():
    """Return how many of the paper's records a second go from the socket to a stored estimate."""
    count = 4_000_000
    return count / _race(1000, count, "write")[0]


def singles():
    count = 800_000
    mine, bare, _ = _race(1, count, "drop")
    row(
        "The same, one record a message",
        per_second(count, mine),
        f"a bare pyzmq loop {per_second(count, bare)}",
        f"{bare / mine:.2f}",
        "0.5",
        bare / mine >= 0.5,
    )


def start_up():
    seconds = []

    def start():
        started = time.perf_counter()
        with subscribed(_log()):
            seconds.append(time.perf_counter() - started)

    _, imports = in_turn(
        start,
        lambda: subprocess.run([sys.executable, "-c", "import numba, h5py, zmq"], check=True),
        rounds=7,
    )
    mine = np.median(seconds[1:])
    row(
        "Start of `livetomo log` until subscribed",
        f"{mine:.2f} s",
        f"importing numba, h5py, zmq {imports:.2f} s",
        f"{mine / imports:.1f}",
        "at most 4",
        mine <= 4 * imports,
    )


def _first_estimate(path):
    """Start a logger with no kernel compiled. `path` is searched first for livetomo."""
    with (
        tempfile.TemporaryDirectory() as folder,
        livetomo.Publisher("*") as sender,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as viewer,  # a bare one, which every release answers
    ):
        sender.send(qubit_records()[:10])
        viewer.connect(address := free_address())
        logger = subprocess.Popen(
            _log("--status", address)(sender.address, "run"),
            cwd=folder,
            env=os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": path},
            stderr=subprocess.DEVNULL,
        )
        try:
            records = 0
            while not records:
                time.sleep(0.25)
                viewer.send_json({"serial": 1})
                assert viewer.poll(60_000)
                records = viewer.recv_json()["status"]["estimate"]["records"]
        finally:
            logger.kill()
            logger.wait()
            sender.close(0)


def first_start():
    with last_release() as release:
        mine, theirs = in_turn(*(partial(_first_estimate, p) for p in ("", release)), rounds=3)
    row(
        "A first start, to the first estimate",
        f"{mine:.0f} s",
        f"the last release: {theirs:.0f} s",
        f"{mine / theirs:.2f}",
        "at most 1.1",
        mine <= 1.1 * theirs,
    )


def large_files():
    pool, results = qubit_records(400_000), []
    with tempfile.TemporaryDirectory() as folder:
        for count in (100, 100, 1_200_000, 12_000_000):  # the smallest gives the time to start
            path = Path(folder) / "records.npy"
            stored = np.lib.format.open_memmap(path, "w+", pool.dtype, (count, 47, 2))
            for first in range(0, count, len(pool)):
                stored[first : first + len(pool)] = pool[: count - first]
            del stored
            os.sync()
            results.append(timed_command("fit", "heterodyne", path))
    _, (start, _), (small, small_peak), (large, large_peak) = results
    ratio = (large - start) / (small - start)
    row(
        "`livetomo fit` of a 4.5 GB file, after start-up",
        f"{large - start:.1f} s",
        f"0.45 GB: {small - start:.1f} s",
        f"{ratio:.1f}",
        "about 10",
        ratio < 12,
    )
    row(
        "Its peak memory",
        f"{large_peak:.0f} MB",
        f"0.45 GB: {small_peak:.0f} MB",
        f"{large_peak / small_peak:.2f}",
        "the same",
        large_peak < 1.1 * small_peak,
    )
