"""The likelihood of the mean of N analog shots.

Such a mean is Gaussian. Its few *components* y that tell of the state have the means m = Tr(rho M),
and about the variances (L^2 - m^2) / N. So do the counts of a measurement with the two effects
(1 +- M / L) / 2. Each component therefore enters as N (1 +- y / L) / 2 counts of those, and all
that serves for counts serves for means.

The means are exact. The variances, and the weights that make the components, are simulated.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.model import Model

_FEW_NUMBERS = 16  # in a record, of which each is a feature
_WINDOWS = 8  # into which a trace is cut
_SIMULATED_NUMBERS = 600_000  # for each state
_SIMULATED_SHOTS = 2000, 40_000
_GLITCH = 40.0  # median deviations, at which a simulated outlier is cut
_FAINTEST = 1e-4  # of the strongest component
_ROOM = 5.0  # standard errors between any m and L, so that no count is below zero
_LEAST_ROOM = 1.03  # of L over the largest m, for the errors of the calibration
_ROOM_OF_SEVERAL = 3.0  # the same for several components, whose correlation changes with m


class Frame(NamedTuple):
    """The components of a record, from one start time on."""

    samples: Array  # which of its flattened numbers are read
    whitening: Reals  # (features, those): one shot of the mixed state has the covariance one
    origin: Reals  # (features,), of the mixed state
    axes: Reals  # (components, features), orthonormal
    centres: Reals  # (components,): where each has its largest variance
    scales: Reals  # L
    reaches: Reals  # the largest m

    def features(self, records: Array) -> Reals:
        flat = records.reshape(len(records), -1)[:, self.samples]
        return np.asarray(flat @ self.whitening.T - self.origin)

    def operators(self, means: Reals, identity: Reals) -> Reals:
        """Return what gives the mean features (D, features), from some `mean_records`."""
        flat = means.reshape(len(means), -1)[:, self.samples]
        return np.asarray(flat @ self.whitening.T - np.outer(identity, self.origin))

    def components(self, records: Array) -> Reals:
        return np.asarray(self.features(records) @ self.axes.T - self.centres)

    def limits(self, shots: Reals) -> Reals:
        """Return the L (n, components) for means of so many shots."""
        noises = np.sqrt(self.scales**2 - self.reaches**2) / np.sqrt(shots)[:, None]
        room = _LEAST_ROOM if len(self.axes) == 1 else _ROOM_OF_SEVERAL
        least = np.maximum(self.scales, room * self.reaches)
        return np.asarray(np.maximum(least, self.reaches + _ROOM * noises))


class MeanFrames:
    """The frames of one model. They serve for any model near it, and are made when first used."""

    def __init__(self, model: Model, start_steps: Sequence[int]) -> None:
        self.model = model
        self._start_steps = start_steps

    @cached_property
    def frames(self) -> list[Frame | None]:
        """One for each start time, or None where a mean says nothing."""
        basis = self.model.basis
        shots = (
            [self._simulated(basis.identity / basis.dimension)]
            if self._means[0] is not None
            else []
        )
        found: list[Frame | None] = []
        for step, means in zip(self._start_steps, self._means[1:], strict=True):
            frame = None if means is None else self._plain_frame(means, shots[0])
            if frame and means is not None:
                shots += self._extreme_shots(shots[0]) if len(shots) == 1 else []
                frame = self._with_variances(frame, means, shots, is_later=step > 0)
            found.append(frame)
        return found

    @cached_property
    def _means(self) -> list[Reals | None]:
        """From the record's beginning, and then from each start time."""
        return [self.model.averaging.mean_records(step) for step in (0, *self._start_steps)]

    @property
    def columns(self) -> int:
        """The effects of one record. Each start time has its own, which tell the others nothing."""
        return max(sum(2 * len(frame.axes) for frame in self.frames if frame), 1)

    def filter(self, means: Sequence[Reals | None], batch: Batch) -> Filtered:
        """`means` are a model's `mean_records` at each start time."""
        basis = self.model.basis
        count = len(batch)
        shots = batch.settings[SHOTS]
        effects = np.empty((len(self.frames), basis.size, count, self.columns))
        effects[:] = basis.identity[:, None, None]
        weights = np.ones((count, self.columns))
        first = 0
        for at_time, frame, own in zip(effects, self.frames, means, strict=True):
            if frame is None or own is None:
                continue
            columns = slice(first, first := first + 2 * len(frame.axes))
            limits = frame.limits(shots)
            operators = frame.operators(own, basis.identity) @ frame.axes.T
            operators -= np.outer(basis.identity, frame.centres)
            at_time[..., columns] += _both_signs(operators[:, None] / limits)
            counts = (shots[:, None] * (limits / frame.scales) ** 2).repeat(2, axis=1)
            seen = (frame.components(batch.records) / limits).clip(-1, 1)
            weights[:, columns] = counts * (1 + _both_signs(seen)) / 2
        usable = np.asarray(np.isfinite(weights).all(axis=1))
        for frame in self.frames[:1]:  # which reads the most
            usable &= np.isfinite(frame.features(batch.records)).all(axis=1) if frame else True
        flat = effects.reshape(*effects.shape[:2], -1)
        flat /= (basis.identity @ flat)[:, None]
        return Filtered(flat, weights.ravel(), usable, np.zeros(weights.size), [])

    def _simulated(self, state: Reals) -> Array:
        """With one seed, so that the same records give the same result."""
        model = self.model
        numbers = int(np.prod(model.form.record_shape))
        count = int(np.clip(_SIMULATED_NUMBERS // numbers, *_SIMULATED_SHOTS))
        states = np.tile(state, (count, 1))
        records = model.sampler.apparatus({}).simulate(np.random.default_rng(0), states, {})
        return model.form.arrange(records, {})

    def _extreme_shots(self, mixed: Array) -> list[Array]:
        """Simulate each level, and the states at both ends of each component."""
        basis = self.model.basis
        means = self._means[0]
        assert means is not None
        states = list(np.eye(basis.dimension, basis.size))
        if frame := self._plain_frame(means, mixed):
            operators = (frame.operators(means, basis.identity) @ frame.axes.T).T
            kets = np.linalg.eigh(basis.matrices(operators))[1][..., [0, -1]].swapaxes(1, 2)
            projectors = kets[..., :, None] * kets[..., None, :].conj()
            states += list(basis.vectors(projectors).reshape(-1, basis.size))
        return [self._simulated(state) for state in np.unique(np.round(states, 6) + 0.0, axis=0)]

    def _plain_frame(self, means: Reals, mixed: Array) -> Frame | None:
        """Return it without the variances of other states."""
        basis = self.model.basis
        samples = np.isfinite(means[0]).ravel()
        shapes = self._shapes(means)[:, samples]
        if not shapes.any():
            return None
        _, sizes, shapes = np.linalg.svd(shapes, full_matrices=False)
        shapes = shapes[sizes > 1e-9 * sizes[0]]
        simulated = _tamed(mixed.reshape(len(mixed), -1)[:, samples] @ shapes.T)
        variances, turns = np.linalg.eigh(np.atleast_2d(np.cov(simulated.T)))
        is_noisy = variances > 1e-12 * variances[-1]
        whitening = (turns[:, is_noisy] / np.sqrt(variances[is_noisy])).T @ shapes
        operators = means.reshape(len(means), -1)[:, samples] @ whitening.T
        _, sizes, axes = np.linalg.svd(basis.traceless @ operators, full_matrices=False)
        if not len(axes := axes[sizes > max(_FAINTEST * sizes[0], 1e-9)]):
            return None
        origin = basis.identity @ operators / basis.dimension
        return Frame(samples, whitening, origin, axes, *np.zeros((3, len(axes))))

    def _shapes(self, means: Reals) -> Reals:
        """Return the weights of the features: each mean record, in each window of time."""
        _, length, channels = means.shape
        if length * channels <= _FEW_NUMBERS:
            return np.eye(length * channels)
        is_read = np.isfinite(means[0])
        traces = np.nan_to_num(means)
        if self.model.form.signal:  # whose offsets are part of the model
            traces = np.vstack([traces, np.eye(channels)[:, None] * is_read])
        traces /= np.abs(traces).max(axis=(1, 2), keepdims=True) + 1e-300
        steps = np.arange(length) // self.model.raw_plots.resolution
        steps = (steps - steps[is_read.any(axis=1).argmax()]).clip(0)
        windows = steps * _WINDOWS // (steps[-1] + 1) == np.arange(_WINDOWS)[:, None]
        return np.asarray((traces[:, None] * windows[..., None]).reshape(-1, length * channels))

    def _with_variances(
        self, frame: Frame, means: Reals, shots: list[Array], *, is_later: bool
    ) -> Frame:
        """Choose the parabola L^2 - (m - centre)^2 that lies above each simulated variance."""
        basis = self.model.basis
        operators = (frame.operators(means, basis.identity) @ frame.axes.T).T
        ends = np.linalg.eigvalsh(basis.matrices(operators))[:, [0, -1]].T
        simulated = np.array([_tamed(frame.components(each)) for each in shots])
        middles = simulated.mean(axis=1)
        variances = simulated.var(axis=1)
        centres = ends.mean(axis=0)
        if len(frame.axes) == 1 and not is_later:  # then both ends have their own variance
            left, right = middles.argmin(), middles.argmax()
            centres += (variances[right] - variances[left]) / (2 * np.ptp(ends))
            centres = centres.clip(ends[0] - np.ptp(ends), ends[1] + np.ptp(ends))
        reaches = np.abs(ends - centres).max(axis=0)
        squares = (variances + (middles - centres) ** 2).max(axis=0)
        if is_later:  # by then no simulated state is an extreme one
            squares = variances.max(axis=0) + reaches**2
        scales = np.sqrt(np.maximum(squares, reaches**2 + variances.min(axis=0) / 2))
        return frame._replace(centres=centres, scales=scales, reaches=reaches)


def _both_signs(values: Reals) -> Reals:
    """Turn (..., k) into (..., 2 k): each value, and then minus it."""
    return np.stack([values, -values], axis=-1).reshape(*values.shape[:-1], -1)


def _tamed(values: Reals) -> Reals:
    middle = np.median(values, axis=0)
    gaps = np.abs(values - middle)
    reach = _GLITCH * np.maximum(np.median(gaps, axis=0), gaps.mean(axis=0))
    return np.asarray(values.clip(middle - reach, middle + reach))
