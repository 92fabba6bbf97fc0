"""From the summaries of all start times to an `Estimate` with its confidence tube."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from livetomo.arrays import Array, Flags, Reals
from livetomo.basis import Basis
from livetomo.estimation.estimate import Estimate, Notice, Tube
from livetomo.estimation.likelihood import Likelihood
from livetomo.estimation.optimum import Optimum
from livetomo.estimation.profile import upper_bounds
from livetomo.estimation.summary import Summary
from livetomo.estimation.variance import is_determined, sigma_ml


class Estimator:
    """Knows what to report: the observables, the start times and the confidence level."""

    def __init__(
        self, basis: Basis, observables: Mapping[str, Array], times: Sequence[float], level: float
    ) -> None:
        self._basis = basis
        self._names = list(observables)
        self._observables = basis.vectors(np.array(list(observables.values())))
        spectra = np.linalg.eigvalsh(basis.matrices(self._observables))
        self._floors, self._ceilings = spectra[:, 0], spectra[:, -1]
        self._times = np.array(times, dtype=float)
        self._level = level
        self._sigmas = NormalDist().inv_cdf((1 + level) / 2)

    def estimate(self, summaries: Sequence[Summary]) -> Estimate:
        """Return the estimate from one summary for each start time."""
        basis, count = self._basis, len(summaries)
        likelihoods = [summary.likelihood() for summary in summaries]
        records = int(likelihoods[0].records)
        shape = (count, len(self._names))
        value, sigma, determined = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        low, high = np.tile(self._floors, (count, 1)), np.tile(self._ceilings, (count, 1))
        states = np.tile(basis.identity / basis.dimension, (count, 1))
        rank, certificate = np.full(count, basis.dimension), np.zeros(count)
        if records:
            maxima = np.array([summary.maximum() for summary in summaries])
            optimum = Optimum.settle(basis, likelihoods, maxima)
            states, certificate = optimum.state, optimum.certificate()
            rank = optimum.in_range.sum(axis=-1)
            value = np.clip(states @ self._observables.T, low, high)
            sigma = sigma_ml(optimum, self._observables)
            determined = is_determined(optimum, self._observables)
            below, above = self._profile(likelihoods, maxima, sigma, determined)
            # Near a pure state either interval alone covers too little; their union does not.
            low = np.maximum(low, np.minimum(below, value - self._sigmas * sigma))
            high = np.minimum(high, np.maximum(above, value + self._sigmas * sigma))
        value, sigma = np.where(determined, value, np.nan), np.where(determined, sigma, np.nan)
        return Estimate(
            times=self._times.copy(),
            rho=basis.matrices(states),
            observables={
                name: Tube(value[:, m], sigma[:, m], low[:, m], high[:, m])
                for m, name in enumerate(self._names)
            },
            rank=rank,
            certificate=certificate,
            level=self._level,
            records=records,
            warnings=self._unobservable(determined, records),
        )

    def _profile(
        self, likelihoods: Sequence[Likelihood], maxima: Reals, sigma: Reals, determined: Flags
    ) -> tuple[Reals, Reals]:
        """Return the lower and upper profile-likelihood bounds, each (times, observables)."""
        signed = np.concatenate([self._observables, -self._observables])
        ceilings = np.concatenate([self._ceilings, -self._floors])
        one_record = (self._ceilings - self._floors) / likelihoods[0].records
        guesses = self._sigmas * np.maximum(sigma, one_record)
        wanted = determined & (one_record > 0)
        guesses = np.tile(np.where(wanted, guesses, np.inf), 2)  # infinity asks for no search
        fall = self._sigmas**2 / 2
        bounds = np.array(
            [
                upper_bounds(likelihood, state, signed, ceilings, guess, fall)
                for likelihood, state, guess in zip(likelihoods, maxima, guesses, strict=True)
            ]
        )
        above, below = np.split(bounds, 2, axis=1)
        return -below, above

    def _unobservable(self, determined: Flags, records: int) -> tuple[Notice, ...]:
        names = [name for name, row in zip(self._names, determined.T, strict=True) if not row.all()]
        if not names:
            return ()
        where = " at some start times" if determined[:, ~determined.all(axis=0)].any() else ""
        remedy = (
            "More records are needed."
            if records < self._basis.size
            else "That takes a measurement along another axis, such as after a rotation."
        )
        message = f"The records do not determine {', '.join(names)}{where}. {remedy}"
        return (Notice("unobservable", message),)
