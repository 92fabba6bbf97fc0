"""The knobs of a continuous signal, and which of them its records determine."""

from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.measurement.electronics import OTHER_PHASES, Knob, Retuning, retuning
from livetomo.measurement.signal import Signal

if TYPE_CHECKING:
    from livetomo.kinds.diffusion.measurement import Diffusion

_VISIBLE = 0.03  # share of the signal that a turn of the phase must bring out of all states' reach


def knobs_of(signal: Signal) -> dict[str, Knob]:
    gain = float(np.abs(signal.gain).mean())
    noise = _sample_noise(signal)
    knobs = {
        "gain": Knob(1.0, gain, gain / 2),
        "phase": Knob(0.0, 1.0, 1.8),
        "offset": Knob([0.0] * len(signal.offset), noise, 3 * noise),
        "noise": Knob(1.0, 1.0, 0.3, changes_shape=True),
    }
    if len(signal.gain) % 2:
        del knobs["phase"]
    return knobs


def determined(measurement: "Diffusion", references: Reals) -> list[str]:
    """The noise of the samples shows the gain, and their late mean the offset.

    Phase and noise only turn and scale the mean signal, which as a rule another state does too.
    """
    keys = ["gain"] if measurement.signal.cycles else ["gain", "offset"]
    responses = _mean_signals(measurement)
    size = np.linalg.norm(responses)
    is_referred = np.linalg.norm(responses @ references.T) > _VISIBLE * size
    steps, channels, _ = responses.shape
    if channels % 2 == 0:
        pairs = responses.reshape(steps, -1, 2, responses.shape[-1])
        turned = (pairs[:, :, ::-1] * [[-1], [1]]).reshape(steps * channels, -1)
        flat = responses.reshape(turned.shape)
        left = turned - flat @ np.linalg.lstsq(flat, turned, rcond=1e-6)[0]
        if is_referred or np.linalg.norm(left) > _VISIBLE * size:
            keys.append("phase")
    if is_referred:
        keys.append("noise")
    return keys


def guesses_of(signal: Signal, records: Array) -> list[Retuning]:
    """Guess the gain from the spread of the samples, and the offset from their median."""
    raw = records[np.isfinite(records).all(axis=(1, 2))].astype(float)
    guesses = [retuning(phase=angle) for angle in OTHER_PHASES[::2]]
    if not raw.size:
        return guesses
    middle = np.median(raw, axis=(0, 1))
    spread = np.median(np.abs(raw - middle)) / 0.6745
    gain = retuning(gain=signal.gain.mean() * (spread / _sample_noise(signal) - 1))
    offset = retuning(offset=middle - signal.offset)
    return [*guesses, gain, offset, {**gain, **offset}]


def _sample_noise(signal: Signal) -> float:
    variance = signal.chain.covariance(np.zeros(1), np.ones(1))[0, 0]
    return float(np.linalg.norm(signal.to_raw, axis=1).mean() * variance**0.5)


def _mean_signals(measurement: "Diffusion") -> Reals:
    """Return (steps, channels, D): times the state at the start, it is each step's mean."""
    maps = measurement.maps
    identity = measurement.basis.identity
    channels = range(measurement.record_shape[1])
    by_stage = np.stack([identity @ maps.term(channel) for channel in channels], axis=1)
    by_stage += maps.centres[..., None] * identity
    propagator = np.eye(len(identity))
    rows = []
    for step, stage in enumerate(maps.schedule):
        rows.append(by_stage[stage] @ propagator)
        propagator = maps.unread(step) @ propagator
    return np.array(rows)
