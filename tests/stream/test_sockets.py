"""Publishers and subscribers over real loopback sockets."""

import contextlib
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from livetomo import LivetomoError, Publisher
from livetomo.stream import wire
from livetomo.stream.keys import ClientKeys, make_keys
from tests.stream.network import Listener, numbered
from tests.support import frames, until


@contextlib.contextmanager
def bare_sender():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm, socket.linger = 0, 0
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        socket.bind("tcp://127.0.0.1:*")
        with contextlib.closing(Listener(socket.last_endpoint.decode())) as listener:
            await_subscription(socket, listener)
            yield socket, listener


def await_subscription(socket, listener):
    until(lambda: (listener.step(), socket.poll(0) and socket.recv() == b"\x01livetomo")[1], 30)


def test_a_late_subscriber_gets_everything_in_order():
    with Publisher("*") as publisher:
        for first in range(0, 3000, 1):
            publisher.send(numbered(first, 1))
        with contextlib.closing(Listener(publisher.address)) as listener:
            listener.until(10)
            publisher.send(numbered(3000, 50_000))
            assert listener.until(53_000) == list(range(53_000))


def test_send_never_waits_and_what_left_the_buffer_is_counted():
    with Publisher("*", buffer_bytes=1_000_000) as publisher:
        for first in range(0, 10_000, 100):
            publisher.send(numbered(first, 100))
        with contextlib.closing(Listener(publisher.address)) as listener:
            numbers = listener.until(10_000)
    assert 1000 <= len(numbers) <= 1250  # 800 bytes each
    assert numbers == list(range(listener.lost, 10_000))


def test_a_lossless_publisher_waits_instead():
    publisher = Publisher("*", buffer_bytes=500_000, lossless=True)

    def send():
        for first in range(0, 20_000, 100):
            publisher.send(numbered(first, 100))
        results.append(publisher.close())

    results, thread = [], threading.Thread(target=send)
    thread.start()
    thread.join(0.3)
    assert thread.is_alive()
    assert publisher.sent < 700
    with contextlib.closing(Listener(publisher.address)) as listener:
        assert listener.until(20_000) == list(range(20_000))
        until(lambda: (listener.step(), listener.subscriber.all_ended)[1])
    thread.join()
    assert results == [True]


def test_closing_gives_up_and_says_so():
    publisher = Publisher("*", close_timeout=0.05)
    publisher.send(numbered(0, 1))
    assert publisher.close() is False
    with pytest.raises(LivetomoError, match="closed"):
        publisher.send(numbered(1, 1))


def test_a_bare_subscriber_sees_only_the_three_frames():
    records = numbered(0, 4).astype("<f4")
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        with Publisher("*", run="mine") as publisher:
            socket.subscribe(b"")
            socket.connect(publisher.address)
            assert publisher.wait_for_subscriber(30)
            publisher.send(records[:, ::-1][:, ::-1])
            records[:] += 1  # the caller may reuse its array at once
        topic, header, payload = socket.recv_multipart()
        assert not socket.poll(100)
    assert (topic, payload) == (b"livetomo", (records - 1).tobytes())
    assert (
        json.loads(header).items()
        >= {"v": 1, "run": "mine", "seq": 0, "dtype": "<f4", "shape": [4, 100]}.items()
    )


def test_a_bare_sender_s_gaps_are_counted_and_its_repeats_dropped():
    with bare_sender() as (socket, listener):
        for seq in (0, 1, 2, 2, 5, 6, 0, 7):
            socket.send_multipart(frames(numbered(seq, 1), seq))
        assert listener.until(8) == [0, 1, 2, 5, 6, 7]
        assert (listener.lost, listener.subscriber.repeats) == (2, 2)


def test_the_stream_carries_on_after_a_frame_over_the_limit():
    with bare_sender() as (socket, listener):
        socket.send_multipart([b"livetomo", b"{"])
        socket.send_multipart(
            frames(np.zeros((1, wire.MAX_FRAME_BYTES + 1), np.uint8), 0), copy=False
        )
        await_subscription(socket, listener)
        socket.send_multipart(frames(numbered(0, 3), 0))
        assert listener.until(3) == [0, 1, 2]
        assert "2 frames" in listener.malformed[0]
        assert "frame over" in listener.malformed[1]


def test_several_senders_at_once():
    with (
        Publisher("*") as one,
        Publisher("*") as other,
        contextlib.closing(Listener(one.address, other.address)) as listener,
    ):
        one.send(numbered(0, 5))
        other.send(numbered(5, 5))
        assert sorted(listener.until(10)) == list(range(10))
        assert listener.positions == {one.run: 5, other.run: 5}


def test_an_address_in_use_is_named():
    with Publisher("*") as publisher, pytest.raises(LivetomoError, match="another port"):
        Publisher(publisher.address)


def test_only_a_listed_key_gets_records():
    for name in ("lab", "friend", "stranger"):
        make_keys(Path(name))
    with (
        Publisher("*", key="lab.key_secret", allow=["friend.key"]) as publisher,
        contextlib.ExitStack() as stack,
    ):
        publisher.send(numbered(0, 3))
        keys = [
            None,
            *(ClientKeys.load(f"{name}.key_secret", "lab.key") for name in ("stranger", "friend")),
        ]
        keyless, stranger, friend = (
            stack.enter_context(contextlib.closing(Listener(publisher.address, keys=k)))
            for k in keys
        )
        assert friend.until(3) == [0, 1, 2]
        publisher.send(numbered(3, 1))
        friend.until(4)
        for outsider in (keyless, stranger):
            until(
                lambda outsider=outsider: (outsider.step(), outsider.subscriber.links[0].refused)[
                    1
                ],
                30,
            )
            time.sleep(0.1)
            assert outsider.step() == 0
    assert Path("lab.key_secret").stat().st_mode & 0o077 == 0 or sys.platform == "win32"


def test_a_sender_needs_only_numpy_and_pyzmq():
    code = (
        "import sys; sys.modules.update(dict.fromkeys('numba scipy h5py pydantic PyQt6 rich "
        "typer filelock'.split()));"
        "import livetomo; p = livetomo.Publisher('*', close_timeout=0); p.send([[1.0]]); p.close()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_leaving_with_records_undelivered_warns_with_their_count():
    with pytest.warns(RuntimeWarning, match="7 of 7 records were not delivered"):  # noqa: SIM117
        with Publisher("*", close_timeout=0.05) as publisher:
            publisher.send(numbered(0, 7))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ipc://")
def test_binding_ipc_takes_only_a_path_that_is_free():
    Path("notes.txt").write_text("precious")
    with pytest.raises(LivetomoError, match="a file is there"):
        Publisher("ipc://notes.txt")
    assert Path("notes.txt").read_text() == "precious"
    with Publisher("ipc://bus"), pytest.raises(LivetomoError, match="in use"):
        Publisher("ipc://bus")
    Publisher("ipc://bus").close()  # what the first has left behind is no obstacle
