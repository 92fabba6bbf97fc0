"""Drift within a sweep: later records of a point against its earlier ones, pooled over the points.

A *cell* is one point with one choice of settings. Without drift its records come in no order, so
the mean effect of a later block differs from that of all earlier ones only as its own spread says.
That needs no model and no estimate, so no bias of a point adds up over thousands of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from livetomo.checks.scatter import Scatter
from livetomo.checks.thresholds import FALSE_ALARMS
from livetomo.core.arrays import Integers, Reals
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.results.notice import Notice

_LEAST_SHARE = 0.25  # of the earlier shots, before an open block counts
_SHOTS = 0  # the first column of a block's sums; its effects follow, and then their squares


@dataclass
class _Evidence:
    """Sums over comparisons. Each is weighted by its shots, as a real change would be."""

    common: Reals  # the differences, with their signs
    seen: Reals  # their squares, by component of the effects
    expected: Reals
    squares: Reals  # (D, D): the products of what is expected of each
    largest: float

    @classmethod
    def none(cls, size: int) -> "_Evidence":
        return cls(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros((size, size)), 0.0)

    def plus(self, other: "_Evidence") -> "_Evidence":
        return _Evidence(
            self.common + other.common,
            self.seen + other.seen,
            self.expected + other.expected,
            self.squares + other.squares,
            max(self.largest, other.largest),
        )

    @classmethod
    def of(cls, earlier: Reals, later: Reals) -> "_Evidence":
        is_fit = (earlier[:, _SHOTS] >= 1) & (
            later[:, _SHOTS] >= np.maximum(_LEAST_SHARE * earlier[:, _SHOTS], 1)
        )
        parts = [1, 1 + earlier.shape[1] // 2]
        before, early_sums, early_squares = np.split(earlier[is_fit], parts, axis=1)
        after, late_sums, late_squares = np.split(later[is_fit], parts, axis=1)
        shots = before + after
        weights = before * after / shots
        scaled = weights * (late_sums / after - early_sums / before)
        squares = early_squares + late_squares
        spread = np.maximum(squares - (early_sums + late_sums) ** 2 / shots, 1e-12 * squares)
        expected = weights * spread / (shots - 1)
        return cls(
            common=scaled.sum(axis=0),
            seen=(scaled**2).sum(axis=0),
            expected=expected.sum(axis=0),
            squares=expected.T @ expected,
            largest=expected.sum(axis=1).max(initial=0),
        )


class RevisitCheck:
    """A cell's blocks end at its first, second, fourth, eighth... record, in any batching."""

    def __init__(self, size: int) -> None:
        self._earlier = np.zeros((0, 1 + 2 * size))
        self._open = np.zeros((0, 1 + 2 * size))
        self._records = np.zeros(0, dtype=np.int64)
        self._closed = _Evidence.none(size)

    @property
    def shots(self) -> Reals:
        """Of each cell."""
        return self._earlier[:, _SHOTS] + self._open[:, _SHOTS]

    def add(self, cells: Integers, effects: Reals, weights: Reals) -> None:
        """Take in n records, sorted by cell, with effects (D, n * k) and their weights."""
        if not len(cells):
            return
        self._grow(int(cells[-1]) + 1)
        counts = np.bincount(cells, minlength=len(self._records))
        numbers = np.arange(len(cells)) + (self._records - np.cumsum(counts) + counts)[cells]
        blocks = np.frexp(numbers)[1]
        starts = np.flatnonzero(
            np.append(True, (cells[1:] != cells[:-1]) | (blocks[1:] != blocks[:-1]))
        )
        weighted = effects * weights
        firsts = starts * (len(weights) // len(cells))
        rows = weights, *weighted, *(weighted * effects)
        sums = np.array([np.add.reduceat(row, firsts) for row in rows]).T
        is_first = numbers[starts] & (numbers[starts] - 1) == 0
        for block in np.unique(blocks[starts]):
            is_now = blocks[starts] == block
            self._close(cells[starts[is_now & is_first]])
            self._open[cells[starts[is_now]]] += sums[is_now]
        self._records += counts

    def absorb(self, later: "RevisitCheck", cells: Integers) -> None:
        """`cells` are our numbers of its cells."""
        known = np.flatnonzero(cells[: len(later._records)] >= 0)
        ours = cells[known]
        self._grow(int(ours.max(initial=-1)) + 1)
        self._closed = self._closed.plus(later._evidence())
        # A file's records go into the open block, which ends once it matches the earlier ones.
        self._close(ours[self._open[ours, _SHOTS] >= self._earlier[ours, _SHOTS]])
        self._open[ours] += (later._earlier + later._open)[known]
        self._records[ours] += later._records[known]

    def notices(self) -> list[Notice]:
        evidence = self._evidence()
        if not (variance := evidence.expected.sum()):
            return []
        exponent = float(anytime_sigmas(max(self.shots.sum(), 200), FALSE_ALARMS / 2)) ** 2 / 2
        # The bound of Laurent and Massart, for a weighted sum of squared Gaussians.
        most = 2 * (evidence.squares.sum() * exponent) ** 0.5 + 2 * evidence.largest * exponent
        is_common = evidence.common @ evidence.common > 2 * exponent * variance
        if not is_common and evidence.seen.sum() - variance <= most:
            return []
        how = "all in one direction" if is_common else "each in its own way"
        message = (
            f"The later records of the sweep's points differ from their earlier ones, {how}. "
            "Something has drifted, so each point is a mean over time. Begin a new estimate."
        )
        return [Notice("drift", message)]

    def scatter(self, weights: Mapping[str, Reals]) -> dict[str, Scatter]:
        """Each observable has `weights` (D,) for the components of the effects that bear on it."""
        evidence = self._evidence()
        return {
            name: Scatter(
                *map(float, (evidence.seen @ w, evidence.expected @ w, w @ evidence.squares @ w))
            )
            for name, w in weights.items()
        }

    def _evidence(self) -> _Evidence:
        return self._closed.plus(_Evidence.of(self._earlier, self._open))

    def _close(self, cells: Integers) -> None:
        self._closed = self._closed.plus(_Evidence.of(self._earlier[cells], self._open[cells]))
        self._earlier[cells] += self._open[cells]
        self._open[cells] = 0

    def _grow(self, count: int) -> None:
        if (more := count - len(self._records)) > 0:
            self._earlier, self._open = (
                np.pad(a, ((0, more), (0, 0))) for a in (self._earlier, self._open)
            )
            self._records = np.pad(self._records, (0, more))
