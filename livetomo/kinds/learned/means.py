"""What a readout of levels predicts of the means of its shots, and what it learns from them."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from livetomo.core.arrays import Integers, Reals
from livetomo.core.batch import SHOTS
from livetomo.core.errors import RecordError
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.markov import LAGS
from livetomo.kinds.learned.segments import Segmenting
from livetomo.kinds.learned.starts import Starts
from livetomo.kinds.learned.tuning import KEYS
from livetomo.measurement.learning import Learnt, Shots

if TYPE_CHECKING:
    from livetomo.kinds.learned.measurement import LevelReadout

_SEGMENTS = 50  # into which a mean trace is cut
_FEWEST_DEGREES = 4
_LEAST_CONTRAST = 5.0  # standard errors between two levels
_FROM_MEANS = (
    "This readout is learnt from means, which do not show errors of preparation or decay. Each "
    "level is what its reference gave. For single shots, calibrate on single shots."
)


def mean_segments(levels: Levels) -> Reals:
    """Return (segments, channels, the config's levels), by the law that `draw_segments` follows."""
    starts = Starts(levels, np.zeros(1))
    model = starts.model
    chances = starts.levels_at_edge[0] @ model.entry
    values = np.zeros((len(model.means), len(chances)), dtype=complex)
    for t, means in enumerate(model.means):
        white = chances @ means
        if not model.is_counts:
            white += model.outliers * (model.centres[t] - white)
        past = sum(model.whitening[t, lag] * values[t - lag] for lag in range(1, min(LAGS, t + 1)))
        values[t] = (white - past) / model.whitening[t, 0]
        chances = chances @ model.transitions
    return np.stack([values.real, values.imag][: model.channels], axis=1)


def learn_from_means(readout: "LevelReadout", shots: Shots) -> Learnt:
    """Each level is the mean of its references. Their scatter gives the noise of one shot."""
    table = readout.table
    names = readout.level_names
    batch = shots.batch
    meant = (each.level_among(names) for each in shots.preparations)
    level = np.array([-1 if each is None else each for each in meant])[shots.which]
    length = table.segment or math.ceil(readout.samples / _SEGMENTS)
    segmenting = Segmenting(readout.samples, length, batch.records.shape[2], readout.cycles, False)
    values = segmenting.data(batch.records, segmenting.taps(np.zeros(segmenting.channels), 1.0))
    is_used = (level >= 0) & np.isfinite(values).all(axis=(0, 1))
    level = level[is_used]
    counts = batch.settings[SHOTS][is_used]
    values = values[..., is_used].transpose(2, 0, 1)
    totals = np.bincount(level, counts, len(names)).astype(float)
    _check_references(names, level, totals)
    means = np.tensordot(
        (level == np.arange(len(names))[:, None]) * counts / totals[:, None], values, 1
    )

    degrees = len(level) - len(names)
    student = stdtrit(degrees, 0.975) / ndtri(0.975)
    deviations = (values - means[level]) * (student * np.sqrt(counts / degrees))[:, None, None]
    covariance, errors = _noise(deviations, means)
    _check_contrast(names, means, errors, totals)
    levels = _plain_levels(table.is_trace, means, covariance)
    changes = []
    for k, total in enumerate(totals):
        for error in errors / total**0.5:
            moved = replace(
                levels, means=means + (np.arange(len(names)) == k)[:, None, None] * error
            )
            changes.append(moved.numbers() - levels.numbers())

    form = "iq" if batch.records.shape[2] == 2 or table.channel else "real"
    keys = table.written(levels, length) | {"response_time": None, "correlations": None}
    keys |= {"records": form, "shots": int(totals.min()), "errors": np.array(changes)}
    learnt = Learnt({"uncertainty": {}, "signal": dict.fromkeys(KEYS), "model": keys})
    learnt.records = len(level)
    learnt.notes.append(_FROM_MEANS)
    if left_out := np.count_nonzero(~is_used):
        learnt.notes.append(f"{left_out:,} of the means were left out: not finite, or of no level.")
    sigmas = []
    for name, trace, total in zip(names, means, totals, strict=True):
        for channel, value in enumerate(trace.mean(axis=0).tolist()):
            title = f"mean_{name}" + f"[{channel}]" * (segmenting.channels > 1)
            learnt.results[title] = value, ""
            sigmas.append(np.linalg.norm(deviations[..., channel].mean(axis=1)) / total**0.5)
    learnt.covariance = np.diag(np.square(sigmas))
    return learnt


def _check_references(names: tuple[str, ...], level: Integers, totals: Reals) -> None:
    if missing := [name for name, total in zip(names, totals, strict=True) if not total]:
        raise RecordError(
            f"Means do not show a readout's levels by themselves, and none is of {missing[0]}. "
            f"Label them with the levels' names, or state them, as in --state LABEL:{missing[0]}."
        )
    if len(level) < len(names) + _FEWEST_DEGREES:
        raise RecordError(
            f"The noise is learnt from how the means scatter, which takes "
            f"{len(names) + _FEWEST_DEGREES} of them or more, and there are {len(level)}. Repeat "
            "the references, or write model.means and model.noise into the config."
        )


def _noise(deviations: Reals, means: Reals) -> tuple[Reals, Reals]:
    """Return the covariance of one segment, and the independent errors of a whole shot.

    Of a trace, only the noise along the differences of the levels matters, so that is matched.
    """
    count, segments, channels = deviations.shape
    flat = deviations.reshape(count, -1)
    gaps = (means[1:] - means[0]).reshape(len(means) - 1, -1)
    axes = np.linalg.svd(gaps, full_matrices=False)[2] if segments > 1 else np.eye(channels)
    along = flat @ axes.T
    variances, turns = np.linalg.eigh(along.T @ along)
    if not variances[-1] > 0:
        raise RecordError("The means of each level are all the same, so they show no noise.")
    variances = np.maximum(variances, 1e-6 * variances[-1])
    errors = ((turns * np.sqrt(variances)).T @ axes).reshape(-1, segments, channels)
    covariance = variances[-1] * np.eye(channels) if segments > 1 else turns * variances @ turns.T
    return covariance, errors


def _check_contrast(names: tuple[str, ...], means: Reals, errors: Reals, totals: Reals) -> None:
    whitened = means.reshape(len(means), -1) @ np.linalg.pinv(errors.reshape(len(errors), -1))
    for a, b in zip(*np.triu_indices(len(names), 1), strict=True):
        error = np.sqrt(1 / totals[a] + 1 / totals[b])
        if np.linalg.norm(whitened[a] - whitened[b]) < _LEAST_CONTRAST * error:
            raise RecordError(
                f"The means of {names[a]} and {names[b]} hardly differ. Check their labels, the "
                "pulses and the readout."
            )


def _plain_levels(is_trace: bool, means: Reals, covariance: Reals) -> Levels:
    count, segments, _ = means.shape
    return Levels(
        segments=segments,
        is_trace=is_trace,
        is_counts=False,
        owners=np.arange(count),
        means=means,
        covariances=np.tile(covariance, (count, 1, 1)),
        weights=np.ones(count),
        rates=np.zeros((count, count)),
        correlations=np.zeros(0),
        response=np.zeros(()),
        detunings=np.zeros(count),
        outliers=np.array(1e-9),
        assignment=np.eye(count),
    )
