"""The partition by label. Each label's group is parted further, by sweep point and by time."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from livetomo.core.arrays import Flags
from livetomo.estimation.packing import pack, unpack
from livetomo.estimation.partition.blocks import Blocks
from livetomo.estimation.partition.points import Points
from livetomo.estimation.partition.window import Window
from livetomo.estimation.pools import Chunk, Pooling

MAX_LABELS = 64
UNLABELLED = ""


class Group:
    """The records under one label, or all of them.

    All are in `pool`. At the focus, each also goes to its point of the sweep, or else, if it has no
    swept value, to its block of time.
    """

    def __init__(self, pooling: Pooling, *, is_reference: bool = False) -> None:
        self.pooling = pooling
        self.is_reference = is_reference  # then its swept values mean nothing
        self.pool = pooling.pool()
        self.tallies = pooling.tallies()
        self.blocks: Blocks | None = Blocks(pooling, self.pool)
        self.window = Window(pooling.config.window)
        self.points: Points | None = None

    @property
    def records(self) -> int:
        return self.pool.records

    @property
    def is_mixture(self) -> bool:
        """Whether it holds several labels. Its state then changes with their mix: no drift."""
        return self.blocks is None

    def become_mixture(self) -> None:
        self.blocks = None

    @property
    def is_sweep_complete(self) -> bool:
        """Whether the later half of the records has brought no new point."""
        return self.points is None or 2 * self.points.since_new_point >= self.records

    def add(self, chunk: Chunk, chosen: Flags, whole: Self | None = None) -> None:
        """A label's group is given the `whole`, which has taken these records already."""
        terms = chunk.terms(chosen)
        self.pool.add(terms)
        if self.tallies:
            self.tallies.add(chunk, chosen)
        at_focus = terms.at(self.pooling.config.focus)
        batch = chunk.batch
        is_swept = bool(batch.sweep) and not self.is_reference
        if is_swept and self.points is None:
            self.points = Points(self.pooling, list(batch.sweep))
        if self.points is None:  # in a sweep, the latest records are of other points each time
            self.window.add(at_focus)
        else:
            self.points.add(chunk, chosen, at_focus, whole.points if whole else None)
        if self.blocks and not is_swept:
            self.blocks.add(at_focus)

    def absorb(self, later: Self) -> None:
        self.pool.absorb(later.pool)
        self.window.absorb(later.window)
        if self.tallies and later.tallies:
            self.tallies.absorb(later.tallies)
        if self.blocks and later.blocks:
            self.blocks.absorb(later.blocks)
        if self.points and later.points:
            self.points.absorb(later.points)
        self.points = self.points or later.points


class Partition:
    """A group for each label, and the `whole`. Records without a label have a group like any other.

    Until a label comes, that group would be the same as the whole, so only the whole is kept.
    References have groups apart, and are no part of the whole.
    """

    def __init__(self, pooling: Pooling) -> None:
        self.pooling = pooling
        self.whole = Group(pooling)
        self.groups: dict[str, Group] = {}
        self.references: dict[str, Group] = {}
        self.beyond_limit = 0  # records whose label found no room; they count towards the whole

    @property
    def records(self) -> int:
        return self.whole.records + sum(group.records for group in self.references.values())

    @property
    def labelled(self) -> dict[str, Group]:
        """Every label's group, and last the references'."""
        return self.groups | self.references

    def add(self, chunk: Chunk) -> None:
        """Take in the usable records of a chunk."""
        by_label = dict(_by_label(chunk))
        others = chunk.usable
        for label in self.pooling.config.following.references:
            if label in by_label:
                chosen = by_label.pop(label)
                self._reference(label).add(chunk, chosen)
                others = others & ~chosen
        if not by_label:
            return
        if by_label.keys() - {UNLABELLED}:
            self._part_by_label()
        self.whole.add(chunk, others)
        if not self.whole.is_mixture:
            return
        for label, chosen in by_label.items():
            if group := self.group(label):
                group.add(chunk, chosen, self.whole)
            else:
                self.beyond_limit += int(np.count_nonzero(chosen))

    def absorb(self, later: Self) -> None:
        """Take in another partition, as if its records came after ours. It is used up."""
        if self.whole.is_mixture or later.whole.is_mixture:
            self._part_by_label()
            later._part_by_label()
        self.whole.absorb(later.whole)
        self.beyond_limit += later.beyond_limit
        for label, theirs in later.references.items():
            self._reference(label).absorb(theirs)
        for label, theirs in later.groups.items():
            if ours := self.group(label):
                ours.absorb(theirs)
            else:
                self.beyond_limit += theirs.records

    def group(self, label: str) -> Group | None:
        """Return a label's group, which may be new; or None if there is no room for it."""
        if label in self.pooling.config.following.references:
            return self._reference(label)
        self._part_by_label()
        if label not in self.groups:
            if label != UNLABELLED and len(self.groups.keys() - {UNLABELLED}) >= MAX_LABELS:
                return None
            self.groups[label] = Group(self.pooling)
        return self.groups[label]

    def _reference(self, label: str) -> Group:
        if label not in self.references:
            self.references[label] = Group(self.pooling, is_reference=True)
        return self.references[label]

    def _part_by_label(self) -> None:
        if self.whole.is_mixture:
            return
        if self.whole.records:
            shared = self.pooling.shared()
            self.groups[UNLABELLED] = unpack(pack(self.whole, shared), shared)
        self.whole.become_mixture()


def _by_label(chunk: Chunk) -> Iterator[tuple[str, Flags]]:
    """Give each label with its usable records, in the order in which the labels first come."""
    if (labels := chunk.batch.labels) is None:
        yield UNLABELLED, chunk.usable
        return
    distinct, firsts = np.unique(labels, return_index=True)
    for label in distinct[firsts.argsort()].tolist():
        if (chosen := chunk.usable & (labels == label)).any():
            yield label, chosen
