"""Senders that share a name, that are of an older release, or whose records are lost."""

import contextlib
import json
import threading
from pathlib import Path

import numpy as np
import pytest
import zmq

import livetomo
from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from tests.logger.test_logger import log
from tests.support import frames, qubit_records, result_of, until
from tests.tiers import tiered

NEWER_KEYS = "instance", "since", "is_first", "age"


@contextlib.contextmanager
def as_release_1(publisher, address):
    """Pass its messages on at an address, without the keys that release 0.1 did not know."""
    done = threading.Event()

    def forward():
        with (
            zmq.Context() as context,
            context.socket(zmq.XSUB) as up,
            context.socket(zmq.XPUB) as down,
        ):
            up.linger = down.linger = 0
            up.connect(publisher.address)
            down.bind(address)
            while not done.is_set():
                for socket in zmq.select([up, down], [], [], 0.02)[0]:
                    message = socket.recv_multipart()
                    if socket is up:
                        fields = json.loads(message[1])
                        for key in NEWER_KEYS:
                            fields.get("position", fields).pop(key, None)
                        message[1] = json.dumps(fields).encode()
                    (up if socket is down else down).send_multipart(message)

    (thread := threading.Thread(target=forward)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def send(publisher, records):
    for first in range(0, len(records), 100):
        publisher.send(records[first : first + 100])


@pytest.mark.parametrize(
    ("first", "stop"),
    tiered([(300, 500), (300, 600), (300, 1000), (0, 200), (0, 500)], quick=[0, 2]),
)
def test_an_old_publisher_that_restarts_before_the_logger_is_back(spawn, first, stop):
    """New records count, whether there are fewer or more of them. The same ones are repeats."""
    address = free_address()
    logger = log(spawn, address)
    for records in (qubit_records()[:300], qubit_records()[first:stop]):
        publisher = Publisher("*", run="rack")
        send(publisher, records)
        with as_release_1(publisher, address):
            assert publisher.close(120)
    with Client("run", timeout=120) as client:
        client.stop()
    assert result_of(logger)["lost"] == 0
    np.testing.assert_array_equal(
        livetomo.open_run("run").records(), qubit_records()[: max(stop, 300)]
    )


@pytest.mark.parametrize("sender", tiered(["the same", "forgetful", "another"], quick=[0, 2]))
def test_a_run_that_knew_a_publisher_by_its_name_alone_resumes(spawn, sender):
    address, records = free_address(), qubit_records()[:1500]
    room = 1 if sender == "forgetful" else 10**7
    publisher = Publisher("*", run="fridge", buffer_bytes=room, lossless=True)
    with as_release_1(publisher, address):
        logger = log(spawn, address, "--records", 500)
        send(publisher, records[:500])
        result_of(logger)
    if sender == "another":
        publisher.close(0)
        publisher = Publisher("*", run="fridge")
    logger = log(spawn, publisher.address, "--resume", "--until-end")
    until(lambda: "Connected" in logger.errors() and publisher._audience.readers)
    send(publisher, records[500:])
    assert publisher.close(120)
    assert result_of(logger)["lost"] == 0
    np.testing.assert_array_equal(livetomo.open_run("run").records(), records)


@pytest.mark.parametrize("are_two", [True, False])
def test_one_name_at_two_addresses_is_two_senders_unless_their_records_agree(spawn, are_two):
    with zmq.Context() as context, context.socket(zmq.XPUB) as one, context.socket(zmq.XPUB) as two:
        sockets = one, two
        for socket in sockets:
            socket.linger = 0
            socket.xpub_verbose = True
            socket.bind("tcp://127.0.0.1:*")
        first, second = (socket.last_endpoint.decode() for socket in sockets)
        for seqs in (range(0, 200, 20), range(200, 400, 20)):  # with a resume between them
            logger = log(spawn, first, "--connect", second, "--resume")
            for socket in sockets:
                until(lambda socket=socket: socket.poll(10) and socket.recv() == b"\x01livetomo")
            with Client("run", timeout=120) as client:
                for seq in seqs:
                    for k, socket in enumerate(sockets):
                        records = qubit_records()[1000 * k * are_two + seq :][:20]
                        socket.send_multipart(frames(records, seq))
                        client.estimate(records=(1 + are_two) * seq + 20 * (1 + k * are_two))
                client.stop()
            result = result_of(logger)
    assert (result["records"], result["lost"]) == (400 * (1 + are_two), 0)


def test_a_publisher_knows_of_a_loss(spawn):
    publisher = Publisher("*", buffer_bytes=200_000)
    send(publisher, qubit_records()[:2000])
    logger = log(spawn, publisher.address, "--until-end")
    with pytest.warns(RuntimeWarning, match="as lost. Start the logger first"), publisher:
        until(lambda: Path("run/run.h5").exists())
    assert not publisher.close()
    assert publisher.undelivered == result_of(logger)["lost"] > 1000


def test_a_new_estimate_takes_no_record_that_was_sent_before_it(spawn):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address)
        publisher.send(qubit_records()[:10])
        client.estimate(after=publisher)
        for _ in range(4):
            for k in range(3000):  # more messages than ZeroMQ holds, so that some must be repeated
                publisher.send(qubit_records()[k : k + 1], labels="old")
            client.begin_new_estimate()
            publisher.send(qubit_records()[:50])
            assert client.estimate(after=publisher).records == 50
        client.stop()
    result_of(logger)
