"""The electronics between the ideal signal and the digitiser: a filter, and noise added after it.

Times are in samples. The ideal record y has white noise of unit density, and the filter has the
gain one at zero frequency. Each noise is given by its density at zero frequency.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from livetomo.core.arrays import Array, Integers, Reals

_FORGOTTEN = 16.0  # time constants, after which a pole has forgotten its input
_LEAST_RATIO = 1.004  # of two time constants; partial fractions need distinct ones


@dataclass(frozen=True)
class Chain:
    time_constants: Reals = field(default_factory=lambda: np.zeros(0))  # of the poles
    taps: Reals = field(default_factory=lambda: np.ones(1))  # a measured response; they sum to 1
    tap_spacing: float = 1.0
    white: float = 0.0
    coloured: Reals = field(default_factory=lambda: np.zeros(0))  # of Lorentzian noises
    coloured_times: Reals = field(default_factory=lambda: np.zeros(0))
    offset_variance: float = 0.0  # of an offset that is new in each record

    @property
    def is_filtered(self) -> bool:
        return bool(len(self.time_constants) or len(self.taps) > 1)

    @property
    def is_white(self) -> bool:
        return not (self.is_filtered or self.coloured.any() or self.offset_variance)

    @property
    def noise_factor(self) -> float:
        """By how much the added noise lowers the efficiency at zero frequency."""
        return float(1 + self.white + self.coloured.sum())

    @property
    def memory(self) -> float:
        """For how long the filter's output depends on an instant of its input."""
        return float(_FORGOTTEN * self.time_constants.sum() + self._delays[-1])

    def weights(self, begins: Reals, ends: Reals, edges: Reals) -> Reals:
        """Return how much the mean of y between successive `edges` adds to each window.

        A window is the output's integral from a begin to an end, over the root of its length.
        """
        is_near = (edges[1:] > begins[:, None] - self.memory) & (edges[:-1] < ends[:, None])
        window, cell = np.nonzero(is_near)
        ramps = self._ramp(
            np.array([ends[window], begins[window]])[:, None] - [edges[cell], edges[cell + 1]]
        )
        weights = np.zeros(is_near.shape)
        weights[window, cell] = ramps[0, 0] - ramps[0, 1] - ramps[1, 0] + ramps[1, 1]
        return np.asarray(weights / np.sqrt(ends - begins)[:, None])

    def covariance(self, begins: Reals, ends: Reals, rows: slice | None = None) -> Reals:
        """Return the covariance of the windows, or some `rows` of it, when there is no signal."""
        if rows is None and len(begins) > 1 and np.ptp(np.diff([begins, ends])) < 1e-9:
            return np.asarray(toeplitz(self.covariance(begins, ends, slice(1))[0]))
        a = begins[rows or slice(None), None]
        b = ends[rows or slice(None), None]
        lags = np.abs([b - begins, a - ends, a - begins, b - ends]).round(9)
        distinct, which = np.unique(lags, return_inverse=True)
        spreads = self._spread(distinct)[which].reshape(lags.shape)
        products = (spreads[0] + spreads[1] - spreads[2] - spreads[3]) / 2
        widths = (b - a) * (ends - begins)
        return np.asarray(products / np.sqrt(widths) + self.offset_variance * np.sqrt(widths))

    @property
    def _delays(self) -> Reals:
        return self.tap_spacing * np.arange(len(self.taps), dtype=float)

    @cached_property
    def _poles(self) -> Reals:
        """The time constants, parted where they are nearly equal. Their product is kept."""
        logs = np.log(np.sort(self.time_constants))
        floors = np.log(_LEAST_RATIO) * np.arange(len(logs))
        parted = np.maximum.accumulate(logs - floors) + floors
        return np.asarray(np.exp(parted - (parted - logs).sum() / max(len(logs), 1)))

    def _ramp(self, times: Reals) -> Reals:
        """Return the integral of the filter's step response."""
        distinct, which = np.unique(times.round(9), return_inverse=True)
        delayed = np.maximum(distinct[:, None] - self._delays, 0)
        ramps = _lagging(delayed, self._poles, _partial_fractions(self._poles)) @ self.taps
        return np.asarray(ramps[which].reshape(times.shape))

    def _spread(self, lengths: Reals) -> Reals:
        """Return the variance of the noise's integral over stretches of these lengths."""
        shifts = np.concatenate([-self._delays[:0:-1], self._delays])
        overlaps = np.correlate(self.taps, self.taps, "full")
        shares = _partial_fractions(self._poles**2)
        shifted = _lagging(np.abs(lengths[:, None] + shifts), self._poles, shares)
        spread = (shifted - _lagging(np.abs(shifts), self._poles, shares)) @ overlaps
        for level, time in zip(self.coloured, self.coloured_times, strict=True):
            spread += level * _lagging(lengths, np.array([time]), np.ones(1))
        return np.asarray(spread + self.white * lengths)


def _partial_fractions(poles: Reals) -> Reals:
    """Return r with prod_i 1 / (1 + s p_i) = sum_i r_i / (1 + s p_i)."""
    gaps = poles[:, None] - poles + np.diag(poles)
    return np.asarray((poles[:, None] / gaps).prod(axis=1))


def _lagging(times: Reals, poles: Reals, shares: Reals) -> Reals:
    """Return t - sum_i shares_i p_i (1 - exp(-t / p_i))."""
    return np.asarray(times + np.expm1(-times[..., None] / poles) @ (shares * poles))


def turns(cycles: float, samples: int) -> Reals:
    """Return the matrices (samples, 2, 2) that turn I + iQ by so many cycles in each sample."""
    angles = 2 * np.pi * cycles * np.arange(samples)
    cos = np.cos(angles)
    sin = np.sin(angles)
    return np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)


def image_leak(cycles: float, width: int | Array) -> Reals:
    """Return what a sum of `width` samples leaves of a real trace's image at twice the carrier."""
    turn = 2 * cycles - np.round(2 * cycles)
    return np.asarray(np.abs(np.sinc(width * turn) / np.sinc(turn)))


def even_out(mixing: Reals, firsts: Integers, widths: Integers, power: float) -> None:
    """Give I and Q one noise, in place, where a bin of a real trace holds no whole periods.

    `mixing` is (samples, 2, 1). The right `power` is 1/2 for white noise, and 1 for slow noise.
    """
    for first, width in zip(firsts[widths > 0], widths[widths > 0], strict=True):
        part = mixing[first : first + width]
        sizes, axes = np.linalg.eigh(part[..., 0].T @ part[..., 0])
        part[:] = axes * (sizes / sizes.mean()) ** -power @ axes.T @ part
