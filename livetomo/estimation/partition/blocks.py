"""Blocks of time: a pool's records once more, cut into successive parts of equal length."""

from typing import Any, Self

from livetomo.core.grouping import Waiting
from livetomo.estimation.pools import Pool, Pooling, Terms

_FEW = 256  # records. Fewer wait for more, since each addition to a pool has its cost.


class Blocks:
    """A bounded number of pools in the order of time. Neighbours merge as the run grows."""

    def __init__(self, pooling: Pooling, whole: Pool[Any] | None = None) -> None:
        """`whole` is a pool that has been given the same records."""
        self._pooling = pooling
        self._whole = whole
        self._pools: list[Any] = []
        self.length = pooling.shortest_block  # in records
        self.records = 0
        self._waiting = Waiting[Terms](_FEW)

    @property
    def pools(self) -> list[Any]:
        self._catch_up()
        return self._pools

    def add(self, terms: Terms) -> None:
        if len(terms) >= _FEW:
            self._catch_up()
            self.records += len(terms)
            self._cut(terms)
            return
        self.records += len(terms)
        self._waiting.add(terms.copy(), form=terms.width, size=len(terms))
        if self._waiting.is_full:
            self._catch_up()

    def absorb(self, later: Self) -> None:
        self._pools = self.pools + later.pools
        self.records += later.records
        self.length = max(self.length, later.length)
        self._make_room()

    def _catch_up(self) -> None:
        for parts in self._waiting.take():
            self._cut(parts[0].join(parts))

    def _cut(self, terms: Terms) -> None:
        while self.records > self._pooling.most_blocks * self.length:
            self._double()  # now, rather than after cutting a large batch too finely
        first = 0
        while first < len(terms):
            if not self._pools or self._pools[-1].records >= self.length:
                self._make_room()
                self._pools.append(self._pooling.block_pool(self._whole))
            stop = first + self.length - self._pools[-1].records
            self._pools[-1].add(terms[first:stop])
            first = stop

    def _make_room(self) -> None:
        while len(self._pools) >= self._pooling.most_blocks:
            self._double()

    def _double(self) -> None:
        self.length *= 2
        merged = self._pools[:1]
        for pool in self._pools[1:]:
            if merged[-1].records + pool.records <= self.length:
                merged[-1].absorb(pool)
            else:
                merged.append(pool)
        self._pools = merged
