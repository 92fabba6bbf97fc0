"""A Kalman filter in which each parameter makes a random walk, at a rate that is learnt.

For each parameter that drifts, trial filters run at a grid of rates. Their evidence weighs the
rates, and the filter itself takes the weighted mean. All is in units of the parameters' scales.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Flags, Reals

# The variance that one record adds: from none in any run, to 1% within a hundred records.
_RATES = np.geomspace(1e-16, 1e-6, 14)
_LEAST_LOG_WEIGHT = -25.0  # no rate is ruled out for good, since a quiet apparatus may wake


class Evidence(NamedTuple):
    """log L = score . x - x . information . x / 2, where x is the parameters less `centre`."""

    centre: Reals
    score: Reals
    information: Reals

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count), np.zeros((count, count)))


class Link(NamedTuple):
    """A block's parameters given those of the next: offset + gain @ next, plus Gaussian noise.

    No later record changes this, so the past needs no more than its links.
    """

    offset: Reals
    gain: Reals
    noise: Reals  # its covariance

    @classmethod
    def same(cls, count: int) -> Self:
        return cls(np.zeros(count), np.eye(count), np.zeros((count, count)))


def updated(means: Reals, covariances: Reals, evidence: Evidence) -> tuple[Reals, Reals, Reals]:
    """Return the posteriors of any number of Gaussian priors, and each one's log-evidence."""
    centre, score, information = evidence
    gaps = means - centre
    pulls = score - gaps @ information
    spreads = np.eye(len(centre)) + covariances @ information
    narrower = np.linalg.solve(spreads, covariances)
    narrower = (narrower + narrower.swapaxes(-1, -2)) / 2
    steps = (narrower @ pulls[..., None])[..., 0]
    twice_log = (gaps * (score + pulls) + pulls * steps).sum(axis=-1) - np.linalg.slogdet(spreads)[
        1
    ]
    return means + steps, narrower, twice_log / 2


@dataclass(frozen=True)
class Walk:
    """What is known of the parameters in the latest block."""

    mean: Reals
    covariance: Reals
    drifts: Flags
    # The axes are the drifting parameter whose rate is tried, and that rate.
    trial_means: Reals
    trial_covariances: Reals
    log_weights: Reals

    @classmethod
    def begin(cls, variances: Reals, drifts: Flags) -> Self:
        trials = int(drifts.sum()), len(_RATES)
        covariance = np.diag(variances)
        return cls(
            mean=np.zeros(len(drifts)),
            covariance=covariance,
            drifts=drifts,
            trial_means=np.zeros((*trials, len(drifts))),
            trial_covariances=np.tile(covariance, (*trials, 1, 1)),
            log_weights=np.zeros(trials),
        )

    @property
    def rates(self) -> Reals:
        """The variance that one record adds to each parameter."""
        weights = np.exp(self.log_weights)
        rates = np.zeros(len(self.drifts))
        rates[self.drifts] = weights @ _RATES / weights.sum(axis=1)
        return rates

    def step(self, records: float, jump: Reals, evidence: Evidence) -> tuple[Self, Link]:
        """Go on by so many `records`, and by a `jump` of these variances, to a block's evidence."""
        tried = self._after_trials(records, jump, evidence)
        added = np.diag(records * tried.rates + jump)
        predicted = self.covariance + added
        mean, covariance, _ = updated(self.mean, predicted, evidence)
        forgotten = np.linalg.solve(predicted, added).T
        link = Link(forgotten @ self.mean, np.eye(len(mean)) - forgotten, added - forgotten @ added)
        return replace(tried, mean=mean, covariance=covariance), link

    def _after_trials(self, records: float, jump: Reals, evidence: Evidence) -> Self:
        if not self.drifts.any():
            return self
        identity = np.eye(len(self.drifts))
        is_tried = identity[self.drifts, None].astype(bool)
        added = records * np.where(is_tried, _RATES[:, None], self.rates) + jump
        predicted = self.trial_covariances + added[..., None] * identity
        means, covariances, logs = updated(self.trial_means, predicted, evidence)
        logs = logs + self.log_weights
        logs = np.maximum(logs - logs.max(axis=1, keepdims=True), _LEAST_LOG_WEIGHT)
        return replace(self, trial_means=means, trial_covariances=covariances, log_weights=logs)
