"""The gate up to one start time: its maximum, its fidelity's tube, and its check."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri, erfc

from livetomo.checks.alarms import FALSE_ALARMS
from livetomo.core.arrays import Reals
from livetomo.core.basis import dagger
from livetomo.estimation.ensemble import Ensemble
from livetomo.maxlike.gates.channels import Channels, GateLikelihood, Marginalised
from livetomo.maxlike.gates.newton import Iterate, Problem
from livetomo.maxlike.gates.search import Maximum
from livetomo.maxlike.likelihood import shape_at
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.maxlike.tubes import ProfileLikelihood

_FIRMLY_EMPTY = 20.0  # as for a state
UNKNOWN = (np.nan, np.nan, 0.0, 1.0, 0.0, 1.0)


def _flat_directions(information: Reals) -> Reals:
    least = max(1e-12, 1e-14 * information.trace())
    try:  # which takes a tenth of the time, and as a rule shows that there are none
        np.linalg.cholesky(information - least * np.eye(len(information)))
    except np.linalg.LinAlgError:
        stiffness, axes = np.linalg.eigh(information)
        return axes[:, stiffness < least]
    return information[:, :0]


class GateFit:
    """From the latest estimates of the inputs' ensembles."""

    def __init__(
        self,
        channels: Channels,
        target: Reals,
        inputs: Reals,
        ensembles: list[Ensemble],
        time: int,
        start: Iterate | None,
    ) -> None:
        self._channels, self._ensembles, self._time = channels, ensembles, time
        each = [ensemble.sufficient.summary.likelihoods()[time] for ensemble in ensembles]
        self._likelihood = GateLikelihood(channels, inputs, each)
        self.records = sum(ensemble.sufficient.records for ensemble in ensembles)
        self.maximum = Maximum(Problem(channels, self._likelihood, self._likelihood.records), start)
        self._observable = target / channels.rows  # the process fidelity is this, and 1 / d^2
        self._tubes: dict[float, tuple[float, ...]] = {}
        costs, kets = np.linalg.eigh(self.maximum.multiplier)
        empty = (kets * (costs > _FIRMLY_EMPTY)) @ dagger(kets)
        information = self.maximum.shape.curvature / self._likelihood.records
        flat = _flat_directions(information + channels.weighted_norm(empty, np.ones(channels.rows)))
        self.is_whole = not flat.size
        self._is_determined = np.linalg.norm(target @ flat) <= 1e-6 * np.linalg.norm(target)

    @property
    def _profiles(self) -> list[ProfileLikelihood]:
        return [ensemble.profile for ensemble in self._ensembles if ensemble.profile]

    @cached_property
    def _curvatures(self) -> Reals:
        return np.array([profile.optimum.curvature[self._time] for profile in self._profiles])

    @cached_property
    def _calibration(self) -> tuple[Reals, Reals]:
        """How its errors, and its doubts, change the gradient at each output: (k, inputs, D)."""
        known = [ensemble.systematics for ensemble in self._ensembles if ensemble.systematics]
        if len(known) < len(self._ensembles):
            nothing = np.zeros((0, *self._curvatures.shape[:2]))
            return nothing, nothing
        errors = np.stack([each.gradient_shifts[self._time] for each in known], axis=1)
        doubts = np.stack([each.doubts[self._time] for each in known], axis=1)
        return errors, np.einsum("lij,klj->kli", self._curvatures, doubts)

    def tube(self, miss: float) -> tuple[float, ...]:
        """Return the parts of the process fidelity's `Tube`."""
        if miss not in self._tubes:
            self._tubes[miss] = self._tube(miss) if self._is_determined else UNKNOWN
        return self._tubes[miss]

    def _tube(self, miss: float) -> tuple[float, ...]:
        value, sigma, low, high = self._interval(self.maximum, miss)
        wide_low, wide_high = low, high
        if len(errors := self._calibration[0]):
            best, pull_back = self.maximum, self._likelihood.pulled_back
            wider = Marginalised(best.vector, best.shape, pull_back(errors))
            found = Maximum(Problem(self._channels, wider, self._likelihood.records), best.warm)
            _, _, wide_low, wide_high = self._interval(found, miss)
        below, above = self._margins()
        wide = max(min(low, wide_low) - below, 0.0), min(max(high, wide_high) + above, 1.0)
        return value, sigma, *wide, low, high

    def _interval(self, maximum: Maximum, miss: float) -> tuple[float, float, float, float]:
        observable, offset = self._observable, 1 / self._channels.rows
        value = float(np.clip(offset + observable @ maximum.vector, 0, 1))
        sigma = float(observable @ maximum.response(observable)) ** 0.5
        plain = float(chdtri(1, miss)) ** 0.5 * sigma
        low, high = offset - maximum.upper_bound(-observable, offset, miss), 1.0
        if not maximum.allows(observable * self._channels.rows, miss):
            high = offset + maximum.upper_bound(observable, 1 - offset, miss)
        return value, sigma, max(min(low, value - plain), 0.0), min(max(high, value + plain), 1.0)

    def _margins(self) -> tuple[float, float]:
        """Return how far the doubts of the readout, and the misfits, could move the fidelity."""
        response, pull_back = self.maximum.response(self._observable), self._likelihood.pulled_back
        shifts, either_way = pull_back(self._calibration[1]) @ response, 0.0
        for k, ensemble in enumerate(self._ensembles):
            for reach in ensemble.reaches:
                gradients = np.zeros((reach.shape[1], *self._curvatures.shape[:2]))
                gradients[:, k] = reach[self._time] @ self._curvatures[k]
                either_way += float(np.linalg.norm(pull_back(gradients) @ response))
        return either_way - shifts.clip(max=0).sum(), either_way + shifts.clip(min=0).sum()

    def is_misfit(self) -> bool:
        """Hold the gate's likelihood against that of a free state for each input."""
        time, basis = self._time, self._channels.basis
        free = sum(shape_at(p.likelihoods[time], p.maxima[time])[0] for p in self._profiles)
        sigmas = float(anytime_sigmas(max(self._likelihood.records, 200), FALSE_ALARMS))
        chance = chdtri(len(self._profiles) * (basis.size - 1), erfc(sigmas / 2**0.5))
        # The calibration may have moved the outputs too, by so many of their sigmas.
        axes = free_axes(basis, self._curvatures)
        errors, doubts = (np.einsum("kli,lij->klj", g, axes) for g in self._calibration)
        moved = 3 * np.linalg.norm(errors) + np.linalg.norm(doubts)
        return bool(2 * (free - self.maximum.shape.value) > (chance**0.5 + moved) ** 2)
