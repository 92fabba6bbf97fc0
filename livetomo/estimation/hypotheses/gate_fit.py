"""One fit of a gate: its maximum, the intervals of its fidelities, and its check."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, erfc

from livetomo.checks.scatter import Scatter
from livetomo.checks.thresholds import FALSE_ALARMS
from livetomo.config.process import FIDELITIES
from livetomo.core.arrays import Reals
from livetomo.core.basis import dagger
from livetomo.estimation.budget import BoundedError, ErrorBudget
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.fits import CalibrationErrors, Fit
from livetomo.maxlike.gates.channels import Channels, GateLikelihood, Marginalised
from livetomo.maxlike.gates.newton import Iterate, Problem
from livetomo.maxlike.gates.search import Maximum
from livetomo.maxlike.likelihood import shape_at
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.maxlike.tubes import Intervals
from livetomo.maxlike.variance import FIRMLY_EMPTY


class Output(NamedTuple):
    """One input of the gate, and the fit of a free state to what came out."""

    input: Reals
    input_errors: Reals  # (errors, D): its change for each of the first Gaussian errors
    fit: EffectFit
    row: int
    bounded: Sequence[BoundedError]  # of that row alone


def fidelity_ends(dimension: int) -> Reals:
    """Return the ranges of the process fidelity and of the average gate fidelity."""
    return np.array([[0.0, 1 / (dimension + 1)], [1.0, 1.0]])


class GateFit(Fit):
    """The likeliest gate, in one row. Its coordinates are those of the likelihood's gradient."""

    def __init__(
        self, channels: Channels, target: Reals, outputs: list[Output], start: Iterate | None
    ) -> None:
        self._channels = channels
        self._outputs = outputs
        self.names = list(FIDELITIES)
        self.ends = fidelity_ends(channels.basis.dimension)
        inputs = np.array([output.input for output in outputs])
        likelihoods = [output.fit.profile.likelihoods[output.row] for output in outputs]
        self._likelihood = GateLikelihood(channels, inputs, likelihoods)
        self._curvatures = np.array([o.fit.profile.optimum.curvature[o.row] for o in outputs])
        self.maximum = Maximum(Problem(channels, self._likelihood, self._likelihood.records), start)
        self._observable = target / channels.rows  # the process fidelity is this, plus 1 / d^2

        flat = self._flat_directions()
        self.is_complete = not flat.size
        self._is_determined = np.linalg.norm(target @ flat) <= 1e-6 * np.linalg.norm(target)

        self._output_errors = self._errors_of_outputs()
        gaussian, one_sided = (self._likelihood.pulled_back(each) for each in self._output_errors)
        followed = min(each.fit.errors.followed if each.fit.errors else 0 for each in outputs)
        self.errors = CalibrationErrors(gaussian[None], one_sided[None], followed)

    def budget(self, miss: float, scatters: Mapping[str, Scatter]) -> ErrorBudget:
        """Return its budget, with the bounded errors of every output."""
        budget = ErrorBudget(self, miss, scatters)
        for k, output in enumerate(self._outputs):
            for source, displacements, _ in output.bounded:
                gradients = np.zeros((displacements.shape[1], *self._curvatures.shape[:2]))
                gradients[:, k] = displacements[0] @ self._curvatures[k]
                budget.allow_for(source, self._likelihood.pulled_back(gradients)[None])
        return budget

    def intervals(self, miss: float) -> Intervals:
        return self._intervals(self.maximum, miss)

    def marginal_intervals(self, miss: float) -> Intervals:
        assert self.errors is not None
        best = self.maximum
        wider = Marginalised(best.vector, best.shape, self.errors.gaussian[0])
        problem = Problem(self._channels, wider, self._likelihood.records)
        return self._intervals(Maximum(problem, best.warm), miss)

    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        of_process = changes @ self.maximum.response(self._observable)
        shifts = of_process[..., None] * np.ptp(self.ends, axis=0)
        return shifts, shifts

    def responses(self) -> Reals:
        """Return (outputs, D): how the fidelity moves along each of an output's `error_axes`."""
        response = self.maximum.response(self._observable)
        # The change of each output that goes with this change of the gate.
        moves = self._likelihood.outputs(response) - self._likelihood.outputs(0 * response)
        axes = np.array([each.fit.profile.error_axes[each.row] for each in self._outputs])
        return np.asarray(np.einsum("kd,kde,kef->kf", moves, self._curvatures, axes))

    def is_misfit(self) -> bool:
        """Hold the gate's likelihood against that of a free state for each input."""
        basis = self._channels.basis
        free = 0.0
        for *_, fit, row, _ in self._outputs:
            free += shape_at(fit.profile.likelihoods[row], fit.profile.maxima[row])[0]
        sigmas = float(anytime_sigmas(max(self._likelihood.records, 200), FALSE_ALARMS))
        chance = chdtri(len(self._outputs) * (basis.size - 1), erfc(sigmas / 2**0.5))
        # The calibration may have moved the outputs too, by so many of their sigmas.
        axes = free_axes(basis, self._curvatures)
        gaussian, one_sided = (np.einsum("kli,lij->klj", g, axes) for g in self._output_errors)
        moved = 3 * np.linalg.norm(gaussian) + np.linalg.norm(one_sided)
        return bool(2 * (free - self.maximum.shape.value) > (chance**0.5 + moved) ** 2)

    def _errors_of_outputs(self) -> tuple[Reals, Reals]:
        """Return how each error, and each alternative, changes the gradients: (k, inputs, D)."""
        known = [
            output.fit.errors.of_row(output.row) for output in self._outputs if output.fit.errors
        ]
        if len(known) < len(self._outputs):
            nothing = np.zeros((0, *self._curvatures.shape[:2]))
            return nothing, nothing
        gaussian = np.stack([each.gaussian[0] for each in known], axis=1)
        transfer = self._channels.to_states @ self._channels.transfer(self.maximum.vector)
        for k, output in enumerate(self._outputs):
            moved = output.input_errors @ self._channels.to_states @ transfer.T
            gaussian[: len(moved), k] -= moved @ self._curvatures[k]
        one_sided = np.stack([each.one_sided[0] for each in known], axis=1)
        return gaussian, np.einsum("lij,klj->kli", self._curvatures, one_sided)

    def _flat_directions(self) -> Reals:
        """Return the changes of the gate that neither the records nor positivity hold back."""
        channels = self._channels
        costs, kets = np.linalg.eigh(self.maximum.multiplier)
        empty = (kets * (costs > FIRMLY_EMPTY)) @ dagger(kets)
        information = self.maximum.shape.curvature / self._likelihood.records
        information = information + channels.weighted_norm(empty, np.ones(channels.rows))
        least = max(1e-12, 1e-14 * information.trace())
        try:  # which takes a tenth of the time, and as a rule shows that there are none
            np.linalg.cholesky(information - least * np.eye(len(information)))
        except np.linalg.LinAlgError:
            stiffness, axes = np.linalg.eigh(information)
            return axes[:, stiffness < least]
        return information[:, :0]

    def _intervals(self, maximum: Maximum, miss: float) -> Intervals:
        """The average gate fidelity is (d F + 1) / (d + 1), for the process fidelity F."""
        value = np.nan
        sigma = np.nan
        low = 0.0
        high = 1.0
        if self._is_determined:
            value, sigma, low, high = self._process_fidelity(maximum, miss)
        floors = self.ends[:1]
        scales = self.ends[1:] - floors
        return Intervals(
            value=floors + scales * value,
            sigma=scales * sigma,
            low=floors + scales * low,
            high=floors + scales * high,
            determined=np.full((1, 2), self._is_determined),
        )

    def _process_fidelity(self, maximum: Maximum, miss: float) -> tuple[float, float, float, float]:
        observable = self._observable
        offset = 1 / self._channels.rows
        value = float(np.clip(offset + observable @ maximum.vector, 0, 1))
        sigma = float(observable @ maximum.response(observable)) ** 0.5
        low = offset - maximum.upper_bound(-observable, offset, miss)
        high = 1.0
        if not maximum.allows(observable * self._channels.rows, miss):
            high = offset + maximum.upper_bound(observable, 1 - offset, miss)
        # As for a state, the interval also holds the Gaussian one.
        plain = float(chdtri(1, miss)) ** 0.5 * sigma
        return value, sigma, max(min(low, value - plain), 0.0), min(max(high, value + plain), 1.0)
