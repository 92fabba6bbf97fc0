"""After a jump, guess where each qubit's channel has gone, by trying many places on it alone."""

from collections.abc import Iterator

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.kinds.feedline.tuning import Tuning
from livetomo.measurement.electronics import Retuning

_POPULATIONS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
_GAINS = np.geomspace(0.25, 4, 17)
_TURNS = np.exp(2j * np.pi * np.arange(24) / 24)
_MOVED = 10.0  # log-likelihood by which a place must beat the present one
_FARTHEST = 12.0  # half the square of the noise widths, from which on a shot counts as a glitch
_MOST_SHOTS = 400


def guesses(
    tuning: Tuning, points: Complexes, known: Reals, blobs: Complexes, widths: Reals
) -> list[Retuning]:
    """For each sort of jump, return the best guess, and the best with one qubit's levels swapped.

    `points` (qubits, n) are raw, and `known` is the chance of their bit 1, or NaN. The `blobs` are
    as calibrated, and the `widths` are in units of their separation.
    """
    rows = np.flatnonzero(np.isfinite(points).all(axis=0))
    if not len(rows):
        return []
    rows = rows[:: len(rows) // _MOST_SHOTS + 1]
    points, known = points[:, rows], known[:, rows]
    every = np.arange(len(points))
    found: list[Retuning] = []
    for keys, *places in _places(tuning, points.mean(axis=1), blobs):
        # The present place comes first.
        factors = np.hstack([tuning.factors[:, None], places[0]])
        shifts = np.hstack([tuning.shifts[:, None], places[1]])
        each = zip(points, known, blobs, widths, factors, shifts, strict=True)
        tried = [_try(*own, is_pair=tuning.is_pair) for own in each]
        merits = np.array([merit for merit, _ in tried])
        merits[:, 0] += _MOVED
        best = merits.argmax(axis=1)
        differ = [(bits != bits[k]).mean(axis=1) for (_, bits), k in zip(tried, best, strict=True)]
        rivals = np.where((np.array(differ) > 0.5) & (best > 0)[:, None], merits, -np.inf)
        closest = (rivals.max(axis=1) - merits.max(axis=1)).argmax()
        swapped = np.where(every == closest, rivals.argmax(axis=1), best)
        for chosen in (best, swapped):
            changes = tuning.changes_to(factors[every, chosen], shifts[every, chosen])
            found.append({key: changes[key] for key in keys if key in changes})
    return found


def _places(
    tuning: Tuning, means: Complexes, blobs: Complexes
) -> Iterator[tuple[list[str], Complexes, Complexes]]:
    """Give the keys that a sort of jump turns, with factors and shifts (qubits, places) to try."""
    factors, shifts, means = tuning.factors[:, None], tuning.shifts[:, None], means[:, None]
    anchors = blobs @ [1 - _POPULATIONS, _POPULATIONS]  # where the mean may have been
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num((means - shifts) / (factors * anchors), nan=1, posinf=1, neginf=1)

    def with_shifts_kept(fitted: Array, usual: Array) -> tuple[Complexes, Complexes]:
        tried = factors * np.hstack([fitted, np.tile(usual, (len(fitted), 1))])
        return tried, shifts * np.ones(tried.shape)

    gains = _GAINS if tuning.is_pair else np.append(_GAINS, -_GAINS)
    yield ["gain"], *with_shifts_kept(np.abs(ratios).clip(0.1, 10), gains)
    if tuning.is_pair:
        yield ["phase"], *with_shifts_kept(np.exp(1j * np.angle(ratios)), _TURNS)
    yield ["offset"], factors * np.ones(anchors.shape), means - factors * anchors
    turns = _TURNS[::2] if tuning.is_pair else _TURNS[::12].real
    tried = factors * np.outer(_GAINS[4:13:2], turns).ravel()
    moved = (means[..., None] - tried[..., None] * anchors[:, None, ::2]).reshape(len(tried), -1)
    yield ["gain", "phase", "offset"], tried.repeat(len(_POPULATIONS[::2]), axis=1), moved


def _try(
    points: Complexes,
    known: Reals,
    blobs: Complexes,
    width: float,
    factors: Complexes,
    shifts: Complexes,
    *,
    is_pair: bool,
) -> tuple[Reals, Reals]:
    """Return each place's log-likelihood for one qubit, and the bits that it reads."""
    calibrated = (points - shifts[:, None]) / factors[:, None]
    gaps = np.abs(calibrated - blobs[:, None, None]) / (width * abs(blobs[1] - blobs[0]))
    low, high = np.exp(-np.minimum(gaps**2 / 2, _FARTHEST))
    chances = np.where(np.isnan(known), _POPULATIONS[:, None], known)[:, None]
    merits = np.log(low + chances * (high - low)).sum(axis=2).max(axis=0)
    return merits - (1 + is_pair) * len(points) * np.log(np.abs(factors)), gaps[1] < gaps[0]
