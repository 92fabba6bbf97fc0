"""Notice that the state has changed: two states, before and after some record, fit far better.

The run is kept as 16 to 32 stretches of equal length. The likelihood ratio compares states, not
records, so it is not fooled by settings that are swept slowly.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood, joint, shape_at
from livetomo.maxlike.solver import hedged, maxlike
from livetomo.maxlike.summary import Summary
from livetomo.results.estimate import Notice

_MAX_STRETCHES = 32
_CAPACITY = 2048
_FALSE_ALARMS = 1e-6  # for one split; about 1e-4 for each doubling of a watched run


class Change(NamedTuple):
    record: int
    resolution: int
    before: Reals
    after: Reals


class DriftCheck:
    def __init__(
        self, basis: Basis, whole: Summary, time: int, effects_per_record: int, cycle: int = 1
    ) -> None:
        """`whole` is the summary of all the same records, and `time` the start time to watch.

        Of counts, a stretch holds at least the `cycle` of records that goes through all bases.
        """
        self._time = time
        self._basis, self._whole, self._per_record = basis, whole, effects_per_record
        self._stretches: list[Summary] = []
        self._counts: list[int] = []
        self._length = cycle if effects_per_record > 1 else max(32, 2 * basis.size)
        self._threshold = float(chdtri(basis.size - 1, _FALSE_ALARMS))
        self._tested_at = 0
        self._change: Change | None = None

    def add(self, effects: Reals, weights: Reals) -> None:
        """Take in the effects (D, m) of whole records, at one start time."""
        while sum(self._counts) + len(weights) // self._per_record > _MAX_STRETCHES * self._length:
            self._double()  # now, rather than after cutting a large batch too finely
        while len(weights):
            if not self._counts or self._counts[-1] >= self._length:
                self._make_room()
                self._stretches.append(self._whole.sibling(self._time, _CAPACITY))
                self._counts.append(0)
            columns = min(len(weights), (self._length - self._counts[-1]) * self._per_record)
            seen = np.flatnonzero(weights[:columns]) if self._per_record > 1 else slice(columns)
            self._stretches[-1].add(np.ascontiguousarray(effects[None, :, seen]), weights[seen])
            self._counts[-1] += columns // self._per_record
            effects, weights = effects[:, columns:], weights[columns:]

    def absorb(self, later: "DriftCheck") -> None:
        self._stretches += later._stretches
        self._counts += later._counts
        self._length = max(self._length, later._length)
        self._make_room()

    def change(self, state: Reals) -> Change | None:
        """Test again if a stretch has been added since. `state` is the maximum of all records."""
        records = sum(self._counts)
        step = self._length if self._basis.size <= 16 else records // 5  # large tests are costly
        if records >= self._tested_at + step:
            self._tested_at, self._change = records, self._test(state)
        return self._change

    def _make_room(self) -> None:
        while len(self._stretches) >= _MAX_STRETCHES:
            self._double()

    def _double(self) -> None:
        self._length *= 2
        stretches, counts = self._stretches[:1], self._counts[:1]
        for stretch, count in zip(self._stretches[1:], self._counts[1:], strict=True):
            if counts[-1] + count <= self._length:
                stretches[-1].absorb(stretch)
                counts[-1] += count
            else:
                stretches.append(stretch)
                counts.append(count)
        self._stretches, self._counts = stretches, counts

    def _test(self, state: Reals) -> Change | None:
        parts = [stretch.likelihoods()[0] for stretch in self._stretches]
        if len(parts) < 2 or not (total := sum(part.records for part in parts)):
            return None
        state = hedged(self._basis, state, total)
        scores = self._scores(parts, state)
        split = int(scores.argmax()) + 1
        # The score only picks the split worth a full test. Without drift it lies near `free`.
        free = self._basis.size - 1
        if scores.max() < free + (self._threshold - free) / 4:
            return None
        sides = joint(parts[:split]), joint(parts[split:]), joint(parts)
        if not all(side.used for side in sides):
            return None
        maxima = [maxlike(side, state) for side in sides]
        before, after, both = (shape_at(*pair)[0] for pair in zip(sides, maxima, strict=True))
        if 2 * (before + after - both) < self._threshold:
            return None
        return Change(sum(self._counts[:split]), self._length, maxima[0], maxima[1])

    def _scores(self, parts: list[Likelihood], state: Reals) -> Reals:
        """Return the likelihood ratio of each split, in the Gaussian approximation."""
        _, gradients, curvatures = zip(*(shape_at(part, state) for part in parts), strict=True)
        traceless = self._basis.traceless
        gradient = np.cumsum(gradients, axis=0) @ traceless
        curvature = traceless @ np.cumsum(curvatures, axis=0) @ traceless

        def gain(g: Reals, h: Reals) -> Reals:
            steps = np.linalg.solve(h + np.eye(len(state)), g[..., None])[..., 0]
            return np.asarray((g * steps).sum(axis=-1))

        early = gain(gradient, curvature)
        late = gain(gradient[-1] - gradient[:-1], curvature[-1] - curvature[:-1])
        return np.asarray(early[:-1] + late - early[-1])


def drift_notice(change: Change, before: Mapping[str, float], after: Mapping[str, float]) -> Notice:
    """`before` and `after` hold the observable that shows the change best, if one does."""
    moves = "".join(
        f" {name} went from {before[name]:.3g} to {after[name]:.3g}." for name in before
    )
    return Notice(
        "drift",
        f"The state changed during the run, near record {change.record:,} (give or take "
        f"{change.resolution:,}).{moves} The estimate is of the average state: see the sliding "
        "window for the present one, or begin a new estimate.",
    )
