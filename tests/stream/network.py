"""A subscriber that notes what it gets, and a network between it and the sender."""

import contextlib
import select
import threading
import time
from socket import create_connection, create_server

import numpy as np

from livetomo.stream.link import Malformed
from livetomo.stream.sequencer import Delivery, Gap
from livetomo.stream.subscriber import Receipt, Subscriber
from tests.support import until


class Listener:
    def __init__(self, *addresses, keys=None):
        self.subscriber = Subscriber(addresses, keys)
        self.numbers = []
        self.lost = 0
        self.malformed = []
        self.positions = {}

    def step(self):
        for arrival in self.subscriber.receive(0.01):
            if isinstance(arrival, Delivery):
                self.numbers += arrival.batch.records[:, 0].tolist()
                self.positions[arrival.sender.key] = arrival.seq + len(arrival.batch)
            elif isinstance(arrival, Gap):
                self.lost += arrival.missing
            elif isinstance(arrival, Malformed):
                self.malformed.append(arrival.reason)
        self.subscriber.acknowledge({key: Receipt(at) for key, at in self.positions.items()})
        return len(self.numbers) + self.lost

    def until(self, count):
        until(lambda: self.step() >= count, 60)
        return self.numbers

    def close(self):
        self.subscriber.close(for_good=True)


def numbered(first, count, width=100):
    return np.arange(first, first + count)[:, None] + np.zeros(width)


@contextlib.contextmanager
def relay(upstream, is_open=None, bytes_per_second=np.inf):
    """Pass bytes on in both directions, while it is open."""
    done = threading.Event()

    def pass_on(source, target):
        with contextlib.suppress(OSError):
            data = source.recv(1 << 16)
            target.sendall(data)
            time.sleep(len(data) / bytes_per_second)

    def forward(listener):
        port = int(upstream.rpartition(":")[2])
        with listener.accept()[0] as near, create_connection(("127.0.0.1", port)) as far:
            while not done.is_set():
                for end in select.select([near, far], [], [], 0.02)[0]:
                    if is_open is None or is_open.wait(0.02):
                        pass_on(end, far if end is near else near)

    with create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=forward, args=[listener], daemon=True)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            done.set()
            thread.join(10)
