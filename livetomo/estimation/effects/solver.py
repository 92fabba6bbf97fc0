"""The free states of a group's pools of effects, by warm-started Newton steps."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.estimation.effects.blocks import BlockFits
from livetomo.estimation.effects.correction import Correction, mean_residuals, tilted
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.effects.pool import EffectPool, Effects
from livetomo.estimation.effects.pooling import EffectTallies
from livetomo.estimation.fits import CalibrationErrors, Solver
from livetomo.estimation.partition.labels import Group
from livetomo.maxlike.likelihood import Likelihood, exact
from livetomo.maxlike.solver import maxlike
from livetomo.maxlike.summary import Summary
from livetomo.maxlike.tubes import ProfileLikelihood

_SOLVED_AT_ONCE = 100_000  # numbers in the curvatures of a sweep's points


class EffectSolver(Solver):
    """The solver for a group's pools of effects.

    Points with about as many shots are fitted together, as the rows of one fit.
    """

    def __init__(self, group: Group) -> None:
        assert isinstance(group.pool, EffectPool)
        assert isinstance(group.tallies, EffectTallies)
        self.group = group
        self.tallies = group.tallies
        self._summary = group.pool.summary
        self._config = group.pooling.config
        self._observables = group.pooling.observables
        self._basis = self._config.model.basis
        self._acceptance = self._config.model.filter.acceptance
        self._mixed = self._basis.identity / self._basis.dimension
        self._window_maximum = self._mixed
        self._follower = group.pooling.follower
        self.refines_at_the_end = self._follower is not None  # later records move earlier points
        self.latest: EffectFit | None = None
        self.correction: Correction | None = None  # of the latest fit
        self.blocks: BlockFits | None = None  # at the latest fit, if there are several
        self.point_maxima = np.zeros((0, self._basis.size))

    def fit(self, *, is_final: bool) -> EffectFit | None:
        likelihoods = self._summary.likelihoods()
        if not likelihoods[0].used:
            return None
        maxima = self._summary.maxima()
        shots = likelihoods[0].records
        propagation = self.tallies.propagation
        if propagation and self._follower and self._follower.path:
            self.correction = propagation.correction(maxima, shots, self._follower.path)
        if self.correction:
            likelihoods, maxima = tilted(self._basis, likelihoods, maxima, self.correction.tilts())
        profile = self._profile(likelihoods, maxima)
        errors = None
        if propagation:
            errors = propagation.errors(maxima, shots, profile.optimum.curvature)
        if errors and (correction := self.correction):
            gaussian = self._as_followed(errors.gaussian, correction.total_couplings)
            errors = _with_path(gaussian, errors.one_sided, correction.errors())
        self.latest = EffectFit(profile, self._observables, errors)
        earlier, self.blocks = self.blocks, None
        if (blocks := self.group.blocks) and len(blocks.pools) > 1:
            self.blocks = BlockFits(blocks, profile, self._config.focus, self.correction, earlier)
        return self.latest

    def _as_followed(self, gaussian: Reals, couplings: Reals) -> Reals:
        """Return the calibration's errors, less what the tracked parameters make up for."""
        assert self._follower is not None
        return gaussian + self._follower.responses() @ couplings

    def fit_points(
        self, points: Integers, *, is_final: bool
    ) -> Iterator[tuple[Integers, EffectFit]]:
        if not len(points) or self.group.points is None:
            return
        pools = self.group.points.pools
        if new := len(pools) - len(self.point_maxima):
            self.point_maxima = np.pad(self.point_maxima, ((0, new), (0, 0)))
        shots = np.array([pools[k].summary.likelihoods()[0].records for k in points.tolist()])
        for together in self._alike(points[shots > 0], shots[shots > 0]):
            summaries: list[Summary] = [pools[k].summary for k in together.tolist()]
            maxima = np.array([summary.maxima()[0] for summary in summaries])
            likelihoods = [summary.likelihoods()[0] for summary in summaries]
            fit = self._fit_of_points(together, likelihoods, maxima)
            self.point_maxima[together] = fit.profile.maxima
            yield together, fit
            for summary in summaries:
                summary.forget_likelihoods()

    def point_states(self, points: Integers) -> Complexes:
        assert self.latest is not None
        return self._basis.matrices(self.latest.profile.physical(self.point_maxima[points]))

    def fit_window(self, *, is_final: bool) -> EffectFit | None:
        parts = cast(list[Effects], self.group.window.parts())
        terms = Effects.join(parts) if len(parts) > 1 else parts[0]  # shots, and means of them
        likelihood = exact(terms.vectors[0], terms.weights, self._basis.dimension)
        if not likelihood.used:
            return None
        start = 0.999 * self._window_maximum + 0.001 * self._mixed
        self._window_maximum = maxlike(likelihood, start)
        return EffectFit(self._profile([likelihood], self._window_maximum[None]), self._observables)

    def _profile(self, likelihoods: Sequence[Likelihood], maxima: Reals) -> ProfileLikelihood:
        return ProfileLikelihood(self._basis, likelihoods, maxima, self._acceptance)

    def _alike(self, points: Integers, shots: Reals) -> Iterator[Integers]:
        """Give the points in sets whose shots lie within a factor of two."""
        most = max(1, _SOLVED_AT_ONCE // self._basis.size**2)
        if self._acceptance is not None:  # which is linearised about one state
            most = 1
        sizes = np.frexp(shots)[1]
        for size in np.unique(sizes):
            alike = points[sizes == size]
            yield from np.array_split(alike, math.ceil(len(alike) / most))

    def _fit_of_points(
        self, points: Integers, likelihoods: list[Likelihood], maxima: Reals
    ) -> EffectFit:
        profile = self._profile(likelihoods, maxima)
        propagation = self.tallies.propagation
        if not (propagation and self.latest and self.latest.errors):
            return EffectFit(profile, self._observables)
        focus = self._config.focus
        of_mixture = self.latest.profile.maxima[focus]
        curvatures = profile.optimum.curvature
        gaussian, one_sided, couplings = propagation.at_points(
            focus, of_mixture, maxima, curvatures
        )
        errors = CalibrationErrors(gaussian, one_sided)
        if self.correction:
            path = self.correction.path
            residuals, of_path = mean_residuals(path, self.shares_of_stretches(points, path))
            tilts = np.einsum("np,npd->nd", residuals, couplings)
            profile = self._profile(*tilted(self._basis, likelihoods, maxima, tilts))
            gaussian = self._as_followed(gaussian, couplings)
            errors = _with_path(gaussian, one_sided, of_path @ couplings)
            errors = errors._replace(couplings=couplings)
        return EffectFit(profile, self._observables, errors)


def _with_path(gaussian: Reals, one_sided: Reals, of_path: Reals) -> CalibrationErrors:
    return CalibrationErrors(np.hstack([gaussian, of_path]), one_sided, of_path.shape[1])
