"""What a sender still has is not given up for a delay that is the logger's or the network's."""

import contextlib
import time

import pytest

from livetomo import Publisher
from tests.stream.network import Listener, numbered, relay
from tests.tiers import tiered

WIDE = 12_500  # numbers, which make a record of 100 kB


@pytest.mark.parametrize("slow_turns", tiered([0, 8], quick=[0]))
def test_the_first_answer_may_come_behind_more_than_can_be_held(slow_turns):
    with Publisher("*") as publisher:
        publisher.send(numbered(0, 10, WIDE))
        with contextlib.closing(Listener(publisher.address)) as listener:
            assert publisher.wait_for_subscriber(30)
            publisher.send(numbered(10, 990, WIDE))  # while the logger opens its files
            for _ in range(slow_turns):
                listener.step()
                time.sleep(0.4)
            assert listener.until(1000) == list(range(1000))


@pytest.mark.thorough
def test_a_logger_that_is_held_up_does_not_blame_the_sender():
    with Publisher("*") as publisher:
        publisher.send(numbered(0, 500, WIDE))
        with contextlib.closing(Listener(publisher.address)) as listener:
            listener.until(1)
            time.sleep(11)  # as by a disk
            assert listener.until(500) == list(range(500))


@pytest.mark.thorough
def test_an_idle_link_is_still_healthy_after_the_logger_was_held_up():
    with Publisher("*") as publisher, contextlib.closing(Listener(publisher.address)) as listener:
        publisher.send(numbered(0, 1))
        listener.until(1)
        time.sleep(4.5)
        assert listener.subscriber.links[0].state == "connected"


@pytest.mark.thorough
@pytest.mark.parametrize(("bytes_per_second", "count"), [(12e6, 400), (1.2e6, 150)])
def test_a_slow_link_carries_each_missed_record_once(bytes_per_second, count):
    with Publisher("*") as publisher:
        publisher.send(numbered(0, count, WIDE))
        with (
            relay(publisher.address, bytes_per_second=bytes_per_second) as address,
            contextlib.closing(Listener(address)) as listener,
        ):
            assert listener.until(count) == list(range(count))
            assert (listener.lost, listener.subscriber.repeats) == (0, 0)
