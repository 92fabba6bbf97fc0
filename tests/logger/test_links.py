"""What the operator is told when the way to a sender fails."""

import contextlib
import select
import threading
from socket import create_connection, create_server

from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from tests.logger.test_logger import log
from tests.support import (
    qubit_records,
    result_of,
    until,
)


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


@contextlib.contextmanager
def relay(upstream, is_open):
    """Pass bytes on in both directions, while it is open."""
    done = threading.Event()

    def forward(listener):
        port = int(upstream.rpartition(":")[2])
        with listener.accept()[0] as near, create_connection(("127.0.0.1", port)) as far:
            while not done.is_set():
                for end in select.select([near, far], [], [], 0.02)[0]:
                    if is_open.wait(0.02):
                        with contextlib.suppress(OSError):
                            (far if end is near else near).sendall(end.recv(1 << 16))

    with create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=forward, args=[listener], daemon=True)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            done.set()
            thread.join(10)


def test_a_free_address_lies_below_the_ports_that_others_are_given():
    ports = sorted(int(free_address().rpartition(":")[2]) for _ in range(21))
    assert ports[10] < 32_768  # the median: a port that is taken makes it ask the system
