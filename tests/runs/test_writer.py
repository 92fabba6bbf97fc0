"""What the writer's follower is given, whether it keeps up or falls behind."""

from pathlib import Path

import numpy as np
import pytest

from livetomo.core.batch import Batch
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.runs.segment import read_segment
from livetomo.runs.writer import RunWriter
from tests.runs.test_journal import plain

PARTS, EACH = 5, 3


def entry(number):
    batch = Batch.of(np.full((2, 4), number), settings={"rotation": ["x", "y" * (number + 1)]})
    return Entry("records", 1.0 + number, "a", 2 * number, 2, batch=batch)


@pytest.mark.parametrize("lead", [1, 4, PARTS * EACH])
def test_each_entry_comes_once_and_in_order_and_cannot_be_changed(monkeypatch, lead):
    monkeypatch.setattr("livetomo.runs.writer._PART_ENTRIES", EACH)
    paths, sent, given = RunPaths(Path()), [entry(k) for k in range(PARTS * EACH)], []
    writer = RunWriter(paths, 0, keeps_records=True, identity="run")
    following = writer.follow(0)
    for first in range(0, len(sent), lead):
        for each in sent[first : first + lead]:
            writer.append(each)
        assert len(writer._handed_over) <= 2  # a backlog waits on disk
        given += next(following)
    writer.finish()
    given += [each for entries in following for each in entries]
    assert writer.close()
    stored = [each for part in range(PARTS) for each in read_segment(paths.segment(part))]
    assert plain(given) == plain(stored) == plain(sent)
    assert not any(each.batch.records.flags.writeable for each in given)
