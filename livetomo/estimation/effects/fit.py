"""The fit of a free state to effects, whose intervals are profiles of the likelihood."""

from collections.abc import Mapping

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.estimation.fits import CalibrationErrors, StateFit
from livetomo.maxlike.function_tubes import function_intervals
from livetomo.maxlike.functions import value_in
from livetomo.maxlike.observables import Observables
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.systematics import free_axes, marginalised
from livetomo.maxlike.tubes import Intervals, ProfileLikelihood
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube


class EffectFit(StateFit):
    """The fit of some observables to one likelihood for each row.

    Gaussian errors are changes of the likelihood's gradient; all others, of the state.
    """

    def __init__(
        self,
        profile: ProfileLikelihood,
        observables: Observables,
        errors: CalibrationErrors | None = None,
    ) -> None:
        self.profile = profile
        self._observables = observables
        self.names = observables.names
        self.ends = observables.ends
        self.errors = errors
        self.shots = profile.optimum.records
        self.information = profile.optimum.curvature

    def intervals(self, miss: float) -> Intervals:
        return self._intervals(self.profile, miss)

    def marginal_intervals(self, miss: float) -> Intervals:
        assert self.errors is not None
        profile = self.profile
        rows = zip(profile.likelihoods, profile.maxima, self.errors.gaussian, strict=True)
        wider = [marginalised(profile.basis, *row) for row in rows]
        maxima = np.array(list(map(maxlike, wider, profile.maxima)))
        return self._intervals(profile.of(wider, maxima), miss)

    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        profile = self.profile
        shifts = np.empty((*changes.shape[:2], len(self.names)))
        for m, name in enumerate(self.names):
            if function := self._observables.functions.get(name):
                # It may be steep on one side only.
                states = profile.optimum.state[:, None] + np.multiply.outer([0, 1, -1], changes)
                here, ahead, behind = value_in(profile.basis, function, profile.physical(states))
                is_ahead = np.abs(ahead - here) >= np.abs(behind - here)
                shifts[..., m] = np.where(is_ahead, ahead - here, here - behind)
            else:
                vector = self._observables.vectors[name]
                shifts[..., m] = changes @ profile.linearised(vector[None])[0]
        return shifts, shifts

    def gaussian_shifts(self, errors: Reals) -> Reals:
        axes = free_axes(self.profile.basis, self.profile.optimum.curvature)
        return self.shifts(errors @ axes @ axes.swapaxes(1, 2))[0]

    def states(self) -> Complexes:
        return self.profile.basis.matrices(self.profile.states())

    def rank_and_certificate(self) -> tuple[Integers, Reals]:
        optimum = self.profile.optimum
        return optimum.in_range.sum(axis=-1), optimum.certificate()

    def about(self, row: int, observables: Observables) -> "EffectFit":
        at = slice(row, row + 1)
        profile = self.profile.of(self.profile.likelihoods[at], self.profile.maxima[at])
        return EffectFit(profile, observables, self.errors.of_row(row) if self.errors else None)

    def undetermined(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        is_unknown = np.array([np.isnan(tube.value) for tube in tubes.values()])
        is_affected = is_unknown.any(axis=1)
        if not is_affected.any():
            return []
        names = ", ".join(np.array(self.names)[is_affected])
        where = "" if is_unknown[is_affected].all() else " at some start times"
        remedy = "That takes a measurement along another axis, such as after a rotation."
        if self.shots < 4 * self.profile.basis.size:
            remedy = "More records are needed."
        return [Notice("unobservable", f"The records do not determine {names}{where}. {remedy}")]

    def _intervals(self, profile: ProfileLikelihood, miss: float) -> Intervals:
        functions = self._observables.functions
        vectors = self._observables.vectors
        parts = [function_intervals(profile, function, miss) for function in functions.values()]
        if vectors:
            parts.append(profile.intervals(np.array(list(vectors.values())), miss))
        if not functions:
            return parts[0]
        return Intervals.joined(parts, [*functions, *vectors], self.names)
