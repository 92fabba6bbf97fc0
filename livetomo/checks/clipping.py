"""Notice a digitiser that saturates: samples pile up at the highest or the lowest value."""

from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Array
from livetomo.results.estimate import Notice

CLIPPED = "The signal is clipped"
_SAMPLES = 100_000  # in one look; enough to see a share of 2e-4
_LEAST_PILE = 20
_REST = 20  # after a look, so many times as many samples go by


class ClippingCheck:
    def __init__(self, ignored: Sequence[slice]) -> None:
        self._ignored = ignored
        self._kept: list[Array] = []
        self._wanted = _SAMPLES  # below zero while resting
        self._found: Notice | None = None
        self._looked_at = 0

    def add(self, records: Array, lengths: Array | None) -> None:
        """Take in raw records (n, samples, channels). Beyond its length, a record is padding."""
        samples = max(records.shape[1], 1)
        if self._wanted <= 0:
            self._wanted -= len(records) * samples
            self._wanted = _SAMPLES if self._wanted < -_REST * _SAMPLES else self._wanted
        elif records.size and not self._found:
            taken = records[: -(-self._wanted // samples)]
            is_read = np.ones(taken.shape[:2], dtype=bool)
            if lengths is not None:
                is_read &= np.arange(taken.shape[1]) < lengths[: len(taken), None].real
            for stretch in self._ignored:
                is_read[:, stretch] = False
            read = taken.reshape(-1, taken.shape[2]) if is_read.all() else taken[is_read]
            self._kept.append(np.array(list(read.T)))
            self._wanted -= len(taken) * samples
            if self._wanted <= 0:
                self._look()
                self._kept, self._looked_at = [], 0

    def adopt(self, notices: list[Notice]) -> None:
        """Take over what another check found."""
        self._found = self._found or next(iter(notices), None)

    def notices(self) -> list[Notice]:
        if sum(part.shape[1] for part in self._kept) > 1.5 * self._looked_at and not self._found:
            self._look()
        return [self._found] if self._found else []

    def _look(self) -> None:
        self._kept = [np.concatenate(self._kept, axis=1)]
        self._looked_at = self._kept[0].shape[1]
        for channel, samples in enumerate(self._kept[0]):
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
                        f"{CLIPPED}: {piled / len(samples):.2%} of the samples of "
                        f"channel {channel} sit at {float(edge):.6g}. Lower the gain, or widen the "
                        "digitiser's range."
                    )
                    self._found = Notice("noise-level", message)
