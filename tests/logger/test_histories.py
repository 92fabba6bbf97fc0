"""Real senders and loggers, led through seeded histories of all that can happen to them.

Each record sent during a run is used once or counted, and none from before it is used unannounced.
Every record carries its own number, so the run's files can be held against what was sent.
"""

import time
from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from livetomo.runs import journal
from tests.support import qubit_records, result_of
from tests.tiers import thorough

SCALE = 1e-9  # of a record's number, as its first sample
BUFFER = 60_000  # bytes: about 150 records


class Laboratory:
    """Each action first brings about what it needs, so that they can come in any order."""

    def __init__(self, spawn, rng):
        self.spawn, self.rng, self.address = spawn, rng, free_address()
        self.count = self.runs = 0
        self.logger = self.publisher = None
        self.restart_sender()
        self.begin_run()

    def send(self, count=None):
        count = count or int(self.rng.integers(1, 40))
        records = qubit_records()[self.rng.integers(40_000, size=count)].astype(float)
        records[:, 0, 0] = SCALE * (self.count + np.arange(count))
        self.count += count
        self.publisher.send(records)

    def overflow(self):
        """Send more than the publisher can hold, while no logger listens: a gap."""
        self.kill()
        for _ in range(8):
            self.send(30)

    def restart_sender(self):
        if self.publisher:
            self.catch_up()  # what a sender takes with it unheard, nobody can count
            self.publisher.close(timeout=0)
        name = self.rng.choice(["rig", ""]).item() or None
        self.publisher = Publisher(self.address, run=name, buffer_bytes=BUFFER, close_timeout=0)

    def start(self, *options):
        command = "log", "qubit.toml", "--connect", self.address, "--out", self.folder, "--json"
        self.logger = self.spawn(*command, "--resume", *options)
        with Client(self.folder, timeout=120) as client:
            while client._status().phase != "running":
                assert self.logger.poll() is None, self.logger.errors()
                time.sleep(0.01)

    def resume(self):
        if not self.logger:
            self.start(*self.choice)
        self.send()

    def kill(self):
        if self.logger:
            self.send()
            time.sleep(self.rng.uniform(0, 0.05))
            self.logger.kill()
            self.logger.wait()
            self.logger = None

    def catch_up(self):
        self.resume()
        with Client(self.folder, timeout=120) as client:
            client.estimate(after=self.publisher, timeout=120)

    def stop(self):
        self.catch_up()
        with Client(self.folder, timeout=120) as client:
            client.stop()
        result, self.logger = result_of(self.logger), None
        self.check(result)

    def flip_a_bit(self):
        """Anywhere in the journal's records. test_journal.py flips the headers' too."""
        self.catch_up()
        self.kill()
        path = max(Path(self.folder, "records").glob("*.journal"))
        content = bytearray(path.read_bytes())
        entries = [
            entry for entry in journal.scan(bytes(content)).entries if entry.kind == "records"
        ]
        payload = entries[self.rng.integers(len(entries))].batch.records.tobytes()
        content[content.index(payload) + self.rng.integers(len(payload))] ^= 1 << self.rng.integers(
            8
        )
        path.write_bytes(content)
        self.was_flipped = True

    def new_run(self):
        self.stop()
        self.begin_run()

    def begin_run(self):
        self.send(10)  # older than the run
        self.is_first = self.runs == 0
        self.runs += 1
        self.folder, self.was_flipped, self.first = f"run{self.runs}", False, self.count
        self.first_of_sender = self.count - self.publisher.sent
        self.choice = [(), (), ("--from", "start"), ("--from", "now")][self.rng.integers(4)]
        time.sleep(1.1 if self.publisher._buffer.oldest else 0.01)  # forgotten times are coarse
        self.start(*self.choice)

    def check(self, result):
        run = livetomo.open_run(self.folder)
        used = np.rint(run.records()[:, 0, 0] / SCALE).astype(int)
        takes_older = "start" in self.choice or (self.is_first and not self.choice)
        due = self.count - (self.first_of_sender if takes_older else self.first)
        assert len(set(used)) == len(used) == result["records"]
        assert result["records"] + result["lost"] == due
        assert result["rejected"] == 0
        older = np.count_nonzero(used < self.first)
        assert older <= result["earlier"]
        assert takes_older == bool(result["earlier"])
        assert any(each["code"] == "damaged" for each in result["warnings"]) == self.was_flipped
        assert run.closed
        fitted = run.fit()
        assert (fitted.records, fitted.lost) == (result["records"], result["lost"])


ACTIONS = "send", "kill", "resume", "stop", "overflow", "restart_sender", "flip_a_bit", "new_run"
LONG = [pytest.mark.slow, pytest.mark.timeout(1800)]


@pytest.mark.parametrize(
    ("seed", "rounds"),
    [thorough(0, 1), thorough(1, 1), *(pytest.param(k, 6, marks=LONG) for k in range(2, 12))],
)
def test_each_record_is_used_once_or_counted(spawn, seed, rounds):
    rng = np.random.default_rng(seed)
    laboratory = Laboratory(spawn, rng)
    try:
        for action in rng.permutation(ACTIONS * rounds):
            print(action)
            getattr(laboratory, action)()
        laboratory.stop()
    finally:
        laboratory.publisher.close()
