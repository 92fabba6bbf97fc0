"""Ways to make a guess richer: a further blob, or a further level."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.ansatz import Guess
from livetomo.kinds.learned.levels import Levels, interpolation
from livetomo.kinds.learned.scoring import Sample, log_densities

_MAX_BLOBS = 4  # of a level
# For a blob to be a level of its own, it must lie so far from every other:
_APART = 3.0  # noise widths
_SHARE_OF_GAP = 0.4  # of the least distance between the named ones
_ODD_SHARE = 0.02  # of the shots, among which a further blob is looked for


def richer_guesses(guess: Guess, sample: Sample) -> Iterator[Guess]:
    levels = guess.levels
    visible = len(guess.levels.assignment)
    has_room = np.bincount(levels.owners) < _MAX_BLOBS
    place = _odd_place(guess, sample)
    distances = _distances(levels, place)
    if levels.count == visible and distances.min() > _least_distance(levels):
        yield _with_level(guess, place)
    if levels.is_trace:
        return
    if has_room[owner := levels.owners[distances.argmin()]]:
        yield guess._replace(levels=_with_blob(levels, owner, int(distances.argmin()), place, 0.02))
    for level in np.flatnonzero(has_room[:visible]):
        yield guess._replace(levels=_split(levels, int(level), sample))


def is_apart(levels: Levels) -> bool:
    """Tell whether the other level, if there is one, is more than a part of a named one."""
    visible = len(levels.assignment)
    distances = np.linalg.norm(levels.separations()[visible:, :visible], axis=-1)
    return bool(distances.min(initial=np.inf) > _least_distance(levels))


def is_compact(levels: Levels) -> bool:
    """Tell whether each blob is nearer to its own level's heaviest than to any other's."""
    places = levels.in_noise_widths(levels.traces()).reshape(len(levels.owners), -1)
    distances = np.linalg.norm(places[:, None] - places[levels.shares().argmax(axis=1)], axis=-1)
    return bool((distances.argmin(axis=1) == levels.owners).all())


def _least_distance(levels: Levels) -> float:
    """What lies close to one level, as slow noise makes some shots do, belongs to that level."""
    named = np.triu_indices(len(levels.assignment), 1)
    between = np.linalg.norm(levels.separations(), axis=-1)[named].min()
    return float(max(_APART, _SHARE_OF_GAP * between))


def _distances(levels: Levels, place: Reals) -> Reals:
    return np.asarray(
        np.linalg.norm(
            levels.in_noise_widths(levels.traces()) - levels.in_noise_widths(place), axis=(1, 2)
        )
    )


def _odd_place(guess: Guess, sample: Sample) -> Reals:
    """Return where (segments, channels) the shots that fit worst lie densest."""
    levels = guess.levels
    plain = guess._replace(
        levels=replace(levels, outliers=np.array(1e-9), rates=levels.rates / 100)
    )
    order = np.argsort(log_densities(plain, sample))
    odd = order[
        : max(
            np.searchsorted(np.cumsum(sample.weights[order]), _ODD_SHARE * sample.weights.sum()), 8
        )
    ]
    odd = np.repeat(odd, np.minimum(sample.weights[odd], 50).astype(int))
    odd = odd[:: max(1, len(odd) // 2000)]
    values = sample.data[:, : levels.channels, odd].transpose(2, 0, 1)
    points = levels.in_noise_widths(values).reshape(len(odd), -1)
    if levels.is_trace:  # most of a trace's directions hold noise alone
        centred = points - np.median(points, axis=0)
        points = points @ np.linalg.svd(np.clip(centred, -20, 20), full_matrices=False)[2][:3].T
    distances, neighbours = KDTree(points).query(points, max(len(odd) // 6, 3))
    return np.asarray(
        values[neighbours[distances[:, -1].argmin()]].mean(axis=0) + 0.05 * levels.is_counts
    )


def _with_blob(levels: Levels, owner: int, like: int, place: Reals, weight: float) -> Levels:
    knots = np.linalg.pinv(interpolation(levels.means.shape[1], levels.segments)) @ place
    return replace(
        levels,
        owners=np.append(levels.owners, owner),
        means=np.vstack(
            [levels.means, (np.maximum(knots, 0.01) if levels.is_counts else knots)[None]]
        ),
        covariances=levels.covariances[[*range(len(levels.owners)), like]],
        weights=np.append(levels.shares().sum(axis=0), weight),
    )


def _with_level(guess: Guess, place: Reals) -> Guess:
    levels = _with_blob(guess.levels, guess.levels.count, 0, place, 1.0)
    rates = np.pad(levels.rates, (0, 1), constant_values=0.002 / levels.segments)
    np.fill_diagonal(rates, 0.0)
    levels = replace(
        levels,
        rates=rates,
        detunings=np.append(levels.detunings, 0.0),
        outliers=np.minimum(levels.outliers, 1e-3),
        assignment=np.pad(levels.assignment, [(0, 0), (0, 1)]),
    )
    return Guess(levels, np.pad(0.99 * guess.populations, [(0, 0), (0, 1)], constant_values=0.01))


def _split(levels: Levels, level: int, sample: Sample) -> Levels:
    """Part the level's heaviest blob along its long axis, the lighter part towards its tail."""
    blob = int(levels.shares()[level].argmax())
    mean = levels.means[blob, 0]
    covariance = levels.covariances[blob]
    sizes, axes = np.linalg.eigh(np.diag(mean) if levels.is_counts else covariance)
    axis = axes[:, -1] * sizes[-1] ** 0.5
    along = (sample.data[0, : levels.channels].T - mean) @ axis / sizes[-1]
    axis *= np.copysign(1.0, sample.weights @ (along**3 * (np.abs(along) < 3)))
    weight = levels.shares()[level, blob]
    place = mean + 0.9 * axis
    richer = _with_blob(
        levels,
        level,
        blob,
        np.maximum(place, 0.05)[None] if levels.is_counts else place[None],
        0.3 * weight,
    )
    richer.weights[blob] *= 0.7
    richer.means[blob] = (
        np.maximum(mean - 0.4 * axis, mean / 2) if levels.is_counts else mean - 0.4 * axis
    )
    if not levels.is_counts:
        richer.covariances[[blob, -1]] -= 0.36 * np.outer(axis, axis)
    return richer
