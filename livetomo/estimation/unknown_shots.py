"""Means of an unknown number of shots: that number is estimated from their noise.

Records are set in rows, along which only one swept value or setting changes. A combination of
neighbours that cancels every polynomial up to some degree then leaves the noise alone.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import SHOTS, Batch, copied
from livetomo.measurement.mean_frames import MeanFrames
from livetomo.results.notice import Notice

_ORDERS = (6, 4, 2, 1)  # of the differences; the highest is taken that half of the records allow
_FEWEST_DEGREES = 4
_KEPT = 20_000  # the latest records, from which the noise is estimated
_MOST_HELD = 100_000
_GROWTH = 1.1  # in records, after which it is estimated anew
_RANGE = 2.0, 1e9
WAITING = (
    "their number of shots is unknown, and their noise shows only where a setting is repeated, or "
    "is swept in a row of points. Give the number, or send more."
)


class UnknownShots:
    """Holds such records until the noise is known, and then gives them a number of shots."""

    def __init__(self, frames: MeanFrames) -> None:
        self._frames = frames
        self._model = frames.model
        self._held: list[Batch] = []
        self._places = np.zeros((0, 0))  # (records, coordinates)
        self._labels = np.zeros(0, dtype=str)
        self._values = np.zeros((0, 0, 2))  # (records, components, value and a shot's variance)
        self._seen = 0
        self._estimated_at = 0
        self.shots: float | None = None

    @property
    def held(self) -> int:
        return sum(map(len, self._held))

    @property
    def is_full(self) -> bool:
        return self.held > _MOST_HELD

    def add(self, given: Batch, sound: Batch) -> None:
        """`sound` are those of the `given` records that `Model.screen` has passed."""
        self._held.append(copied(given))
        self._seen += len(given)
        places = self._coordinates(sound)
        values = self._components(sound)
        labels = np.full(len(sound), "") if sound.labels is None else sound.labels
        rows = np.isfinite(values).all(axis=(1, 2)) & np.isfinite(places).all(axis=1)
        if places.shape[1] != self._places.shape[1] or not len(self._values):
            self._places, self._labels, self._values = places[:0], labels[:0], values[:0]
        self._places = np.concatenate([self._places, places[rows]])[-_KEPT:]
        self._labels = np.concatenate([self._labels, labels[rows]])[-_KEPT:]
        self._values = np.concatenate([self._values, values[rows]])[-_KEPT:]

    def release(self) -> list[Batch]:
        """Return the held records with their number of shots, if that is known by now."""
        if self._held and (self.shots is None or self._seen > _GROWTH * self._estimated_at):
            self.shots = self._estimate() or self.shots
            self._estimated_at = self._seen
        if (shots := self.shots) is None:
            return []
        held, self._held = self._held, []
        return [replace(b, settings={**b.settings, SHOTS: np.full(len(b), shots)}) for b in held]

    def give_up(self) -> int:
        """Drop the held records, and return their number."""
        count = self.held
        self._held = []
        return count

    def notices(self) -> list[Notice]:
        if self.shots is None:
            return []
        message = (
            "The number of shots is not given, so the noise is estimated from neighbouring "
            f"records. It is that of about {float(f'{self.shots:.2g}'):,.0f} shots. Noise that "
            "neighbours share is not seen in that way."
        )
        return [Notice("averages", message)]

    def _coordinates(self, batch: Batch) -> Reals:
        """The last one runs along a row. Without any, all records are repeats."""
        settings = {name: batch.settings[name] for name in sorted(batch.settings) if name != SHOTS}
        choices = [v.real for name, v in settings.items() if name in self._model.choices]
        others = [v for name, v in settings.items() if name not in self._model.choices]
        smooth = [*(part for v in others for part in (v.imag, v.real)), *batch.sweep.values()]
        return np.array([*choices, *(smooth or [np.zeros(len(batch))])], dtype=float).T

    def _components(self, batch: Batch) -> Reals:
        if self._model.averaging.bit_shape is not None:
            ones = batch.records.reshape(len(batch), -1)
            return np.stack([ones, (ones * (1 - ones)).clip(0)], axis=-1)
        if (frame := self._frames.frames[0]) is None:
            return np.zeros((len(batch), 1, 2))
        values = frame.components(batch.records)
        variances = frame.scales**2 - np.minimum(values**2, frame.reaches**2)
        return np.stack([values, variances], axis=-1)

    def _estimate(self) -> float | None:
        labels = np.unique(self._labels, return_inverse=True)[1]
        keys = np.column_stack([labels, self._places])
        order = np.lexsort(keys.T[::-1])
        keys = keys[order]
        rows = np.cumsum((np.diff(keys[:, :-1], axis=0, prepend=np.nan) != 0).any(axis=1))
        for degree in _ORDERS:
            firsts = np.flatnonzero(rows[degree:] == rows[:-degree])
            degrees = len(firsts) / (1.1 + 0.4 * degree)  # neighbouring differences overlap
            if degrees >= _FEWEST_DEGREES and (2 * len(firsts) >= len(rows) or degree == 1):
                weights = _contrasts(sliding_window_view(keys[:, -1], degree + 1)[firsts])
                windows = sliding_window_view(self._values[order], degree + 1, axis=0)[firsts]
                seen = (np.einsum("nkw,nw->nk", windows[:, :, 0], weights) ** 2).sum()
                expected = np.einsum("nkw,nw->", windows[:, :, 1], weights**2)
                student = (stdtrit(degrees, 0.975) / ndtri(0.975)) ** 2
                return float(np.clip(expected / max(seen, 1e-300) / student, *_RANGE))
        return None


def _contrasts(places: Array) -> Reals:
    """Return weights of length one for each row of places, which cancel all lower powers."""
    centred = places - places.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True) + 1e-300
    powers = centred[..., None] ** np.arange(places.shape[1] - 1)
    return np.asarray(np.linalg.qr(powers, mode="complete")[0][..., -1])
