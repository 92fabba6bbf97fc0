"""What the writer's follower is given, whether it keeps up or falls behind."""

from pathlib import Path

import numpy as np
import pytest

from livetomo.core.batch import Batch
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.runs.segment import read_segment
from livetomo.runs.writer import RunWriter
from tests.engine.driving import PART_SECONDS, SetClock
from tests.runs.test_journal import plain

PARTS, EACH = 5, 3


def entry(number):
    batch = Batch.of(np.full((2, 4), number), settings={"rotation": ["x", "y" * (number + 1)]})
    return Entry("records", 1.0 + number, "a", 2 * number, 2, batch=batch)


@pytest.mark.parametrize("lead", [1, 4, PARTS * EACH])
def test_each_entry_comes_once_and_in_order_and_cannot_be_changed(lead):
    paths = RunPaths(Path())
    sent = [entry(k) for k in range(PARTS * EACH)]
    given = []
    clock = SetClock()
    writer = RunWriter(paths, 0, keeps_records=True, identity="run", clock=clock)
    following = writer.follow(0)
    for number, each in enumerate(sent, start=1):
        writer.append(each)
        if number % EACH == 0:
            clock.now += PART_SECONDS
            writer.sync()
        if number % lead == 0:
            given += next(following)
    writer.finish()
    given += [each for entries in following for each in entries]
    assert writer.close()
    stored = [each for part in range(PARTS) for each in read_segment(paths.segment(part))]
    assert plain(given) == plain(stored) == plain(sent)
    if lead == len(sent):  # a backlog waits on disk, not in memory
        assert sum(a is b for a, b in zip(given, sent, strict=True)) == 2 * EACH
    assert not any(each.batch.records.flags.writeable for each in given)
