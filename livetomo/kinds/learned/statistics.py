"""Check a learnt readout by how many shots fall into each class of certainty.

A shot is classed by its likeliest level, by how sure that is, and, if it is sure, by how typical
it is of that level. A misfit among shots that are sure anyway can hardly move the estimate.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.kinds.learned.densities import densities, with_factorials
from livetomo.kinds.learned.sampling import draw_segments
from livetomo.kinds.learned.starts import Starts
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.misfits import Misfit, any_direction
from livetomo.measurement.sampler import choose
from livetomo.measurement.statistics import (
    Errors,
    Findings,
    Group,
    Measured,
    Residuals,
    Statistics,
    Tally,
)
from livetomo.results.notice import Notice

_CLASSES = (
    "that are barely {}",
    "that are probably {}",
    "far out in {}",
    "off the centre of {}",
    "near the centre of {}",
)
_SURE = 0.8, 0.98  # chances of the likeliest level, if all were equally common
_TYPICAL = 0.02, 0.5  # quantiles of the density
# The most that are simulated of each level.
_SIMULATED_SEGMENTS = 1_000_000
_SIMULATED_SHOTS = 200_000
_BRIEFLY_SIMULATED_SHOTS = 20_000


class _Expected(NamedTuple):
    thresholds: Reals  # (levels, 2), of the log-density
    shares: Reals  # (classes, levels)
    error_rates: Reals  # (classes,): twice the mean chance that the likeliest level is wrong
    shots: int


class ClassStatistics(Statistics):
    """The last feature counts the shots in the other level, which are not checked."""

    advice = "If the readout has changed since it was learnt, calibrate again."

    def __init__(
        self, starts: Starts, names: Sequence[str], times: int, shots: int | None, *, is_brief: bool
    ) -> None:
        """`shots` is the number of calibration shots in the rarest level.

        If it `is_brief`, it serves only until the apparatus moves on, and simulates fewer shots.
        """
        self._most_shots = _BRIEFLY_SIMULATED_SHOTS if is_brief else _SIMULATED_SHOTS
        self._starts = starts
        self._names = names
        self._times = times
        self._basis = Basis(len(names))
        self._calibration_shots = shots or np.inf

    @cached_property
    def _expected(self) -> _Expected:
        """Simulate each level; with one seed, so that the same records give the same result."""
        starts = self._starts
        d = len(self._names)
        rng = np.random.default_rng(0)
        shots = max(min(self._most_shots, _SIMULATED_SEGMENTS // len(starts.model.means)), 2000)
        parts = []
        for level in range(d):
            levels = choose(rng, starts.levels_at_edge[0], np.full(shots, level))
            data = draw_segments(rng, starts.model, levels, starts.edges[0])
            found, logs = densities(
                starts.recursion, with_factorials(data) if starts.model.is_counts else data
            )
            totals = found[0, :d].sum(axis=0)
            is_kept = starts.other_share * d * found[0, d:].sum(axis=0) <= totals / 2
            parts.append(np.vstack([found[0, :d] / totals, logs + np.log(totals)])[:, is_kept])
        thresholds = np.zeros((d, len(_TYPICAL)))
        for level, part in enumerate(parts):
            if len(sure := part[d, part[level] > _SURE[-1]]):
                thresholds[level] = np.quantile(sure, _TYPICAL) - 1e-9  # counts have ties
        classes = [_classify(part, thresholds) for part in parts]
        size = d * len(_CLASSES)
        counts = np.array([np.bincount(each, minlength=size) for each in classes])
        wrong = np.concatenate([1 - part[:d].max(axis=0) for part in parts])
        # One made-up shot at each class's edge stands in where none was simulated.
        edges = np.tile([0.5, 1 - _SURE[0], *[1 - _SURE[1]] * 3], d)
        error_rates = (np.bincount(np.concatenate(classes), wrong, size) + edges) / (
            counts.sum(axis=0) + 1
        )
        return _Expected(thresholds, counts.T / counts.sum(axis=1), 2 * error_rates, shots)

    def measure(self, filtered: Filtered) -> list[Measured]:
        return [
            Measured(*seen, _classify(seen.data, self._expected.thresholds))
            for seen in filtered.seen
        ]

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        size = len(self._expected.error_rates)
        for rows, _, is_other, classes in measured:
            classes = np.where(is_other, size, classes)
            for group, inside in self.groups(batch, rows, 1, chosen):
                counts = np.bincount(classes[inside], minlength=size + 1)[:, None].astype(float)
                if records := counts[:-1].sum():
                    yield group, False, Tally(counts, counts, records)

    def operators(self, group: Group, tally: Tally) -> Reals:
        shares = self._expected.shares
        operators = np.zeros((self._times, len(shares) + 1, 1, self._basis.size))
        operators[:, :-1, 0, : shares.shape[1]] = tally.records * shares
        return operators

    def with_least_variance(self, residuals: Residuals) -> Residuals:
        """The classes are of the first start time. Their shares come from so many shots only."""
        excess = residuals.excess[:, :1].repeat(self._times, axis=1)
        records = residuals.records[:, None, None, None]
        shares = np.clip(residuals.predicted[:, :1] / records, 0, 1)
        known_to = 1 / self._expected.shots + 1 / self._calibration_shots
        # That error is common to the groups, so it is counted as for all of them together.
        common = records * records.sum() * (shares * (1 - shares) + known_to) * known_to
        variance = np.maximum(residuals.variance, records * shares * (1 - shares)) + common
        return residuals._replace(excess=excess, variance=variance + 1)

    def check_noise(self, residuals: Residuals, errors: Errors, findings: Findings) -> Reals:
        excess = residuals.excess.copy()
        if others := excess[:, 0, -1].sum():
            message = (
                f"{others / (others + residuals.records.sum()):.2%} of the shots lie in a level "
                "that the config does not name. The estimate is within the named ones."
            )
            findings.misfits.append(Misfit(Notice("other-level", message), None))
        excess[:, :, -1] = 0
        return excess

    def displacements(self, residuals: Residuals, errors: Errors, sigmas: Reals) -> Reals:
        """As many shots may have gone over to another level, unseen, as are amiss near its edge."""
        expected = self._expected
        excess = residuals.excess[:, 0, :-1, 0]
        variance = residuals.variance[:, 0, :-1, 0]
        records = residuals.records
        excess, variance, records = (
            np.concatenate([a, a.sum(0)[None]]) for a in (excess, variance, records)
        )
        amiss = (
            np.where(excess**2 > 9 * variance, np.abs(excess), 0) @ expected.error_rates / records
        )
        contrast = max(1 - expected.error_rates @ expected.shares.mean(axis=1), 0.05)
        return any_direction(self._basis, np.full(self._times, amiss.max() / contrast))

    def describe(self, feature: int, span: int) -> str:
        level, kind = divmod(feature, len(_CLASSES))
        return "the share of shots " + _CLASSES[kind].format(self._names[level])


def _classify(data: Reals, thresholds: Reals) -> Integers:
    """`data` (levels + 1, n) has each level's chance, and then the log-density."""
    level = np.zeros(data.shape[1], dtype=np.int64)
    best = data[0]
    for other in range(1, len(data) - 1):
        level[data[other] > best] = other
        best = np.maximum(best, data[other])
    typical = (data[-1] > thresholds[level, 0]) * 1 + (data[-1] > thresholds[level, 1])
    return len(_CLASSES) * level + (best > _SURE[0]) + (best > _SURE[1]) * (1 + typical)
