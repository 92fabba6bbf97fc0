"""Blocks of time: a pool's records once more, cut into successive parts of equal length."""

from typing import Any, Self

from livetomo.estimation.pools import Pool, Pooling, Terms


class Blocks:
    """A bounded number of pools in the order of time. Neighbours merge as the run grows."""

    def __init__(self, pooling: Pooling, whole: Pool[Any] | None = None) -> None:
        """`whole` is a pool that is given the same records just before."""
        self._pooling = pooling
        self._whole = whole
        self.pools: list[Any] = []
        self.length = pooling.shortest_block  # in records
        self.records = 0

    def add(self, terms: Terms) -> None:
        self.records += len(terms)
        while self.records > self._pooling.most_blocks * self.length:
            self._double()  # now, rather than after cutting a large batch too finely
        first = 0
        while first < len(terms):
            if not self.pools or self.pools[-1].records >= self.length:
                self._make_room()
                self.pools.append(self._pooling.block_pool(self._whole))
            stop = first + self.length - self.pools[-1].records
            self.pools[-1].add(terms[first:stop])
            first = stop

    def absorb(self, later: Self) -> None:
        self.pools += later.pools
        self.records += later.records
        self.length = max(self.length, later.length)
        self._make_room()

    def _make_room(self) -> None:
        while len(self.pools) >= self._pooling.most_blocks:
            self._double()

    def _double(self) -> None:
        self.length *= 2
        merged = self.pools[:1]
        for pool in self.pools[1:]:
            if merged[-1].records + pool.records <= self.length:
                merged[-1].absorb(pool)
            else:
                merged.append(pool)
        self.pools = merged
