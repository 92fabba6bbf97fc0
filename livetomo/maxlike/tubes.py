"""Values, sigma_ML and confidence bounds of observables, from likelihoods and their maxima."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.core.arrays import Complexes, Flags, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood
from livetomo.maxlike.optimum import Optimum
from livetomo.maxlike.profile import upper_bounds
from livetomo.maxlike.variance import error_axes, is_determined, sigma_ml

_RATIO_STEPS = 4


class Intervals(NamedTuple):
    """The confidence intervals of some observables. Each array is (rows, observables)."""

    value: Reals
    sigma: Reals
    low: Reals
    high: Reals
    determined: Flags

    @classmethod
    def joined(
        cls, parts: Sequence["Intervals"], names: list[str], wanted: Sequence[str]
    ) -> "Intervals":
        """Return the `wanted` columns of several parts, whose columns have these `names`."""
        columns = list(map(names.index, wanted))
        return cls(*(np.hstack(each)[:, columns] for each in zip(*parts, strict=True)))


@lru_cache(maxsize=16)
def _falls(size: int, miss: float) -> Reals:
    """Return half the chi-square quantile for 0 to `size` + 1 degrees of freedom."""
    return np.append(0.0, chdtri(np.arange(1, size + 2), miss) / 2)


def spectrum_ends(basis: Basis, observables: Reals) -> tuple[Reals, Reals]:
    spectra = np.asarray(np.linalg.eigvalsh(basis.matrices(observables)), dtype=float)
    return spectra[:, 0], spectra[:, -1]


class ProfileLikelihood:
    """The maxima of one likelihood for each start time.

    With an `acceptance` G, the likelihood is of the state G^1/2 rho G^1/2, normalised. What is
    reported is always about rho.
    """

    def __init__(
        self,
        basis: Basis,
        likelihoods: Sequence[Likelihood],
        maxima: Reals,
        acceptance: Complexes | None = None,
    ) -> None:
        self.likelihoods = likelihoods
        self.maxima = maxima
        self._acceptance = acceptance
        self.optimum = Optimum.settle(basis, likelihoods, maxima)
        self.error_axes = error_axes(self.optimum)
        self.basis = basis
        self._back = None
        if acceptance is not None:
            scales, axes = np.linalg.eigh(acceptance)
            shrink = axes / np.sqrt(scales / scales[-1]) @ axes.conj().T
            self._back = basis.superoperator(lambda x: shrink @ x @ shrink)

    def of(self, likelihoods: Sequence[Likelihood], maxima: Reals) -> "ProfileLikelihood":
        """Return the profile of other likelihoods of the same system."""
        return ProfileLikelihood(self.basis, likelihoods, maxima, self._acceptance)

    def states(self) -> Reals:
        """Return rho_ML at each start time, as vectors."""
        return self.physical(self.optimum.state)

    def physical(self, states: Reals) -> Reals:
        """Turn states (..., D) of the likelihood into those that are reported."""
        if self._back is None:
            return states
        states = states @ self._back
        return np.asarray(states / (states @ self.basis.identity)[..., None])

    def pulled_back(self, gradient: Reals, state: Reals) -> Reals:
        """Turn a gradient at the `physical` state into one at the likelihood's `state`."""
        if self._back is None:
            return gradient
        shifted = gradient - gradient @ self.physical(state) * self.basis.identity
        return np.asarray(shifted @ self._back / (state @ self._back @ self.basis.identity))

    def extreme(self, time: int, observable: Reals, miss: float) -> tuple[float, Reals]:
        """Return the upper bound of an observable of the likelihood's state, and where it lies."""
        likelihood = self.likelihoods[time]
        falls = _falls(self.basis.size, miss)
        floors, ceilings = spectrum_ends(self.basis, observable[None])
        sigma = np.linalg.norm(observable @ self.error_axes[time])
        guesses = np.sqrt(2 * falls[1]) * np.maximum(
            sigma, (ceilings - floors) / likelihood.records
        )
        guesses[ceilings - floors < 1e-14] = np.inf
        bounds, states = upper_bounds(
            likelihood, self.maxima[time], observable[None].copy(), ceilings.copy(), guesses, falls
        )
        return float(bounds[0]), states[0]

    def linearised(self, observables: Reals) -> Reals:
        """Return observables of the likelihood's state that vary as these do, near the maximum."""
        if self._back is None:
            return observables
        return self._excess(observables, observables @ self.states()[0])

    def intervals(self, observables: Reals, miss: float) -> Intervals:
        """Return intervals that fail to hold the truth with probability `miss`."""
        floors, ceilings = spectrum_ends(self.basis, observables)
        value = np.clip(self.states() @ observables.T, floors, ceilings)
        linear = self.linearised(observables)
        sigma = sigma_ml(self.error_axes, linear)
        determined = is_determined(self.optimum, linear)
        falls = _falls(self.basis.size, miss)
        sigmas = np.sqrt(2 * falls[1])
        one_record = (ceilings - floors) / self.optimum.records
        wanted = determined & (one_record > 0)
        guesses = np.where(wanted, sigmas * np.maximum(sigma, one_record), np.inf)
        # A lower bound is minus the upper bound of minus the observable.
        signed = np.concatenate([observables, -observables])
        guesses = np.tile(guesses, 2)
        if self._back is None:
            bounds = self._upper_bounds(signed, np.concatenate([ceilings, -floors]), guesses, falls)
        else:
            bounds = self._upper_bounds_of_ratios(signed, guesses, falls)
        above, below = np.split(bounds, 2, axis=1)
        # The tube holds the paper's interval: near pure states each covers what the other misses.
        low = np.where(determined, np.minimum(-below, value - sigmas * sigma), floors)
        high = np.where(determined, np.maximum(above, value + sigmas * sigma), ceilings)
        return Intervals(
            value, sigma, np.maximum(low, floors), np.minimum(high, ceilings), determined
        )

    def _upper_bounds(self, signed: Reals, ceilings: Reals, guesses: Reals, falls: Reals) -> Reals:
        """A guess of infinity asks for no search."""
        times = zip(self.likelihoods, self.maxima, guesses, strict=True)
        return np.array(
            [upper_bounds(f, r, signed, ceilings, guess, falls)[0] for f, r, guess in times]
        )

    def _excess(self, observables: Reals, values: Reals) -> Reals:
        """Return operators whose mean is above zero where Tr(rho A) is above the value."""
        assert self._back is not None
        shifted = (observables - np.outer(values, self.basis.identity)) @ self._back
        return np.asarray(shifted / (self.optimum.state[0] @ self._back @ self.basis.identity))

    def _upper_bounds_of_ratios(self, signed: Reals, guesses: Reals, falls: Reals) -> Reals:
        """Find, by the secant method, the value whose excess has the upper bound zero."""
        values = signed @ self.states()[0]
        slope = np.ones(len(signed))
        ceilings = spectrum_ends(self.basis, signed)[1]
        previous = None
        for _ in range(_RATIO_STEPS):
            excess = self._excess(signed, values)
            tops = spectrum_ends(self.basis, excess)[1]
            attained = self._upper_bounds(excess, tops, guesses, falls)[0]
            if previous is not None:
                moved = values - previous[0]
                has_moved = np.abs(moved) > 0.05 * guesses[0]
                secant = (previous[1] - attained) / np.where(has_moved, moved, 1.0)
                slope = np.where(has_moved & (secant > 0), secant, slope)
            previous = (values, attained)
            values = np.minimum(values + attained / slope, ceilings)
        return values[None]
