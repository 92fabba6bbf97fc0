"""Neyman's shares: each basis gets shots in proportion to the spread of its scores."""

from collections.abc import Mapping

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Reals
from livetomo.estimation.counts.fit import CountFit
from livetomo.estimation.effects.advice import FIRST_SHOTS, FOR_THE_CHECKS
from livetomo.maxlike.functions import StateFunction
from livetomo.results.answers import Advice


class CountAdviser:
    """Advice for a goal on linear observables, where there is one setting to choose."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def advice(self, rule: StopRule, fit: CountFit | None) -> Advice | None:
        choices = self._config.model.choices
        aims = rule.widths_to_reach
        are_linear = not any(isinstance(self._config.observables[k], StateFunction) for k in aims)
        if not aims or not are_linear or len(choices) != 1:
            return None
        ((setting, names),) = choices.items()
        shares = np.full(len(names), 1 / len(names))
        if fit and (spreads := _spreads(fit, aims, len(names))).any():
            shares = FOR_THE_CHECKS * shares + (1 - FOR_THE_CHECKS) * spreads / spreads.sum()
        return Advice([{setting: name} for name in names], shares)


def _spreads(fit: CountFit, aims: Mapping[str, float], bases: int) -> Reals:
    """Return the spread of one shot's scores in each basis, or zeros while too little is known."""
    fitted = fit.fitted
    variances = np.zeros(bases)
    has_scores = aims.keys() <= fit.linear.bounds.keys()
    if not has_scores or len(fitted.shots) < bases or fitted.shots.min() < FIRST_SHOTS:
        return variances
    chances = fitted.counts + fitted.probabilities + 1 / fitted.counts.shape[1]
    chances /= chances.sum(axis=1, keepdims=True)
    for name, width in aims.items():
        cells = fit.linear.bounds[name].below.cells / width
        own = (cells**2 * chances).sum(axis=1) - (cells * chances).sum(axis=1) ** 2
        variances[fit.keys.real.astype(int)] += own.clip(0)
    return np.sqrt(variances)
