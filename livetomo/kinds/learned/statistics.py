"""Check a learnt readout by how many shots fall into each class of certainty.

A shot is classed by its likeliest level, by how sure that is, and, if it is sure, by how typical
it is of that level. How much a misfit matters is measured on a sample; see `strays`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.kinds.learned.densities import densities, with_factorials
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.sampling import draw_segments
from livetomo.kinds.learned.starts import Starts
from livetomo.kinds.learned.strata import Shots, Strata
from livetomo.kinds.learned.strays import Blob, Strays, StraySearch
from livetomo.measurement.averaging import AVERAGES_ADVICE
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.misfits import Misfit, spikes
from livetomo.measurement.sampler import choose
from livetomo.measurement.statistics import (
    Errors,
    Findings,
    Group,
    Measured,
    Residuals,
    Sample,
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
_ODD = 3  # the first classes, which are rare
_SPIKE = 12.0  # the least by which a spike's log-density lies below the typical ones
# Standard errors of a rare class, from which on further blobs are looked for. It is low, since a
# noise that is followed takes up most of a small blob.
_SUSPICIOUS = 0.5
_GROWTH = 1.1  # in shots, after which they are looked for again
_FEWEST_OFF_CENTRE = 30
_FLAT = 0.05  # the variance of records in some direction, over that of a shot's noise
_MOST_LEAKAGE = 0.25  # beyond this share, it is rather the readout that has moved
_TYPICAL = 0.02, 0.5  # quantiles of the density
# The most that are simulated of each level.
_SIMULATED_SEGMENTS = 1_000_000
_SIMULATED_SHOTS = 200_000
_BRIEFLY_SIMULATED_SHOTS = 20_000


class _Expected(NamedTuple):
    thresholds: Reals  # (levels, 3), of the log-density: for a spike, and then the quantiles
    shares: Reals  # (classes, levels)
    shots: int


class _OddShots(Sample):
    """The shots among which further blobs are looked for, and what was last found there."""

    def __init__(self, levels: int) -> None:
        self._strata = Strata()
        # By class; the last is that of spikes.
        self._is_odd = np.append(np.tile(np.arange(len(_CLASSES)) < _ODD, levels), True)
        self._searched: dict[bool, tuple[int, Strays]] = {}

    def add(
        self, batch: Batch, filtered: Filtered, measured: list[Measured], chosen: Flags
    ) -> None:
        count = int(np.count_nonzero(chosen))
        if filtered.segments is None or not (drawn := self._strata.draw(count)):
            return
        rows, lots = drawn
        if count < len(chosen):
            rows = chosen.nonzero()[0][rows]
        ((_, data, is_other, classes, _),) = measured
        is_named = ~is_other[rows]
        rows = rows[is_named]
        classes = classes[rows]
        rotations = batch.settings.get("rotation")
        shots = Shots(
            segments=filtered.segments[..., rows],
            checked=data.take(rows, axis=1),
            rotations=np.zeros(len(rows)) if rotations is None else rotations[rows],
            classes=classes,
            is_odd=self._is_odd[classes],
            lots=lots[is_named],
        )
        self._strata.add(shots)

    def absorb(self, later: Self) -> None:
        self._strata.absorb(later._strata)

    def is_flat(self, levels: Levels) -> bool:
        """Tell whether, in some direction, they have almost none of the readout's noise."""
        if levels.is_counts or self._strata.offered < _FEWEST_OFF_CENTRE:
            return False
        first = self._strata.sample().segments[0].T
        if len(first) < _FEWEST_OFF_CENTRE:
            return False
        covariance = np.atleast_2d(np.cov(levels.in_noise_widths(first).T))
        return bool(np.linalg.eigvalsh(covariance)[0] < _FLAT)

    def strays(
        self, levels: Levels, counts: Reals, calibration_shots: float, *, wants_one: bool
    ) -> Strays:
        """`counts` are the shots in each class."""
        offered = self._strata.offered
        if wants_one not in self._searched or offered > _GROWTH * self._searched[wants_one][0]:
            search = StraySearch(levels, self._strata.sample(), counts)
            self._searched[wants_one] = (
                offered,
                search.strays(calibration_shots, wants_one=wants_one),
            )
        return self._searched[wants_one][1]


