"""Where to begin the fit of a curve: least squares on a grid of what is not linear."""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Integers, Reals

_OVERSAMPLING = 5  # frequencies within the width of one line
_PERIODS_FOR_A_POINT = 2.5  # the most that are sought, where steps are uneven
_MOST_PRODUCTS = 20_000_000  # of frequencies and points
_PRODUCTS_AT_ONCE = 1_000_000
_EVEN = 0.01  # of a step
_MOST_STARTS = 6
_PROMISING = 0.6  # of the best start's gain
_MOST_CENTRES = 200


class Samples(NamedTuple):
    """Values with their weights, at swept values that rise."""

    x: Reals
    y: Reals
    weights: Reals

    @property
    def span(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def least_step(self) -> float:
        return float(np.diff(self.x).min())

    @property
    def lattice(self) -> float | None:
        """The step of which all others are multiples, if there is one."""
        step = self.span / round(self.span / self.least_step)
        places = (self.x - self.x[0]) / step
        return step if np.abs(places - places.round()).max() < _EVEN else None

    def mean(self, values: Reals) -> Reals:
        return np.asarray(values @ self.weights / self.weights.sum())


class Band(NamedTuple):
    """The frequencies that are searched."""

    low: float
    high: float
    step: float | None  # of an even sweep, for which each other frequency is an alias of these

    @classmethod
    def of(cls, samples: Samples, expected: float | None) -> "Band":
        count = len(samples.x)
        periods = min(_PERIODS_FOR_A_POINT * count, _MOST_PRODUCTS / count / _OVERSAMPLING)
        width = periods / samples.span
        step = samples.lattice
        if step and 0.5 / step <= width:
            zone = np.floor((expected or 0) * 2 * step)
            return cls(zone / 2 / step, (zone + 1) / 2 / step, step)
        low = max((expected or 0) - width / 2, 0.0)
        return cls(low, low + width, None)


def decays(samples: Samples) -> Reals:
    """Return rows of amplitude, rate and offset."""
    x = samples.x
    rates = np.geomspace(0.01 / samples.span, 3 / samples.least_step, 50)
    gains, sizes, offsets = _regression(samples, np.exp(-np.outer(rates, x - x[0])))
    best = _peaks(gains)
    return np.array([sizes * np.exp(np.minimum(rates * x[0], 200)), rates, offsets]).T[best]


def peaks(samples: Samples) -> Reals:
    """Return rows of amplitude, centre, width and offset."""
    x = samples.x
    centres = x[:: -(-len(x) // _MOST_CENTRES)]
    widths = np.geomspace(np.median(np.diff(centres)), 2 * samples.span, 10)
    gaps = (2 * (x - centres[:, None])) ** 2
    fits = np.array([_regression(samples, 1 / (1 + gaps / width**2)) for width in widths])
    gains, sizes, offsets = fits.swapaxes(0, 1)
    best = _peaks(gains.max(axis=0))
    at = gains.argmax(axis=0)[best], best
    return np.array([sizes[at], centres[best], widths[at[0]], offsets[at]]).T


def oscillations(samples: Samples, band: Band, rates: Reals) -> Reals:
    """Return rows of amplitude, rate, frequency, phase and offset."""
    count = max(int((band.high - band.low) * samples.span * _OVERSAMPLING), 8)
    frequencies = band.low + (np.arange(count) + 0.5) * (band.high - band.low) / count
    parts = np.array_split(frequencies, 1 + count * len(samples.x) // _PRODUCTS_AT_ONCE)
    fits = np.concatenate([_periodogram(samples, part, rates) for part in parts], axis=1)
    best = _peaks(fits[0].max(axis=1))
    which = fits[0].argmax(axis=1)[best]
    _, cosine, sine, offsets = fits[:, best, which]
    first = samples.x[0]
    amplitudes = np.hypot(cosine, sine) * np.exp(np.minimum(rates[which] * first, 200))
    phases = np.arctan2(-sine, cosine) - 2 * np.pi * frequencies[best] * first
    return np.array([amplitudes, rates[which], frequencies[best], phases, offsets]).T


def _periodogram(samples: Samples, frequencies: Reals, rates: Reals) -> Reals:
    """Return (the gain, the sizes of cosine and sine, and the offset; frequencies; rates)."""
    x = samples.x - samples.x[0]
    shares = (samples.weights / samples.weights.sum())[:, None]
    level = samples.mean(samples.y)
    envelopes = np.exp(-np.outer(x, rates))
    turns = np.exp(2j * np.pi * np.outer(frequencies, x))
    means = turns @ (shares * envelopes)
    overlaps = turns @ (shares * envelopes * (samples.y - level)[:, None])
    doubled = turns**2 @ (shares * envelopes**2) - means**2
    power = (shares * envelopes**2).sum(axis=0) * (1 + 1e-9) - np.abs(means) ** 2
    determinant = np.maximum(power**2 - np.abs(doubled) ** 2, 1e-300)
    sizes = 2 * (power * overlaps - doubled * overlaps.conj()) / determinant
    gains = (sizes * overlaps.conj()).real
    return np.array([gains, sizes.real, sizes.imag, level - (sizes * means.conj()).real])


def _regression(samples: Samples, columns: Reals) -> tuple[Reals, Reals, Reals]:
    """Fit each column with an offset. Return what that gains, its size and the offset."""
    level = samples.mean(samples.y)
    means = samples.mean(columns)
    centred = columns - means[:, None]
    overlaps = samples.mean(centred * (samples.y - level))
    sizes = overlaps / np.maximum(samples.mean(centred**2), 1e-300)
    return sizes * overlaps, sizes, level - sizes * means


def _peaks(gains: Reals) -> Integers:
    """Return the promising local maxima, the best first."""
    padded = np.pad(np.nan_to_num(gains), 1, constant_values=-np.inf)
    gains = padded[1:-1]
    (found,) = np.nonzero((gains > padded[:-2]) & (gains >= padded[2:]))
    found = found[np.argsort(-gains[found], kind="stable")][:_MOST_STARTS]
    return found[: max(np.count_nonzero(gains[found] >= _PROMISING * gains.max()), 1)]
