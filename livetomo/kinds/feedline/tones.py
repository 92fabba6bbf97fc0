"""From a raw trace with a tone for each qubit, to a few numbers for each."""

import math
from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import RecordError

_ENVELOPES = 4  # Legendre polynomials, which follow a resonator's ring-up
_NEAR = 2.0  # cycles in a record, within which a signal belongs to a tone
_ELSEWHERE = 4.0  # times the power near its tone, from which on a qubit's signal is at another
_CLEAR = 30.0  # times the median power


def channels(shape: tuple[int, ...], tones: Sequence[float], dt: float | None) -> Reals:
    """Return the matrix from a flat record to the numbers of each qubit's channel, in turn.

    A trace, which has a `dt`, is demodulated at the `tones`, in Hz.
    """
    if dt is None:
        return np.eye(math.prod(shape))
    samples = shape[0]
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), _ENVELOPES - 1).T
    carriers = np.exp(2j * np.pi * np.multiply.outer(tones, dt * np.arange(samples)))
    waves = carriers[:, None] * envelopes
    waves = np.hstack([waves, 1j * waves]) / samples
    parts = np.stack([waves.real, waves.imag], axis=-1) if len(shape) == 2 else waves.real
    return np.asarray(parts.reshape(-1, math.prod(shape)))


def check_tone(qubit: int, difference: Reals, hertz: float, dt: float) -> None:
    """Refuse a qubit whose levels differ at another frequency than its own."""
    is_real = difference.ndim == 1
    trace = difference if is_real else difference @ [1, 1j]
    powers = np.abs(np.fft.fft(trace, 8 * len(trace))) ** 2
    cycles = np.fft.fftfreq(len(powers))
    is_near = np.abs((cycles - hertz * dt + 0.5) % 1 - 0.5) * len(trace) < _NEAR
    if powers.max() > max(_ELSEWHERE * powers[is_near].max(), _CLEAR * np.median(powers)):
        found = cycles[powers.argmax()] / dt
        raise RecordError(
            f"Qubit {qubit} has no tone at {hertz / 1e6:.4g} MHz. Its levels differ at "
            f"{(abs(found) if is_real else found) / 1e6:.3g} MHz. Check signal.frequency, and the "
            "order of the qubits in it and in the labels."
        )
