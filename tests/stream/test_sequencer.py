import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from livetomo.core.batch import Batch
from livetomo.stream.run_start import RunStart
from livetomo.stream.sequencer import Delivery, Gap, Restart, Sequencer
from livetomo.stream.wire import Message, Position, Sender

R = Sender("r")


def receive(sequencer, first, count, *, replays=False, now=0.0, shift=0):
    message = Message(R, first, Batch(np.arange(first, first + count) + shift), replays)
    return list(sequencer.receive(message, count, now))


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 8)), min_size=1, max_size=25),
    st.booleans(),
)
def test_each_record_is_passed_on_once_or_counted(messages, replays):
    sequencer = Sequencer(R, 0, RunStart())
    steps = [step for message in messages for step in receive(sequencer, *message, replays=replays)]
    steps += sequencer.abandon_gaps()
    deliveries = [step for step in steps if isinstance(step, Delivery)]
    passed = [seq for delivery in deliveries for seq in delivery.batch.records.tolist()]
    lost = sum(step.missing for step in steps if isinstance(step, Gap)) - sum(
        len(d.batch) for d in deliveries if d.late
    )
    assert sorted(passed) == sorted(
        {seq for first, count in messages for seq in range(first, first + count)}
    )
    assert len(passed) + lost == max(map(sum, messages))
    assert len(passed) + sequencer.repeats == sum(count for _, count in messages)
    assert all(delivery.seq == delivery.batch.records[0] for delivery in deliveries)
    assert not replays or passed == sorted(passed)


def test_a_gap_is_waited_for_only_while_the_sender_answers_and_has_it():
    sequencer = Sequencer(R, 0, RunStart())
    assert receive(sequencer, 10, 5, replays=True) == []
    assert list(sequencer.hear(Position(R, 4, 20, False, 1), 1.0)) == [Gap(R, 0, 4)]
    assert (list(sequencer.advance(10.0)), sequencer.wanted) == ([], range(4, 10))
    first, delivery, last = sequencer.advance(12.0)
    assert (first, delivery.seq, last) == (Gap(R, 4, 6), 10, Gap(R, 15, 5))


def test_a_sender_that_reuses_its_run_is_not_taken_for_a_repeat():
    sequencer = Sequencer(R, 0, RunStart())
    receive(sequencer, 0, 5)
    assert receive(sequencer, 0, 5) == []
    restart, delivery = receive(sequencer, 0, 5, shift=100)
    assert (restart, delivery.batch.records[0]) == (Restart(R), 100)


def test_a_sender_that_cannot_hear_us_loses_nothing_more_once_that_is_known():
    sequencer = Sequencer(R, 0, RunStart())
    assert receive(sequencer, 1, 1, replays=True) == []
    gap, delivery = sequencer.advance(2.1)
    assert (gap, delivery.seq) == (Gap(R, 0, 1), 1)

    large = Batch(np.zeros((1, 30_000_000), np.uint8))
    messages = [Message(R, seq, large, True) for seq in range(3, 8)]
    gap, *deliveries = (step for each in messages for step in sequencer.receive(each, 1, 2.2))
    assert (gap, [each.seq for each in deliveries]) == (Gap(R, 2, 1), [3, 4, 5, 6, 7])
