"""Cut and join a run's entries into the portions that are filtered at once."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, starmap
from typing import NamedTuple

from numpy.lib.stride_tricks import as_strided

from livetomo.core.arrays import Array
from livetomo.core.batch import Batch
from livetomo.core.grouping import runs
from livetomo.logger.messages import Care
from livetomo.runs.entries import Entry

MOST_RECORDS = 20_000
_MOST_BYTES = 12_000_000
_ONE_BY_ONE = 200  # suspects


class _Piece(NamedTuple):
    entry: Entry
    is_alone: bool = False


def portions(
    entries: Iterable[Entry], first: int, care: Care, most: int = MOST_RECORDS
) -> Iterator[list[Entry]]:
    """Join batches that wait together: the fewer there are, the sooner a backlog is gone.

    `first` is the number of the first record. One that is set aside comes alone, and the suspects
    come a few at a time, so that another death among them tells more.
    """

    def share(piece: _Piece) -> float:
        batch = piece.entry.batch
        return max(batch.records.nbytes / _MOST_BYTES, len(batch) / most) if batch else 1.0

    for run in runs(_pieces(entries, first, care), _can_be_joined, share):
        yield [piece.entry for piece in run]


def joined(batches: list[Batch]) -> Batch:
    """As `Batch.join`, but records that lie end to end in one buffer are not copied."""
    arrays = [batch.records for batch in batches]
    first = arrays[0]
    if len(batches) == 1 or not all(starmap(_are_neighbours, pairwise(arrays))):
        return Batch.join(batches)
    columns = Batch.join([replace(batch, records=batch.records[:0]) for batch in batches])
    shape = sum(map(len, arrays)), *first.shape[1:]
    strides = first[:1].nbytes, *first.strides[1:]
    return replace(columns, records=as_strided(first, shape, strides, writeable=False))


def _are_neighbours(first: Array, second: Array) -> bool:
    is_one_buffer = first.base is not None and first.base is second.base
    is_plain = first.flags.c_contiguous and second.flags.c_contiguous
    return is_one_buffer and is_plain and first.ctypes.data + first.nbytes == second.ctypes.data


def _pieces(entries: Iterable[Entry], first: int, care: Care) -> Iterator[_Piece]:
    suspect = care.suspect
    few = 1 if len(suspect) <= _ONE_BY_ONE else math.isqrt(len(suspect))
    cuts = {*suspect[::few], suspect.stop, *care.aside, *(each + 1 for each in care.aside)}
    for entry in entries:
        stop = first + entry.stored
        if not entry.batch or entry.kind not in ("records", "rejected"):
            yield _Piece(entry, is_alone=True)
        else:
            inner = sorted(cut for cut in cuts if first < cut < stop)
            for start, end in zip([first, *inner], [*inner, stop], strict=True):
                is_alone = start in suspect or start in care.aside
                yield _Piece(_part(entry, start - first, end - first) if inner else entry, is_alone)
        first = stop


def _part(entry: Entry, start: int, stop: int) -> Entry:
    batch = entry.batch and entry.batch[start:stop]
    return entry._replace(seq=entry.seq + start, number=stop - start, batch=batch)


def _can_be_joined(last: _Piece, following: _Piece) -> bool:
    if last.is_alone or following.is_alone or not (last.entry.batch and following.entry.batch):
        return False
    return last.entry.batch.signature == following.entry.batch.signature