class ClassStatistics(Statistics):
    """The last two features count spikes and shots in the other level. They are not checked."""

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
        thresholds = np.full((d, 1 + len(_TYPICAL)), [-np.inf, 0, 0])
        for level, part in enumerate(parts):
            if len(sure := part[d, part[level] > _SURE[-1]]):
                far, usual = np.quantile(sure, _TYPICAL) - 1e-9  # counts have ties
                thresholds[level] = far - max(_SPIKE, 2 * (usual - far)), far, usual
        classes = [_classify(part, thresholds) for part in parts]
        size = d * len(_CLASSES) + 1
        counts = np.array([np.bincount(each, minlength=size) for each in classes])
        return _Expected(thresholds, counts.T / counts.sum(axis=1), shots)

    def new_sample(self) -> Sample:
        return _OddShots(len(self._names))

    def measure(self, filtered: Filtered) -> list[Measured]:
        return [
            Measured(
                seen.rows,
                seen.data,
                seen.is_outlier,
                _classify(seen.data, self._expected.thresholds),
            )
            for seen in filtered.seen
        ]

    def tallies(
        self, batch: Batch, measured: list[Measured], chosen: Flags
    ) -> Iterator[tuple[Group, bool, Tally]]:
        size = len(self._expected.shares)
        for rows, _, is_other, classes, _ in measured:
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

    def check_noise(self, residuals: Residuals, errors: Errors, findings: Findings) -> Reals | None:
        excess = residuals.excess.copy()
        if others := excess[:, 0, -1].sum():
            message = (
                f"{others / (others + residuals.records.sum()):.2%} of the shots lie in a level "
                "that the config does not name. The estimate is within the named ones."
            )
            findings.misfits.append(Misfit(Notice("other-level", message), None))
        beyond = excess[:, 0, -2].sum()
        if (share := beyond / residuals.records.sum()) > _MOST_LEAKAGE:
            message = (
                f"{share:.0%} of the shots lie far from every level. Check their unit and scale. "
                f"{self.advice}"
            )
            fails = np.ones(self._times, dtype=bool)
            findings.misfits.append(Misfit(Notice("model-mismatch", message), None, fails))
            return None
        if self._is_too_narrow(residuals):
            message = (
                "The records scatter far less than this readout's single shots. Check the gain, "
                f"and that each channel is alive. {AVERAGES_ADVICE}"
            )
            fails = np.ones(self._times, dtype=bool)
            findings.misfits.append(Misfit(Notice("model-mismatch", message), None, fails))
            return None
        strays = self._strays_if_suspicious(residuals)
        if strays and strays.suspected.any():
            displacements = self._displacements(strays.suspected[None], residuals)
            findings.misfits.append(Misfit(None, displacements))
        blobs = strays.blobs if strays else []
        leaks = [blob for blob in blobs if blob.is_apart and not blob.is_diffuse]
        leaked = sum(blob.shots for blob in leaks)
        if 0 < leaked < _MOST_LEAKAGE * residuals.records.sum():
            findings.misfits.append(self._leakage(leaks, residuals))
            return None  # all blobs that were found are in its displacements
        if beyond > 3 * (residuals.predicted[:, 0, -2].sum() + 1) ** 0.5:
            findings.misfits.append(spikes(round(beyond)))
        excess[:, :, -2:] = 0
        # A spike tells nothing, so the other classes share what is left.
        return np.asarray(excess - residuals.predicted * _mean_excess(excess, residuals.predicted))

    def displacements(self, residuals: Residuals, errors: Errors, sigmas: Reals) -> Reals:
        return self._displacements(self._strays(residuals, wants_one=True).changes, residuals)

    def _strays(self, residuals: Residuals, *, wants_one: bool) -> Strays:
        assert isinstance(residuals.sample, _OddShots)
        counts = (residuals.excess + residuals.predicted)[:, 0, :-1, 0].sum(axis=0)
        return residuals.sample.strays(
            self._starts.levels, counts, self._calibration_shots, wants_one=wants_one
        )

    def _is_too_narrow(self, residuals: Residuals) -> bool:
        """Nearly half of a level's sure shots lie off its centre, and of averages none do."""
        off_centre = slice(_ODD, len(self._expected.shares) - 1, len(_CLASSES))
        near_centre = slice(_ODD + 1, len(self._expected.shares) - 1, len(_CLASSES))
        counts = (residuals.excess + residuals.predicted)[:, 0, :, 0].sum(axis=0)
        shares = self._expected.shares.sum(axis=1)
        expected = counts[near_centre].sum() * shares[off_centre].sum() / shares[near_centre].sum()
        is_narrow = expected > _FEWEST_OFF_CENTRE and counts[off_centre].sum() < expected / 10
        assert isinstance(residuals.sample, _OddShots)
        return bool(is_narrow) or residuals.sample.is_flat(self._starts.levels)

    def _strays_if_suspicious(self, residuals: Residuals) -> Strays | None:
        """The search is costly, so it waits until too many shots lie far out.

        Among the many numbers of a trace, a few noise widths hardly show in that way.
        """
        far_out = [*range(_ODD - 1, len(self._expected.shares), len(_CLASSES)), -2]
        excess = residuals.excess[:, 0, far_out, 0].sum(axis=0)
        variance = residuals.variance[:, 0, far_out, 0].sum(axis=0)
        is_suspicious = (excess > _SUSPICIOUS * np.sqrt(variance)).any()
        if not (is_suspicious or self._starts.levels.is_trace):
            return None
        return self._strays(residuals, wants_one=False)

    def _leakage(self, leaks: list[Blob], residuals: Residuals) -> Misfit:
        shots = sum(blob.shots for blob in leaks)
        largest = max(leaks, key=lambda blob: blob.shots)
        message = (
            f"Leakage: {shots / residuals.records.sum():.2%} of the shots lie in a blob that the "
            f"readout lacks, {largest.distance:.1f} noise widths from "
            f"{self._names[largest.owner]}. To learn that level, calibrate again with shots "
            "that include it."
        )
        changes = self._strays(residuals, wants_one=False).changes
        displacements = self._displacements(changes, residuals)
        notice = Notice("leakage", message, "leakage")
        return Misfit(notice, displacements, unexplained={"leakage": round(shots)})

    def _displacements(self, changes: Reals, residuals: Residuals) -> Reals:
        """Return the changes of the state that come nearest to those of the populations."""
        roots = np.sqrt(residuals.records)[:, None]
        inverse = np.linalg.pinv(self._expected.shares)
        by_class = residuals.operators[:, 0, :-1, 0] @ self._basis.traceless
        populations = (inverse @ by_class / roots[..., None]).reshape(-1, self._basis.size)
        rotations = [min(each.rotation, changes.shape[1] - 1) for each in residuals.groups]
        weighted = (changes[:, rotations] * roots).reshape(len(changes), -1)
        moves = np.linalg.lstsq(populations, weighted.T, rcond=1e-6)[0].T
        return np.tile(moves, (self._times, 1, 1))

    def describe(self, feature: int, span: int) -> str:
        level, kind = divmod(feature, len(_CLASSES))
        return "the share of shots " + _CLASSES[kind].format(self._names[level])


def _mean_excess(excess: Reals, predicted: Reals) -> Reals:
    return np.asarray(excess.sum(axis=2, keepdims=True) / predicted.sum(axis=2, keepdims=True))


def _classify(data: Reals, thresholds: Reals) -> Integers:
    """`data` (levels + 1, n) has each level's chance, and then the log-density."""
    level = np.zeros(data.shape[1], dtype=np.int64)
    best = data[0]
    for other in range(1, len(data) - 1):
        level[data[other] > best] = other
        best = np.maximum(best, data[other])
    typical = (data[-1] > thresholds[:, 1][level]) * 1 + (data[-1] > thresholds[:, 2][level])
    classes = len(_CLASSES) * level + (best > _SURE[0]) + (best > _SURE[1]) * (1 + typical)
    classes[data[-1] < thresholds[:, 0].min()] = len(_CLASSES) * len(thresholds)
    return classes
