"""From likelihoods to an `Estimate` with its confidence tube."""

from collections.abc import Mapping, Sequence

import numpy as np

from livetomo.core.arrays import Complexes, Flags, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.function_tubes import function_intervals
from livetomo.maxlike.functions import Observable, StateFunction, linear_vectors, value_in
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.systematics import marginalised
from livetomo.maxlike.tubes import Intervals, ProfileLikelihood, spectrum_ends
from livetomo.results.estimate import Estimate, Notice, Tube


class Estimator:
    """Knows what to report: the observables and the confidence level."""

    def __init__(
        self,
        basis: Basis,
        observables: Mapping[str, Observable],
        level: float,
        acceptance: Complexes | None,
    ) -> None:
        self._basis, self._level, self._acceptance = basis, level, acceptance
        self._names, self._vectors = list(observables), linear_vectors(basis, observables)
        self._functions = {k: f for k, f in observables.items() if isinstance(f, StateFunction)}
        ends = {k: np.ravel(spectrum_ends(basis, v[None])) for k, v in self._vectors.items()}
        self._ends = np.array(
            [ends[k] if k in ends else self._functions[k].ends for k in observables]
        ).T

    def profile(self, likelihoods: Sequence[Likelihood], maxima: Reals) -> ProfileLikelihood:
        return ProfileLikelihood(self._basis, likelihoods, maxima, self._acceptance)

    def tubes(
        self,
        profile: ProfileLikelihood,
        gradient_shifts: Reals | None = None,
        *,
        only: str | None = None,
        miss: float | None = None,
    ) -> dict[str, Tube]:
        """`gradient_shifts` (start times, errors, D) are those of `marginalised`."""
        names = self._names if only is None else [only]
        miss = 1 - self._level if miss is None else miss
        value, sigma, low, high, determined = self._intervals(profile, names, miss)
        bounds = low, high
        if gradient_shifts is not None and gradient_shifts.size:
            times = zip(profile.likelihoods, profile.maxima, gradient_shifts, strict=True)
            wider = [marginalised(self._basis, *at_one_time) for at_one_time in times]
            maxima = np.array(list(map(maxlike, wider, profile.maxima)))
            whole = self._intervals(self.profile(wider, maxima), names, miss)
            bounds = np.minimum(low, whole.low), np.maximum(high, whole.high)
        columns = np.where(determined, value, np.nan), np.where(determined, sigma, np.nan)
        stacked = np.array([*columns, *bounds, low, high]).transpose(2, 0, 1).copy()
        return {name: Tube(*parts) for name, parts in zip(names, stacked, strict=True)}

    def shifts(self, profile: ProfileLikelihood, changes: Reals) -> Reals:
        """Return how each observable follows changes (times, k, D) of the state: (times, k, m)."""
        shifts = np.empty((*changes.shape[:2], len(self._names)))
        for m, name in enumerate(self._names):
            if function := self._functions.get(name):  # which may be steep on one side only
                states = profile.optimum.state[:, None] + np.multiply.outer([0, 1, -1], changes)
                here, ahead, behind = value_in(self._basis, function, profile.physical(states))
                is_ahead = np.abs(ahead - here) >= np.abs(behind - here)
                shifts[..., m] = np.where(is_ahead, ahead - here, here - behind)
            else:
                shifts[..., m] = changes @ profile.linearised(self._vectors[name][None])[0]
        return shifts

    def _intervals(self, profile: ProfileLikelihood, names: list[str], miss: float) -> Intervals:
        linear = [name for name in names if name in self._vectors]
        curved = [name for name in names if name in self._functions]
        parts = [function_intervals(profile, self._functions[name], miss) for name in curved]
        if linear:
            parts.append(profile.intervals(np.array([self._vectors[k] for k in linear]), miss))
        if not curved:
            return parts[0]
        order = list(map([*curved, *linear].index, names))
        return Intervals(*(np.hstack(each)[:, order] for each in zip(*parts, strict=True)))

    def widened(self, tubes: Mapping[str, Tube], margins: Reals) -> dict[str, Tube]:
        """`margins` (2, times, observables) are added below and above, within the spectrum."""
        floors, ceilings = self._ends
        wider = {}
        for name, tube in tubes.items():
            k = self._names.index(name)
            low, high = tube.low - margins[0, :, k], tube.high + margins[1, :, k]
            wider[name] = tube._replace(
                low=np.maximum(low, floors[k]), high=np.minimum(high, ceilings[k])
            )
        return wider

    def estimate(
        self,
        profile: ProfileLikelihood | None,
        times: Sequence[float],
        records: int,
        gradient_shifts: Reals | None = None,
    ) -> Estimate:
        """Without a maximum, there is nothing to go on."""
        basis, count = self._basis, len(times)
        if profile is None:
            states = np.tile(basis.identity / basis.dimension, (count, 1))
            rank, certificate = np.full(count, basis.dimension), np.zeros(count)
            ends = zip(self._names, *self._ends, strict=True)
            tubes = {
                name: Tube(
                    *(np.full(count, part) for part in (np.nan, np.nan, low, high, low, high))
                )
                for name, low, high in ends
            }
        else:
            states, tubes = profile.states(), self.tubes(profile, gradient_shifts)
            rank, certificate = profile.optimum.in_range.sum(axis=-1), profile.optimum.certificate()
        unknown = np.array([np.isnan(tube.value) for tube in tubes.values()])
        return Estimate(
            times=np.array(times, dtype=float),
            rho=basis.matrices(states),
            observables=tubes,
            rank=rank,
            certificate=certificate,
            mismatch=np.zeros(count, dtype=bool),
            level=self._level,
            records=records,
            warnings=self._unobservable(unknown, profile.optimum.records if profile else 0),
        )

    def _unobservable(self, unknown: Flags, shots: float) -> tuple[Notice, ...]:
        affected = unknown.any(axis=1)
        if not affected.any():
            return ()
        names = ", ".join(np.array(self._names)[affected])
        where = "" if unknown[affected].all() else " at some start times"
        remedy = (
            "More records are needed."
            if shots < 4 * self._basis.size
            else "That takes a measurement along another axis, such as after a rotation."
        )
        return (Notice("unobservable", f"The records do not determine {names}{where}. {remedy}"),)
