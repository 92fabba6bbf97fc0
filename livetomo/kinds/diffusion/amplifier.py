"""Simulate the signal chain: from the ideal record on a fine grid to the digitiser's samples."""

from dataclasses import replace

import numpy as np
from scipy import fft

from livetomo.core.arrays import Reals
from livetomo.measurement.signal import Signal
from livetomo.measurement.timeline import Timeline


class Amplifier:
    """A simulated signal chain.

    `timeline` cuts the `sampled` one into `least` cells for each sample, or a few more.
    """

    def __init__(self, signal: Signal, sampled: Timeline, dt: float, least: int) -> None:
        # The filter is simulated on an even grid, which should fit the pauses too.
        choices = np.arange(least, least + 25)
        pauses = sampled.durations[sampled.widths == 0]
        misfits = np.abs((np.outer(choices, pauses / dt) + 0.5) % 1 - 0.5).sum(axis=1)
        cells = int(choices[(misfits / choices).round(4).argmin()])
        fine = sampled.subdivided(dt, cells)
        # The signal of a pause, too, goes into the filter.
        self.timeline = replace(fine, read=np.ones(len(fine), dtype=bool))
        firsts = np.flatnonzero(fine.widths)[::cells]
        chain = signal.chain
        if signal.is_real:  # the white noise of I and of Q both end up in one channel
            chain = replace(chain, white=chain.white / 2)
        past = int(np.ceil(chain.memory)) + 1
        edges = np.arange(-past * cells, cells + 1) / cells
        kernel = chain.weights(np.zeros(1), np.ones(1), edges)[0] * cells**0.5
        self._kernel = kernel
        self._past = past * cells
        self._firsts = firsts
        # What the grid is too coarse to give of the noise is drawn apart, with the added noise.
        self._places = np.rint((firsts - firsts[0]) / cells).astype(int)
        lags = np.arange(fft.next_fast_len(self._places[-1] + past + 1, real=True) + 1.0)
        missing = chain.covariance(lags, lags + 1, slice(1))[0]
        given = fft.irfft(np.abs(fft.rfft(kernel, 2 * len(kernel))) ** 2)[: len(kernel) : cells]
        missing[: len(given)] -= given
        spectrum = fft.rfft(np.concatenate([missing, missing[-2:0:-1]])).real
        self._amplitudes = np.sqrt(np.maximum(spectrum, 0))

    def __call__(self, rng: np.random.Generator, ideal: Reals) -> Reals:
        """Turn (n, cells, channels), in units of their noise, into (n, samples, channels)."""
        count, _, channels = ideal.shape
        # The filter is already full of noise at the first sample.
        past = rng.standard_normal((count, channels, self._past))
        white = rng.standard_normal((count, channels, 2 * len(self._amplitudes) - 2))
        noise = fft.irfft(fft.rfft(white) * self._amplitudes)
        return self._filtered(past, ideal) + noise[..., self._places].swapaxes(1, 2)

    def without_noise(self, ideal: Reals) -> Reals:
        return self._filtered(np.zeros((len(ideal), ideal.shape[2], self._past)), ideal)

    def _filtered(self, past: Reals, ideal: Reals) -> Reals:
        whole = np.concatenate([past, ideal.swapaxes(1, 2)], axis=2)
        size = fft.next_fast_len(whole.shape[2], real=True)
        filtered = fft.irfft(fft.rfft(whole, size) * fft.rfft(self._kernel, size).conj(), size)
        return np.asarray(filtered[..., self._firsts]).swapaxes(1, 2)
