"""What the operator is told when the way to a sender fails."""

import threading

from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from tests.logger.test_logger import log
from tests.stream.network import relay
from tests.support import qubit_records, result_of, until


def test_the_operator_hears_that_nothing_listens(spawn):
    logger = log(spawn, address := free_address())
    until(lambda: f"Waiting | Nothing listens at {address}" in logger.errors())


def test_a_link_that_drops_everything_is_not_blamed_on_the_apparatus(spawn):
    is_open = threading.Event()
    is_open.set()
    with Publisher("*") as publisher, relay(publisher.address, is_open) as address:
        logger = log(spawn, address, "--records", 200)
        publisher.send(qubit_records()[:100])
        with Client("run", timeout=120) as client:
            client.estimate(after=publisher)
        is_open.clear()
        publisher.send(qubit_records()[100:200])
        until(lambda: "Disconnected |" in logger.errors())
        assert "does not answer. The network has failed" in logger.errors()
        is_open.set()
        assert result_of(logger)["records"] == 200


def test_a_free_address_lies_below_the_ports_that_others_are_given():
    ports = sorted(int(free_address().rpartition(":")[2]) for _ in range(21))
    assert ports[10] < 32_768  # the median: a port that is taken makes it ask the system
