"""The electronics of a learnt readout, relative to its calibration:

    raw = offset + gain * exp(i phase) * (the signal as calibrated, with its noise times `noise`)

Counts have no units to change. For them, each level's mean becomes offset + gain * mean.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.levels import Levels
from livetomo.measurement.electronics import (
    OTHER_GAINS,
    OTHER_PHASES,
    Knob,
    Retuning,
    plane_turn,
    retuning,
)
from livetomo.measurement.signal import SignalTable

KEYS = ("gain", "phase", "offset", "noise")
_LONGEST_LEVER = 3.0  # separations from the origin, beyond which gain and phase count for more


@dataclass(frozen=True)
class Tuning:
    """The values of a learnt readout's knobs."""

    gain: float
    phase: float
    offset: Reals  # for each channel; of counts, in one sample
    noise: float

    @classmethod
    def read(cls, signal: SignalTable, levels: Levels) -> Self:
        if len(signal.gain) != 1 or not signal.gain[0]:
            raise ValueError("signal needs one gain, which is not zero.")
        if len(signal.offset) not in (1, levels.channels):
            raise ValueError(f"signal needs one offset, or one for each of {levels.channels}.")
        if signal.phase and levels.channels == 1:
            raise ValueError("signal cannot have a phase: that is for I and Q.")
        if signal.noise != 1 and levels.is_counts:
            raise ValueError("signal cannot have noise: that of counts follows from their mean.")
        offset = np.broadcast_to(signal.offset, levels.channels).astype(float)
        return cls(signal.gain[0], signal.phase, offset, signal.noise)

    def changed(self, changes: Retuning) -> Self:
        numbers = {key: float(changes[key][0]) for key in changes.keys() - {"offset"}}
        moved = {key: getattr(self, key) + change for key, change in numbers.items()}
        tuning = replace(self, offset=self.offset + changes.get("offset", 0.0), **moved)
        if not (tuning.gain and tuning.noise > 0):
            raise ValueError("signal needs a gain that is not zero, and noise above zero.")
        return tuning

    @property
    def to_raw(self) -> Reals:
        return self.gain * plane_turn(self.phase, len(self.offset))

    def reshaped(self, levels: Levels, length: int) -> Levels:
        """Return the levels with all that is no change of units. A segment has `length` samples."""
        if not levels.is_counts:
            return replace(levels, covariances=self.noise**2 * levels.covariances)
        means = self.gain * levels.means + length * self.offset
        if means.min() <= 0:
            raise ValueError("signal has a gain and an offset that leave a level no counts.")
        return replace(levels, means=means)

    def knobs(self, levels: Levels, length: int) -> dict[str, Knob]:
        centres = _centres(levels)
        distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
        noise = float(levels.covariances[:, 0, 0].mean() ** 0.5)
        if levels.is_counts:
            separation = max(float(distances.max()), 1e-3) / length
            return {
                "gain": Knob(1.0, 1.0, 0.5, changes_shape=True),
                "offset": Knob([0.0], separation / 3, separation / 2, changes_shape=True),
            }
        separation = max(float(distances.max()), noise / levels.segments**0.5)
        farthest = float(np.linalg.norm(centres, axis=-1).max())
        return analog_knobs(abs(self.gain), separation, farthest, is_pair=levels.channels == 2)

    def guesses(self, levels: Levels, means: Reals) -> list[Retuning]:
        """Guess from the `means` (n, channels) of some raw records."""
        guesses = [retuning(gain=self.gain * (factor - 1)) for factor in OTHER_GAINS]
        if levels.is_counts:
            return guesses
        seen = np.median(means, axis=0)
        centres = _centres(levels).mean(axis=1)
        anchors = [*centres, centres.mean(axis=0)]  # the records may be of one level, or of all
        is_pair = levels.channels == 2
        if is_pair:
            angles = [_angle(seen - self.offset) - _angle(self.to_raw @ each) for each in anchors]
            guesses += [retuning(phase=_wrapped(angle)) for angle in (*angles, *OTHER_PHASES)]
            turns = [{"phase": angle} for angle in OTHER_PHASES[::2]]
            turns += [{"phase": np.pi}]
        else:
            turns = [{"gain": -2 * self.gain}]
            guesses.append(retuning(**turns[0]))
        factors = [{"gain": self.gain * (factor - 1)} for factor in OTHER_GAINS]
        for change in ({}, *turns, *factors):
            to_raw = self.changed(retuning(**change)).to_raw
            for anchor in anchors:
                offset = seen - to_raw @ anchor - self.offset
                guesses.append(retuning(offset=offset, **change))
        return guesses


def analog_knobs(
    size: float, separation: float, farthest: float, *, is_pair: bool
) -> dict[str, Knob]:
    """Return those of a gain of this `size`. The `farthest` blob lies so far from the origin."""
    lever = max(farthest, separation)
    share = min(_LONGEST_LEVER * separation / lever, 1.0)
    knobs = {
        # A single channel shows a turn of the plane as a gain, which may change its sign.
        "gain": Knob(1.0, share * size, size * (0.5 if is_pair else 1.5)),
        "phase": Knob(0.0, share, 1.8),
        "offset": Knob([0.0] * (1 + is_pair), size * separation, 2 * size * lever),
        "noise": Knob(1.0, 1.0, 0.5, changes_shape=True),
    }
    if not is_pair:
        del knobs["phase"]
    return knobs


def _centres(levels: Levels) -> Reals:
    """Return the mean of each of the config's levels, as (levels, knots, channels)."""
    return np.tensordot(levels.shares()[: len(levels.assignment)], levels.means, axes=1)


def _angle(point: Reals) -> float:
    return float(np.arctan2(point[1], point[0]))


def _wrapped(angle: float) -> float:
    return (angle + np.pi) % (2 * np.pi) - np.pi
