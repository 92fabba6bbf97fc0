"""Bring the gain and the offset near their values, from raw volts of any size."""

from collections.abc import Sequence

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.batch import Batch
from livetomo.measurement.adjoint import AdjointFilter

_RECORDS = 5000


def first_guess(config: Config, parameters: Sequence[Parameter], batch: Batch) -> Reals:
    """Return the config's values, but for a free gain or offset that is far off."""
    values = np.array([parameter.value for parameter in parameters])
    signal, middles, half_ranges = config.model.form.signal, *config.model.learner.signal_range
    if signal is None or not len(half_ranges):
        return values
    sample = batch[:: max(1, len(batch) // _RECORDS)]
    length = (
        int(np.real(sample.settings.get("length", sample.records.shape[1])).min())
        if "length" in sample.settings
        else None
    )
    raw: Array = sample.records[:, : length and max(length, 1)].astype(float)
    raw = raw[np.isfinite(raw).all(axis=(1, 2))]
    if len(raw) < 10:
        return values
    # Medians over records, so that an outlier does no harm. Differences hide a strong signal.
    middle = np.median(raw.mean(axis=1), axis=0)
    alone, shared = signal.chain.covariance(np.arange(2.0), np.arange(1.0, 3.0))[0]
    if raw.shape[1] > 8:
        alone -= shared * np.cos(2 * np.pi * signal.cycles)
        noise = np.sqrt(np.median((np.diff(raw, axis=1) ** 2).mean(axis=1), axis=0) / 2)
    else:
        noise = np.median(np.abs(raw - middle), axis=(0, 1)) / 0.6745 / np.hypot(1, half_ranges / 2)
    factors = noise / np.linalg.norm(signal.to_raw, axis=1) / alone**0.5
    for k, parameter in enumerate(parameters):
        channels = (
            slice(None) if parameter.index is None else slice(parameter.index, parameter.index + 1)
        )
        if (parameter.table, parameter.key) == ("signal", "gain") and factors[channels].all():
            values[k] *= factors[channels].mean()
        elif (parameter.table, parameter.key) == ("signal", "offset"):
            expected = (signal.to_raw @ middles * factors)[channels].mean()
            guess = middle[channels].mean() - expected
            if abs(guess - values[k]) > ((0.3 + half_ranges) * noise)[channels].mean():
                values[k] = guess
    return values


def tame_records(config: Config, batch: Batch) -> Flags:
    """Tell which records are free of glitches, one of which would outweigh all in the gain."""
    is_tame = np.ones(len(batch), dtype=bool)
    first = 0
    for filtered in AdjointFilter(config.model, [0]).apply_in_chunks(batch):
        for seen in filtered.seen:
            is_tame[first + seen.rows] = ~seen.is_outlier
        first += len(filtered.usable)
    return is_tame if is_tame.mean() > 0.9 else np.ones(len(batch), dtype=bool)
