"""Measure a readout's misfit: add the blobs that the shots ask for, and see what the levels do.

A blob near a level, or on the way between two where a decay leaves shots, belongs to the level that
the model gives most of its shots. One apart from all is a level that the model lacks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.strata import Shots
from livetomo.measurement.misfits import suspicion

_MOST_BLOBS = 3
_FALSE_BLOBS = 1e-6
_TRIAL_STEPS, _STEPS = 3, 40
_PROMISING = 0.2  # of the threshold, after the trial steps
_NARROWEST = 0.05  # the variance of a blob, over that of the shots' noise
_APART = 2.5  # noise widths
_ASIDE = 2.0  # noise widths from the way of a decay
_SHARE_OF_GAP = 0.4  # of the least distance between two levels
_DIFFUSE = 3.0  # noise widths; a wider blob is of spikes, and is no level


class Blob(NamedTuple):
    """Shots that the model does not explain."""

    shots: float
    owner: int  # the level that the model takes most of them for
    distance: float  # from that, in noise widths
    is_apart: bool
    is_diffuse: bool


class Strays(NamedTuple):
    blobs: list[Blob]
    # (2, rotations, levels): how the populations change if each blob is its owner's, and how much
    # more if those that lie apart are left out.
    changes: Reals
    suspected: Reals  # (rotations, levels): the same for a further level that is not yet clear


class _Mixture(NamedTuple):
    densities: Reals  # (levels and blobs, n), over that of the levels together
    shares: Reals  # (rotations, levels and blobs)
    mean: Reals  # of the last blob
    width: float

    @property
    def unknowns(self) -> int:
        """Those of the last blob."""
        return len(self.mean) + 1 + len(self.shares)


class StraySearch:
    """The fit of further blobs to a weighted sample, by expectation and maximisation."""

    def __init__(self, levels: Levels, shots: Shots, counts: Reals) -> None:
        """The sample stands for so many `counts` in each class."""
        weights = counts[shots.classes] / np.bincount(shots.classes)[shots.classes]
        self._levels = levels
        self._shots = shots
        self._chances = shots.checked[:-1]
        self._rotations = shots.rotations.real.astype(np.int64)
        self._weights = weights
        self._values = shots.segments.reshape(-1, len(weights))
        self._squares = (self._values**2).sum(axis=0)
        self._log_factorials = gammaln(self._values + 1).sum(axis=0) if levels.is_counts else 0.0
        self._count = len(self._chances)
        rotations = np.arange(self._rotations.max() + 1)[:, None]
        self._by_rotation = (self._rotations == rotations) * weights
        self._by_rotation /= np.maximum(self._by_rotation.sum(axis=1, keepdims=True), 1e-300)
        self._noise = float(np.trace(levels.covariances[0])) / levels.channels

    def strays(self, calibration_shots: float, *, wants_one: bool) -> Strays:
        """Add blobs while they are significant. If it `wants_one`, the first need not be."""
        even = np.full((len(self._by_rotation), self._count), 1 / self._count)
        plain = mixture = self._refitted(_Mixture(self._chances, even, np.zeros(0), 0.0))
        blobs: list[Blob] = []
        suspected = np.zeros_like(even)
        while len(blobs) < _MOST_BLOBS and (wider := self._with_a_blob(mixture)):
            is_wanted = wants_one and not blobs
            if not is_wanted and self._clarity(mixture, wider, calibration_shots) < _PROMISING:
                break
            wider = self._refitted(wider, moves_blob=True)
            clarity = self._clarity(mixture, wider, calibration_shots)
            blob = self._described(wider, plain)
            if clarity > 1 or is_wanted:
                mixture = wider
                blobs.append(blob)
            elif blob.is_apart:
                suspected = self._suspected(mixture, wider, clarity)
            if clarity <= 1:
                break
        shots = self._posteriors(mixture)[self._count :] @ self._weights
        blobs = [blob._replace(shots=own) for blob, own in zip(blobs, shots, strict=True)]
        owned = self._populations(mixture, blobs, [True] * len(blobs))
        named = self._populations(mixture, blobs, [not blob.is_apart for blob in blobs])
        return Strays(blobs, np.array([owned - plain.shares, named - owned]), suspected)

    def _suspected(self, narrower: _Mixture, wider: _Mixture, clarity: float) -> Reals:
        chance = chdtrc(wider.unknowns, max(clarity, 0) * chdtri(wider.unknowns, _FALSE_BLOBS))
        change = self._populations(wider, [], []) - self._populations(narrower, [], [])
        return suspicion(chance) * change

    def _populations(self, mixture: _Mixture, blobs: list[Blob], counted: list[bool]) -> Reals:
        populations = mixture.shares[:, : self._count].copy()
        for k, blob in enumerate(blobs):
            populations[:, blob.owner] += counted[k] * mixture.shares[:, self._count + k]
        return np.asarray(populations / np.maximum(populations.sum(axis=1, keepdims=True), 1e-300))

    def _with_a_blob(self, mixture: _Mixture) -> _Mixture | None:
        shares = np.pad(0.99 * mixture.shares, ((0, 0), (0, 1)), constant_values=0.01)
        room = mixture._replace(
            densities=np.pad(mixture.densities, ((0, 1), (0, 0))), shares=shares
        )
        trials = [
            self._refitted(self._with_last_blob(room, start), _TRIAL_STEPS, moves_blob=True)
            for start in self._starts(mixture)
        ]
        return max(trials, key=lambda each: self._weights @ self._logs(each), default=None)

    def _starts(self, mixture: _Mixture) -> list[Reals]:
        """Return first weights for a blob: each level's odd shots, on each side of it."""
        shots = self._shots
        is_left = shots.is_odd & (self._posteriors(mixture).argmax(axis=0) < self._count)
        nearest = self._chances.argmax(axis=0)
        centres = (self._levels.shares() @ self._levels.traces().mean(axis=1))[nearest].T
        sides = 2 ** np.arange(len(centres)) @ (shots.segments.mean(axis=0) > centres)
        keys = 4 * nearest + sides
        parts = (is_left & (keys == key) for key in np.unique(keys[is_left]))
        return [1.0 * part for part in parts if part.sum() > 3]

    def _refitted(
        self, mixture: _Mixture, steps: int = _STEPS, *, moves_blob: bool = False
    ) -> _Mixture:
        for _ in range(steps):
            posteriors = self._posteriors(mixture)
            mixture = mixture._replace(shares=self._by_rotation @ posteriors.T)
            if moves_blob and posteriors[-1].sum() > 1:
                mixture = self._with_last_blob(mixture, posteriors[-1])
        return mixture

    def _with_last_blob(self, mixture: _Mixture, posteriors: Reals) -> _Mixture:
        values = self._values
        weights = posteriors * self._weights / (posteriors @ self._weights)
        mean = values @ weights
        width = 1.0
        if self._levels.is_counts:
            logs = np.log(mean + 1e-9) @ values - mean.sum() - self._log_factorials
        else:
            squares = self._squares - 2 * mean @ values + mean @ mean
            variance = max(float(squares @ weights) / len(mean), _NARROWEST * self._noise)
            logs = -(squares / variance + len(mean) * np.log(2 * np.pi * variance)) / 2
            width = (variance / self._noise) ** 0.5
        own = np.exp((logs - self._shots.checked[-1]).clip(-300, 300))
        return _Mixture(np.vstack([mixture.densities[:-1], own]), mixture.shares, mean, width)

    def _joint(self, mixture: _Mixture) -> Reals:
        return mixture.shares.T.take(self._rotations, axis=1) * mixture.densities + 1e-300

    def _posteriors(self, mixture: _Mixture) -> Reals:
        joint = self._joint(mixture)
        return np.asarray(joint / joint.sum(axis=0))

    def _logs(self, mixture: _Mixture) -> Reals:
        return np.asarray(np.log(self._joint(mixture).sum(axis=0)))

    def _clarity(self, narrower: _Mixture, wider: _Mixture, calibration_shots: float) -> float:
        """Return the likelihood ratio over a threshold that allows for sample and calibration."""
        weights = self._weights
        gains = self._logs(wider) - self._logs(narrower)
        squares = weights * np.minimum(gains**2, 1.0)
        inflation = weights @ squares / max(squares.sum(), 1e-300)
        inflation += weights.sum() / (self._count * calibration_shots)
        threshold = inflation * chdtri(wider.unknowns, _FALSE_BLOBS)
        return float(2 * weights @ gains / (threshold + 1e-300))

    def _described(self, mixture: _Mixture, plain: _Mixture) -> Blob:
        """Describe the last blob of a mixture. `plain` is the fit without any."""
        levels = self._levels
        own = self._posteriors(mixture)[-1] * self._weights
        owner = int((self._posteriors(plain) @ own).argmax())
        owners = levels.owners[levels.owners < self._count]
        places = levels.in_noise_widths(levels.traces()[levels.owners < self._count])
        gaps = levels.in_noise_widths(mixture.mean.reshape(places.shape[1:])) - places
        # Each segment's distance from the way between two blobs. A blob's way to itself is a point.
        ways = places - places[:, None]
        along = (gaps[:, None] * ways).sum(axis=-1) / ((ways**2).sum(axis=-1) + 1e-300)
        aside = np.linalg.norm(gaps[:, None] - along.clip(0, 1)[..., None] * ways, axis=(2, 3))
        between = np.linalg.norm(levels.separations(), axis=-1)[np.triu_indices(self._count, 1)]
        distances = np.linalg.norm(gaps, axis=(1, 2))
        is_far = distances.min() > max(_APART, _SHARE_OF_GAP * between.min())
        return Blob(
            shots=0.0,
            owner=owner,
            distance=distances[owners == owner].min(),
            is_apart=bool(is_far and aside.min() > _ASIDE),
            is_diffuse=mixture.width > _DIFFUSE,
        )
