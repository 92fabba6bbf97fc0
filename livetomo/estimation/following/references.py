"""A reference: shots whose state is known, but for how often their preparation fails."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maxlike
from livetomo.measurement.model import Model

WORST_PREPARATION = 0.35  # the share of failures beyond which shots are not of their state
_USUAL_FAILURES = 0.02
_LEAST_SHARE = 1e-3
_REMEMBERED_SHOTS = 20.0  # as how many shots the earlier blocks count, in the fit to a new one

Preparations: TypeAlias = Mapping[str, Reals]  # by label: the share of each of its `states`


class Reference(NamedTuple):
    """The state that was meant, and after it those that a failed preparation may give."""

    states: Reals  # (1 or d, D), at the step from which the records are read

    @classmethod
    def of(cls, state: Reals, model: Model, start: int) -> Self:
        basis = model.basis
        populations, kets = np.linalg.eigh(basis.matrices(state))
        states = state[None]
        if model.electronics.preparations_may_fail and populations[-1] > 1 - 1e-9:
            kets = kets.T[::-1]
            states = basis.vectors(kets[:, :, None] * kets[:, None].conj())
        for step in range(start):
            states = states @ model.system.unread(step).T
        return cls(states)

    @property
    def usual_shares(self) -> Reals:
        failures = np.full(len(self.states) - 1, _USUAL_FAILURES)
        return np.append(1 - failures.sum(), failures)

    @property
    def failures(self) -> Reals:
        """The change of the state for each way to fail."""
        return self.states[1:] - self.states[0]

    def fit(self, effects: Reals, weights: Reals, earlier: Reals) -> Reals:
        """Return the likeliest shares. Where the shots cannot tell, the `earlier` ones stay."""
        count = len(self.states)
        if count == 1:
            return earlier
        by_state = np.hstack([np.maximum(self.states @ effects, 0.0), np.eye(count)])
        likelihood = exact(by_state, np.append(weights, _REMEMBERED_SHOTS * earlier), count)
        failures = np.maximum(maxlike(likelihood, np.full(count, 1 / count))[1:], _LEAST_SHARE)
        failures *= min(WORST_PREPARATION / failures.sum(), 1.0)
        return np.append(1 - failures.sum(), failures)

    def log_prior(self, shares: Reals, earlier: Reals) -> float:
        return float(_REMEMBERED_SHOTS * earlier @ np.log(shares))

    def prior_information(self, shares: Reals) -> Reals:
        return np.asarray(_REMEMBERED_SHOTS * (np.diag(1 / shares[1:]) + 1 / shares[0]))
