"""Notice a digitiser that saturates: samples pile up at the highest or the lowest value."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from livetomo.core.arrays import Array
from livetomo.results.notice import Notice

_SAMPLES = 100_000  # in one look; enough to see a share of 2e-4
_LEAST_PILE = 20
_REST = 20  # after a look, so many times as many samples go by


class ClippingCheck:
    """A look at the raw samples from time to time. What it has found once stays."""

    def __init__(self, ignored: Sequence[slice]) -> None:
        self._ignored = ignored
        self._kept: list[Array] = []  # (samples, channels)
        self._wanted = _SAMPLES  # below zero while resting
        self._found: Notice | None = None
        self._looked_at = 0
        self.share = 0.0  # of the records, if clipped samples fall at random
        self._samples = 1  # in a record

    def __getstate__(self) -> dict[str, Any]:
        """A summary holds no records, only what they have shown."""
        self.notices()
        return vars(self) | {"_kept": [], "_looked_at": 0}

    def add(self, records: Array, lengths: Array | None) -> None:
        """Take in raw records (n, samples, channels). Beyond its length, a record is padding."""
        samples = self._samples = max(records.shape[1], 1)
        if self._wanted <= 0:
            self._wanted -= len(records) * samples
            if self._wanted < -_REST * _SAMPLES:
                self._wanted = _SAMPLES
        elif records.size and not self._found:
            taken = records[: math.ceil(self._wanted / samples)]
            self._kept.append(self._read_samples(taken, lengths))
            self._wanted -= len(taken) * samples
            if self._wanted <= 0:
                self._look()
                self._kept = []
                self._looked_at = 0

    def absorb(self, other: "ClippingCheck") -> None:
        """Take over what another check found."""
        self._found = self._found or next(iter(other.notices()), None)
        self.share = max(self.share, other.share)

    def notices(self) -> list[Notice]:
        if sum(map(len, self._kept)) > 1.5 * self._looked_at and not self._found:
            self._look()
        return [self._found] if self._found else []

    def _read_samples(self, records: Array, lengths: Array | None) -> Array:
        """Return a copy of the samples that the filter reads."""
        if lengths is None and not self._ignored:
            return records.copy().reshape(-1, records.shape[2])
        is_read = np.ones(records.shape[:2], dtype=bool)
        if lengths is not None:
            is_read &= np.arange(records.shape[1]) < lengths[: len(records), None].real
        for stretch in self._ignored:
            is_read[:, stretch] = False
        return records[is_read]

    def _look(self) -> None:
        self._kept = [np.concatenate(self._kept)]
        self._looked_at = len(self._kept[0])
        for channel, samples in enumerate(np.ascontiguousarray(self._kept[0].T)):
            if not np.isfinite(samples).all():
                samples = samples[np.isfinite(samples)]
            for extreme in (np.max, np.min) if len(samples) else ():
                edge = extreme(samples)
                piled = np.count_nonzero(samples == edge)
                if not _LEAST_PILE <= piled < len(samples):
                    continue
                # In a natural tail, the last value that a digitiser gives is the rarest.
                rest = samples[samples != edge]
                if piled >= 2 * np.count_nonzero(rest == extreme(rest)) + _LEAST_PILE:
                    message = (
                        f"The signal is clipped: {piled / len(samples):.2%} of the samples of "
                        f"channel {channel} sit at {float(edge):.6g}. Lower the gain, or widen the "
                        "digitiser's range."
                    )
                    self.share = 1 - (1 - piled / len(samples)) ** self._samples
                    self._found = Notice("noise-level", message, "clipping")
