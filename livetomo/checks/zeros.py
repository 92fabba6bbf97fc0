"""Find analog records that were never measured: those that a digitiser or an array left at zero."""

import math
from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals

UNFILLED = "they hold only zeros, as an aborted run or a buffer that was never filled leaves them."
_ZEROS_IN_A_ROW = 16  # numbers, which noise does not give
_COMPARED = 2048  # records, which show how fine the digitiser's steps are
_FINE = 1e-3  # the chance of any one value, where the steps are fine
_TOO_MANY = 3, 10.0  # zeros beyond so many, plus so many times what that chance gives


class ZeroCheck:
    """A long run of zeros is never measured. Nor are many zeros, where other values hardly repeat.

    Apart from the runs, each record is judged by those before it, so batches do not matter.
    """

    def __init__(self, *, is_live: bool = False) -> None:
        """A live stream that begins with zeros has no signal yet, which is for an alarm to say."""
        self._has_begun = not is_live
        self._distinct: set[bytes] = set()
        self._compared = 0
        self._records = 0
        self._zeros = 0

    def find(self, records: Array) -> Flags:
        """Tell which of the next records are unfilled."""
        size = math.prod(records.shape[1:])
        if not records.size:
            return np.zeros(len(records), dtype=bool)
        first: Any = (slice(None), *[0] * (records.ndim - 1))
        is_zero = np.asarray(records[first] == 0)
        if is_zero.any():
            is_zero[is_zero] = ~records[is_zero].reshape(-1, size).any(axis=1)
        is_unfilled = is_zero
        if size < _ZEROS_IN_A_ROW:
            is_unfilled = self._among_short(records, is_zero, size)
        if not self._has_begun:
            self._has_begun = not is_zero.all()
            is_unfilled = is_unfilled & (np.cumsum(~is_zero) > 0)
        return is_unfilled

    def _among_short(self, records: Array, is_zero: Flags, size: int) -> Flags:
        chances = self._chances(records, is_zero)
        self._records += len(records)
        if not is_zero.any():
            return is_zero
        zeros = self._zeros + np.cumsum(is_zero)
        self._zeros = int(zeros[-1])
        expected = chances * np.arange(self._records - len(records), self._records)
        are_many = (chances < _FINE) & (zeros > _TOO_MANY[0] + _TOO_MANY[1] * expected)
        runs = np.cumsum(~is_zero)
        is_long = np.bincount(runs, is_zero)[runs] * size >= _ZEROS_IN_A_ROW
        return np.asarray(is_zero & (are_many | is_long))

    def _chances(self, records: Array, is_zero: Flags) -> Reals | float:
        """Return about how likely any one value is, as far as is known before each record."""
        if self._compared >= _COMPARED:
            return self._chance()
        chances = np.empty(len(records))
        done = 0
        for row in np.flatnonzero(~is_zero)[: _COMPARED - self._compared].tolist():
            chances[done : row + 1] = self._chance()
            done = row + 1
            self._distinct.add(records[row].tobytes())
            self._compared += 1
        chances[done:] = self._chance()
        return chances

    def _chance(self) -> float:
        """A record repeats an earlier one with about this chance for each distinct one."""
        repeats = self._compared - len(self._distinct)
        return (repeats + 1) / (self._compared * len(self._distinct) / 2 + 1)
