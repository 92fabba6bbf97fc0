"""Where a run begins, and senders that begin again."""

import contextlib
import time

import numpy as np
import pytest
import zmq

import livetomo
from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from tests.support import frames, qubit_records, result_of, until
from tests.tiers import tiered


def logged(spawn, publisher, out, records, *options):
    """Log a run, and send these records once it has begun."""
    command = "log", "qubit.toml", "--connect", publisher.address, "--out", out, "--json"
    logger = spawn(*command, *options)
    with Client(out, timeout=120) as client:
        until(lambda: "Logging to" in logger.errors())
        publisher.send(records)
        client.estimate(after=publisher)
        client.stop()
    return result_of(logger), logger.errors()


def test_only_the_first_run_takes_earlier_records_and_it_says_so(spawn):
    with Publisher("*") as publisher:
        started = time.time()
        publisher.send(qubit_records()[:100])
        time.sleep(0.3)
        first, said = logged(spawn, publisher, "first", qubit_records()[100:150])
        assert (first["records"], first["earlier"]) == (150, 100)
        assert 0.3 <= first["earlier_seconds"] < time.time() - started
        assert "Taking 100 records that were sent before" in said
        assert "100 of the records were sent before" in repr(livetomo.open_run("first").fit())
        publisher.send(qubit_records()[150:200])
        second, said = logged(spawn, publisher, "second", qubit_records()[200:230])
        assert (second["lost"], second["earlier"]) == (0, 0)
        assert "first 200 records are left out" in said
        publisher.send(qubit_records()[230:240])  # which a resumed run must fetch
        logged(spawn, publisher, "second", qubit_records()[240:250], "--resume")
        whole, _ = logged(spawn, publisher, "whole", qubit_records()[250:260], "--from", "start")
        assert (whole["records"], whole["earlier"]) == (260, 250)
    np.testing.assert_array_equal(livetomo.open_run("second").records(), qubit_records()[200:250])


def test_a_first_run_can_begin_now(spawn):
    with Publisher("*", buffer_bytes=100_000) as publisher:
        for batch in np.split(qubit_records()[:1000], 10):  # more than it can hold
            publisher.send(batch)
        result, _ = logged(spawn, publisher, "run", qubit_records()[1000:1010], "--from", "now")
    assert (result["records"], result["lost"], result["earlier"]) == (10, 0, 0)


@pytest.mark.parametrize(("first", "expected"), tiered([(100, 160), (0, 100)], quick=[0]))
def test_a_new_publisher_under_the_old_name_after_a_resume(spawn, first, expected):
    """New records count. The same ones again are repeats."""
    address = free_address()
    for records in (qubit_records()[:100], qubit_records()[first : first + 60]):
        with Publisher(address, run="rig") as publisher:
            result, _ = logged(spawn, publisher, "run", records, "--resume")
    assert (result["records"], result["lost"]) == (expected, 0)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), qubit_records()[:expected])


def test_records_that_are_alike_by_chance_are_no_repeats(spawn):
    address = free_address()
    for _ in range(2):
        with Publisher(address, run="rig") as publisher:
            result, _ = logged(spawn, publisher, "run", np.zeros((10, 47, 2)), "--resume")
    assert result["records"] == 20


@contextlib.contextmanager
def bare_run(spawn, *options):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind("tcp://127.0.0.1:*")
        address = socket.last_endpoint.decode()
        logger = spawn(
            "log", "qubit.toml", "--connect", address, "--out", "run", "--json", *options
        )
        until(lambda: socket.poll(10) and socket.recv() == b"\x01livetomo")
        yield socket, logger


@pytest.mark.parametrize("missed", tiered([0, 30], quick=[0]))
def test_a_bare_sender_that_counts_from_zero_again_after_a_resume(spawn, missed):
    with bare_run(spawn, "--records", 100) as (socket, logger):
        socket.send_multipart(frames(qubit_records()[:100], 0))
        result_of(logger)
    with bare_run(spawn, "--records", 150, "--resume") as (socket, logger):
        socket.send_multipart(frames(qubit_records()[100 + missed : 150], missed))
        result = result_of(logger)
    assert (result["records"], result["lost"]) == (150 - missed, missed)
    assert "counts from zero again" in logger.errors()


def test_repeats_after_a_resume_are_dropped_aloud(spawn):
    with bare_run(spawn, "--records", 100) as (socket, logger):
        socket.send_multipart(frames(qubit_records()[:100], 0))
        result_of(logger)
    with bare_run(spawn, "--records", 150, "--resume") as (socket, logger):
        socket.send_multipart(frames(qubit_records()[70:100], 70))
        until(lambda: "30 records came twice" in logger.errors())
        socket.send_multipart(frames(qubit_records()[100:150], 100))
        result_of(logger)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), qubit_records()[:150])


def test_a_bare_sender_s_past_is_no_loss_for_a_run_that_begins_now(spawn):
    with bare_run(spawn, "--records", 50, "--from", "now") as (socket, logger):
        socket.send_multipart(frames(qubit_records()[:50], 7000))
        result = result_of(logger)
    assert (result["records"], result["lost"]) == (50, 0)
