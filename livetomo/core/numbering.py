"""Give each different key a number, in the order in which they first come."""

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals

_FEW = 256  # keys, among which it does not pay to look for runs


class Numbering:
    """The numbers of the keys that have come so far.

    Keys are complex, so that one may stand for a pair. Beyond the `limit`, a new one gets -1.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.keys: Complexes = np.zeros(0, dtype=complex)  # by number
        self.rising: Integers = np.zeros(0, dtype=np.int64)  # the numbers, by key
        self._sorted = self.keys
        self._reals: Reals | None = None  # the same, unless one is complex: far quicker to search

    def __len__(self) -> int:
        return len(self.keys)

    def numbers(self, keys: Complexes) -> Integers:
        """A key that is not finite gets -1 too."""
        if not len(keys):
            return np.zeros(0, dtype=np.int64)
        if len(keys) < _FEW and (found := self.known(keys)).min() >= 0:
            return found
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))  # most come in runs
        distinct = keys[starts]
        found = self.known(distinct)
        if (is_new := (found < 0) & np.isfinite(distinct)).any() and len(self) < self._limit:
            new, firsts = np.unique(distinct[is_new], return_index=True)
            self.keys = np.append(self.keys, new[firsts.argsort()])[: self._limit]
            self.rising = np.argsort(self.keys, kind="stable")
            self._sorted = self.keys[self.rising]
            self._reals = None if self.keys.imag.any() else self._sorted.real.copy()
            found = self.known(distinct)
        if len(found) == len(keys):
            return found
        return np.repeat(found, np.diff(starts, append=len(keys)))

    def known(self, keys: Complexes) -> Integers:
        """Return the numbers of keys that have one already, and -1 for the others."""
        if not len(self):
            return np.full(len(keys), -1)
        if self._reals is None:
            places = self._sorted.searchsorted(keys)
        else:
            places = self._reals.searchsorted(keys.real)
        places = np.minimum(places, len(self) - 1)
        return np.where(self._sorted[places] == keys, self.rising[places], -1)
