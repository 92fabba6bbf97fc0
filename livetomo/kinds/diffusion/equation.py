"""A system under a stochastic master equation, some of whose channels are read."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.basis import dagger
from livetomo.kinds.diffusion.equaliser import Equaliser
from livetomo.kinds.diffusion.kicks import kicks_of
from livetomo.kinds.diffusion.time_bin import (
    SignalMaps,
    backaction,
    commutator,
    dissipator,
    hermite_terms,
    lowered,
    multi_indices,
)
from livetomo.measurement.system import check_dimension
from livetomo.measurement.timeline import Timeline
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import TimeOperator

MAX_CHANNELS = 8
_MAX_HALF_RANGE = 6.0  # in units of the noise; beyond it rounding spoils the series
_MAX_ROTATION = 1000.0  # rates times the length of a step
_MAX_NUMBERS = 20_000_000  # in all the terms
_ORDERS = (3, 5, 7, 10, 14, 20, 30, 45, 70, 100, 140, 190)
_SERIES_TOLERANCE = 1e-10
_DRIVE_TOLERANCE = 1e-8
_MAX_SUBDIVISION = 256
_MAX_MISORDER = 0.05


class MasterEquation:
    """A stochastic master equation.

    d rho = L(rho) dt + sum_v (C_v(rho) - Tr(C_v rho) rho) dW_v; see `Diffusion`.
    """

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Sequence[Array] | Array,
        efficiencies: Sequence[float],
        read: Sequence[bool] | None,
    ) -> None:
        dimension = len(jumps[0])
        self.basis = check_dimension(dimension)
        if not isinstance(hamiltonian, TimeOperator):
            written = np.zeros((dimension, dimension)) if hamiltonian is None else hamiltonian
            hamiltonian = TimeOperator(written, Scope({}, lambda name: b""))
        self._hamiltonian: TimeOperator = hamiltonian
        if hamiltonian.dimension != dimension:
            raise ValueError(
                f"has a hamiltonian on {hamiltonian.dimension} levels, but jumps on {dimension}."
            )
        if len(efficiencies) != len(jumps):
            raise ValueError(
                f"has {len(jumps)} jumps but {len(efficiencies)} efficiencies. Give one for each "
                "jump, and 0 for those that are not read."
            )
        read = [efficiency > 0 for efficiency in efficiencies] if read is None else read
        channels = [
            (jump, eta)
            for jump, eta, is_read in zip(jumps, efficiencies, read, strict=True)
            if is_read
        ]
        if len(channels) > MAX_CHANNELS:
            raise ValueError(f"reads {len(channels)} channels, but the limit is {MAX_CHANNELS}.")
        self.channels = len(channels)
        self.efficiency = max((eta for _, eta in channels), default=0.0)  # of the best channel
        self._dissipation = sum(dissipator(self.basis, jump) for jump in jumps)
        # The series is taken about the middle of each channel's range, where it is shortest.
        spectra = [np.linalg.eigvalsh(eta**0.5 * (jump + dagger(jump))) for jump, eta in channels]
        self._middles = np.array([(spectrum[-1] + spectrum[0]) / 2 for spectrum in spectra])
        self._half_ranges = np.array([(spectrum[-1] - spectrum[0]) / 2 for spectrum in spectra])
        self._backactions = [
            backaction(self.basis, jump, eta) - middle * np.eye(self.basis.size)
            for (jump, eta), middle in zip(channels, self._middles, strict=True)
        ]

    def with_efficiency_times(self, factor: float) -> Self:
        """Return the equation of a point further up the chain, where less noise has been added."""
        louder = copy.copy(self)
        root = math.sqrt(factor)
        louder._middles = root * self._middles
        louder._half_ranges = root * self._half_ranges
        louder._backactions = [root * each for each in self._backactions]
        return louder

    def fastest_rate(self, timeline: Timeline) -> float:
        """Return about how fast the unread state changes, in 1/s."""
        times = timeline.times[:: max(1, len(timeline) // 200)]
        return float(np.abs(self._generators(times)).max())

    def maps(self, timeline: Timeline) -> SignalMaps:
        """Return the exact maps of white samples."""
        if self._hamiltonian.is_constant:
            kinds = np.stack([timeline.durations, timeline.read], axis=1)
            _, stages, schedule = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        else:
            stages = schedule = np.arange(len(timeline))
        times = timeline.times[stages]
        durations = timeline.durations[stages]
        read = timeline.read[stages]
        half_ranges = self._half_ranges * math.sqrt(durations[read].max(initial=0))
        self._check_half_ranges(half_ranges)
        self._check_size(len(stages), 1)
        subdivision = self._subdivision(times, durations)

        def expand(orders: Integers) -> Reals:
            pieces = self._pieces(times, durations, read, subdivision)
            return hermite_terms(pieces, self._backactions, orders)

        orders, terms, is_exact = self._series(expand, len(stages))
        centres = np.outer(np.sqrt(durations) * read, self._middles)
        return SignalMaps(
            schedule.astype(np.int64).ravel(), terms, orders, centres, half_ranges, is_exact
        )

    def equalised_maps(self, timeline: Timeline, equaliser: Equaliser) -> tuple[SignalMaps, float]:
        """Return the maps of the equaliser's steps, and the size of their error of ordering."""
        steps, _, cells = equaliser.shapes.shape
        self._check_size(steps, 2 * cells)
        areas = equaliser.shapes.sum(axis=(1, 2))
        half_ranges = self._half_ranges * np.abs(equaliser.shapes).sum(axis=(1, 2)).max()
        self._check_half_ranges(half_ranges)
        kicks = kicks_of(equaliser, np.array(self._backactions), self._parts(timeline, 2 * cells))
        if (
            not (misorder := np.abs(kicks.misorder[equaliser.timeline.read]).mean(axis=0).max())
            < _MAX_MISORDER
        ):
            raise ValueError(
                "is measured too strongly, for how much its state changes within the filter's "
                f"memory: the error of ordering is {misorder:.2g}, and the limit is "
                f"{_MAX_MISORDER}. Use a smaller readout.bin, shorter samples or a wider filter; "
                'or, for a readout of levels, kind = "learned".'
            )
        unread = self._parts(timeline, 1)[equaliser.origins]
        unread[equaliser.timeline.durations == 0] = np.eye(self.basis.size)
        orders, terms, is_exact = self._series(lambda each: unread @ kicks.terms(each), steps)
        centres = np.outer(areas, self._middles)
        return SignalMaps(np.arange(steps), terms, orders, centres, half_ranges, is_exact), misorder

    def _parts(self, timeline: Timeline, count: int) -> Reals:
        """Return the unread maps (steps, count, D, D) of equal parts of each step."""
        durations = np.repeat(timeline.durations / count, count)
        times = timeline.times[0] + np.cumsum(durations) - durations
        stages = schedule = np.arange(len(times))
        if self._hamiltonian.is_constant:
            _, stages, schedule = np.unique(durations, return_index=True, return_inverse=True)
        clock = times[stages], durations[stages]
        pieces = self._pieces(*clock, np.zeros(len(stages), dtype=bool), self._subdivision(*clock))
        maps = hermite_terms(pieces, [], multi_indices(0, 0))[schedule]
        return np.asarray(maps.reshape(len(timeline), count, *maps.shape[2:]))

    def _check_half_ranges(self, half_ranges: Reals) -> None:
        if (half_ranges > _MAX_HALF_RANGE).any():
            separation = 2 * half_ranges.max()
            raise ValueError(
                f"separates its states by {separation:.3g} times the noise in one sample, but "
                f"the limit is {2 * _MAX_HALF_RANGE:g}. Check the units. Use shorter samples, or "
                'threshold them and use kind = "kraus".'
            )

    def _series(
        self, expand: Callable[[Integers], Reals], stages: int
    ) -> tuple[Integers, Reals, bool]:
        """Raise the order until the series has converged, and drop what is negligible."""
        for order in _ORDERS:
            self._check_size(stages, math.comb(order + self.channels, self.channels))
            orders = multi_indices(self.channels, order)
            terms = expand(orders)
            sizes = np.abs(terms).max(axis=(0, 2, 3))
            totals = orders.sum(axis=1)
            last = sizes[totals == order].max(initial=0)
            if last < _SERIES_TOLERANCE:
                break
        is_exact = bool(last == 0)
        largest = [sizes[totals == total].max(initial=0) for total in range(order + 1)]
        shells = np.array(largest)[totals]
        kept = (sizes > (1e-14 * shells if is_exact else _SERIES_TOLERANCE)) | (totals <= 1)
        lower = lowered(orders)
        for term in reversed(range(len(orders))):
            kept[lower[:, term]] |= kept[term]
        terms[np.abs(terms) <= 1e-15 * shells[:, None, None]] = 0.0
        return orders[kept], np.ascontiguousarray(terms[:, kept]), is_exact

    def _check_size(self, stages: int, terms: int) -> None:
        if stages * terms * self.basis.size**2 > _MAX_NUMBERS:
            raise ValueError(
                f"is too large: its maps need {stages:,} stages of {terms:,} terms on "
                f"{self.basis.dimension} levels, over the limit of {_MAX_NUMBERS:,} numbers. Use "
                "fewer levels or channels, weaker samples, or a shorter drive."
            )

    def _generators(self, times: Reals) -> Reals:
        try:
            hamiltonians = self._hamiltonian.at(times)
        except ValueError as error:
            raise ValueError(f"has a hamiltonian that {error}") from None
        generators = commutator(self.basis, hamiltonians) + self._dissipation
        return np.broadcast_to(generators, (len(times), *generators.shape[1:]))

    def _subdivision(self, times: Reals, durations: Reals) -> int:
        """Return in how many parts each smooth stretch of the drive must be integrated."""
        if self._hamiltonian.is_constant:
            return 1
        unread = np.zeros(len(times), dtype=bool)
        none = multi_indices(0, 0)
        parts = 2
        previous = None
        while parts <= 2 * _MAX_SUBDIVISION:
            maps = hermite_terms(self._pieces(times, durations, unread, parts), [], none)
            if previous is not None and np.abs(maps - previous).max() < _DRIVE_TOLERANCE:
                return parts // 2
            parts = 2 * parts
            previous = maps
        raise ValueError(
            "has a hamiltonian that varies too fast within one sample. Work in the rotating "
            "frame, and write sharp edges with pulse(start, stop)."
        )

    def _pieces(
        self, times: Reals, durations: Reals, read: Flags, subdivision: int
    ) -> Iterator[tuple[Reals, Reals]]:
        """Cut the steps into pieces of constant generator, as `hermite_terms` takes them."""
        jumps = self._hamiltonian.jumps
        margin = 1e-9 * durations
        low, high = np.searchsorted(jumps, [times + margin, times + durations - margin])
        begin = times
        for inner in range((high - low).max() + 1):
            following = np.append(jumps, 0.0)[np.minimum(low + inner, len(jumps))]
            end = np.where(low + inner < high, following, times + durations)
            length = (end - begin) / subdivision
            for part in range(subdivision):
                for generator, share in self._magnus(begin + part * length, length):
                    exponent = generator * (share * length)[:, None, None]
                    if not np.abs(exponent).max() * subdivision < _MAX_ROTATION:
                        raise ValueError(
                            f"has rates over {_MAX_ROTATION:,.0f} for each sample. Check the "
                            "units, and work in the rotating frame."
                        )
                    yield exponent, share * length / np.sqrt(durations) * read
            begin = end

    def _magnus(self, begin: Reals, length: Reals) -> list[tuple[Reals, float]]:
        """Return the two factors of the commutator-free Magnus step, which is of fourth order."""
        if self._hamiltonian.is_constant:
            return [(self._generators(begin), 1.0)]
        spread = math.sqrt(3) / 6
        early, late = (self._generators(begin + (0.5 + s) * length) for s in (-spread, spread))
        mean = (early + late) / 2
        slope = 2 * spread * (late - early)
        return [(mean - slope, 0.5), (mean + slope, 0.5)]
