"""What a run's writer leaves on disk, and what its tail gives, near the head or far behind."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from livetomo.core.batch import Batch
from livetomo.runs import journal
from livetomo.runs.bulk import START
from livetomo.runs.entries import Entry
from livetomo.runs.paths import RunPaths
from livetomo.runs.segment import read_segment, write_segment
from livetomo.runs.tail import Tail
from livetomo.runs.writer import RunWriter, set_aside_broken_tail
from tests.logger.driving import PART_SECONDS, SetClock
from tests.support import until

PARTS, EACH = 5, 3
PATHS = RunPaths(Path())


def entry(number, samples=10_000, dtype=">f4"):
    records = np.random.default_rng(number).normal(0, 9, (2, samples)).astype(dtype)
    batch = Batch.of(records, settings={"rotation": ["x", "y" * (number + 1)]})
    return Entry("records", 1.0 + number, "a", 2 * number, 2, batch=batch)


def plain(entries):
    def content(batch):
        return batch.records.dtype, batch.records.tobytes(), batch.describe()

    return [(e._replace(batch=None), e.batch and content(e.batch)) for e in entries]


def journal_of(entries):
    PATHS.records.mkdir()
    writer = journal.JournalWriter(PATHS, 0)
    for each in entries:
        writer.append(each)
    writer.close()
    return writer.bulk


@pytest.mark.parametrize("samples", [4, 10_000])
@pytest.mark.parametrize("lead", [1, 4, PARTS * EACH])
def test_each_entry_comes_once_and_in_order(lead, samples):
    sent = [entry(k, samples) for k in range(PARTS * EACH)]
    given = []
    clock = SetClock()
    writer = RunWriter(PATHS, 0, keeps_records=True, identity="run", clock=clock)
    tail = Tail(PATHS)
    for number, each in enumerate(sent, start=1):
        writer.append(each)
        if number % EACH == 0:
            clock.now += PART_SECONDS
            writer.sync()
            until(PATHS.segment(writer.head.part - 1).exists)  # while the tail is in its middle
        if number % lead == 0:
            given += tail.read(writer.head)
    writer.finish()
    while tail.point < writer.head:
        given += tail.read(writer.head)
    assert writer.sealer.close(PARTS, hurry=False)
    stored = [each for part in range(PARTS) for each in read_segment(PATHS.segment(part))]
    assert plain(given) == plain(stored) == plain(sent)
    assert {path.suffix for path in PATHS.records.iterdir()} == {".h5"}


@pytest.mark.parametrize("dtype", ["<f4", ">i2", "<c8", "?", "<f2"])
def test_the_bulk_becomes_the_segment_without_being_written_again(dtype):
    sent = [entry(0, 40_000, dtype), entry(1, 7), Entry("note", 2.0), entry(2, 40_000, dtype)]
    bulk = journal_of(sent)
    before = bulk.path.stat().st_ino
    blank = journal.scan(PATHS.journal(0).read_bytes()).entries
    write_segment(PATHS.segment(0), blank, "run", bulk)
    assert (PATHS.segment(0).stat().st_ino, bulk.path.exists()) == (before, False)
    assert plain(read_segment(PATHS.segment(0))) == plain(sent)
    with h5py.File(PATHS.segment(0)) as file:
        np.testing.assert_array_equal(file["blocks/0/records"][2:], sent[-1].batch.records)


def test_a_sealing_that_is_cut_short_leaves_the_journal_whole():
    sent = [entry(0), entry(1)]
    bulk = journal_of(sent)
    with pytest.raises(FileNotFoundError):  # at its last step
        write_segment(Path("absent/0.h5"), journal.read(PATHS, 0).entries, "run", bulk)
    assert plain(journal.read(PATHS, 0).entries) == plain(sent)


def test_a_flipped_bit_in_the_bulk_costs_its_own_entry():
    sent = [entry(k) for k in range(3)]
    path = journal_of(sent).path
    content = bytearray(path.read_bytes())
    content[START + 100_000] ^= 1
    path.write_bytes(content)
    found = journal.read(PATHS, 0)
    assert plain(found.entries[::2]) == plain(sent[::2])
    assert (found.entries[1].kind, found.entries[1].number, found.is_damaged) == (
        "damaged",
        2,
        True,
    )


def test_frames_whose_records_a_power_cut_has_taken_are_set_aside():
    sent = [entry(k) for k in range(3)]
    with journal_of(sent).path.open("r+b") as file:
        file.truncate(START + 100_000)
    assert ".torn" in set_aside_broken_tail(PATHS)
    found = journal.read(PATHS, 0)
    assert (plain(found.entries), found.end) == (plain(sent[:1]), PATHS.journal(0).stat().st_size)
