"""Which settings the next shots should have, for the goal to be reached soonest.

A shot with the setting s brings the Fisher information F_s. With shares w, an observable a has the
variance a . (sum w_s F_s)^-1 a, which is convex in w, and least where no setting would lower it
faster than another.
"""

from functools import cached_property
from itertools import product

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.estimation.effects.filtering import ModelFilter
from livetomo.estimation.effects.fit import EffectFit
from livetomo.maxlike.functions import StateFunction
from livetomo.maxlike.solver import with_full_rank
from livetomo.results.answers import Advice

FOR_THE_CHECKS = 0.1  # of all shots, shared equally whatever the goal
FIRST_SHOTS = 30  # for each setting, before the estimate is trusted to choose
_MAX_NUMBERS = 10_000_000  # in the information of all settings
_SIMULATED = 400  # shots for each setting
_RENEWAL = 1.1  # the growth in shots after which the shares are found anew
_STEPS = 60


class EffectAdviser:
    """Advice for any goal, from the information in simulated shots of each setting."""

    def __init__(self, config: Config, model_filter: ModelFilter) -> None:
        self._config = config
        self._filter = model_filter.adjoint
        choices = config.model.choices
        self._settings = [
            dict(zip(choices, each, strict=True)) for each in product(*choices.values())
        ]
        self._latest: Advice | None = None
        self._latest_rule: StopRule | None = None
        self._latest_shots = 0.0

    def advice(self, rule: StopRule, fit: EffectFit | None) -> Advice | None:
        basis = self._config.model.basis
        count = len(self._settings)
        if not rule or count < 2 or count * basis.size**2 > _MAX_NUMBERS or not self._effects:
            return None
        if fit is None or fit.shots < FIRST_SHOTS * count:
            return Advice(self._settings, np.full(count, 1 / count))
        if self._latest_rule is not rule or fit.shots > _RENEWAL * self._latest_shots:
            state = with_full_rank(
                basis, fit.profile.optimum.state[self._config.focus], fit.shots**0.5
            )
            shares = best_shares(self._information(state), self._aims(rule, state))
            self._latest = Advice(self._settings, shares)
            self._latest_rule = rule
            self._latest_shots = fit.shots
        return self._latest

    @cached_property
    def _effects(self) -> list[tuple[Reals, Reals]]:
        """For each setting, the effects of simulated shots of the mixed state, with their shares.

        In that state no outcome is rare, so they serve for any other.
        """
        model = self._config.model
        if set(model.required_settings) - {*model.choices, "final"}:
            return []
        rng = np.random.default_rng(0)
        found = []
        states = np.tile(model.basis.identity / model.basis.dimension, (_SIMULATED, 1))
        try:
            apparatus = model.sampler.apparatus({})
            for choice in self._settings:
                settings = {
                    n: np.full(_SIMULATED, model.choices[n].index(v)) for n, v in choice.items()
                }
                records = model.with_heralds(rng, apparatus.simulate(rng, states.copy(), settings))
                filtered = self._filter.apply(model.conform(Batch(records, None, settings)))
                effects, weights = filtered.keep(filtered.usable)
                distinct, which = np.unique(
                    effects[self._config.focus][:, weights > 0], axis=1, return_inverse=True
                )
                found.append(
                    (distinct, np.bincount(which.ravel(), weights[weights > 0]) / weights.sum())
                )
        except ConfigError:  # what cannot be simulated gets no advice
            return []
        return found

    def _information(self, state: Reals) -> Reals:
        basis = self._config.model.basis
        each = [(e * (basis.dimension * shares / (state @ e))) @ e.T for e, shares in self._effects]
        return np.asarray(basis.traceless @ np.array(each) @ basis.traceless)

    def _aims(self, rule: StopRule, state: Reals) -> Reals:
        """Return the goal's observables, each over the half-width that it is to reach."""
        basis = self._config.model.basis
        aims = []
        for name, width in rule.widths_to_reach.items():
            a = self._config.observables[name]
            a = a.gradient(basis.matrices(state)) if isinstance(a, StateFunction) else a
            aims.append(basis.traceless @ basis.vectors(a) / width)
        return np.array(aims)


def best_shares(information: Reals, aims: Reals) -> Reals:
    """Lower the largest variance, by multiplying each share with the root of what it gains."""
    count, size = information.shape[:2]
    free = shares = np.full(count, 1 / count)
    ridge = 1e-9 * np.abs(information).max() * np.eye(size)
    stress = np.ones(len(aims))
    for _ in range(_STEPS):
        pulls = np.linalg.solve(np.tensordot(shares, information, axes=1) + ridge, aims.T)
        variances = (aims.T * pulls).sum(axis=0)
        gains = ((information @ pulls) * pulls).sum(axis=1) @ stress
        if not gains.max() > 0:
            break
        stress *= np.sqrt(variances / variances.max()) / stress.max()
        free = free * np.sqrt(gains.clip(0) / gains.max())
        free /= free.sum()
        shares = FOR_THE_CHECKS / count + (1 - FOR_THE_CHECKS) * free
    return shares
