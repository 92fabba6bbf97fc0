"""Any discrete measurement, given by its Kraus operators: K_y(rho) = sum_k M_yk rho M_yk^dag."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Flags, Reals
from livetomo.core.basis import dagger
from livetomo.core.batch import Batch
from livetomo.filtering.compiled.step_maps import sparse_maps
from livetomo.filtering.compiled.unrolling import backward_pass
from livetomo.measurement.kernels import count_outcomes
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.sampling import draw_outcomes
from livetomo.measurement.sequential.filter import Loaded
from livetomo.measurement.sequential.measurement import Sequential
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.measurement.statistics import Group
from livetomo.measurement.stretches import StretchStatistics
from livetomo.measurement.system import check_dimension
from livetomo.measurement.timeline import Timeline
from livetomo.notation.fields import TOLERANCE, Duration, Numbers

_MAX_NUMBERS = 20_000_000
_MAX_KINDS = 6  # of outcome in the checks; the others share the last


class Kraus(ModelSettings):
    operators: Numbers
    samples: Samples
    dt: Duration | None = None

    def build(self) -> "KrausSequence":
        return KrausSequence(self.operators, self.samples, self.dt)


class KrausSequence(Sequential):
    """A sequence of discrete outcomes y, each with the map K_y(rho) = sum_k M_yk rho M_yk^dag.

    Args:
        operators: (outcomes, Kraus operators, d, d), or with a leading axis of samples too.
        samples: Outcomes in a record.
        dt: The time between them, in seconds. Without it, times are sample numbers.

    Example:
        >>> projectors = np.array([[np.diag([1.0, 0.0])], [np.diag([0.0, 1.0])]])
        >>> KrausSequence(projectors, samples=3).record_shape
        (3,)
    """

    is_spelt = True

    def __init__(self, operators: Array, samples: int, dt: float | None = None) -> None:
        shape = operators.shape
        if operators.ndim not in (4, 5) or shape[-1] != shape[-2] or operators.size == 0:
            remedy = " With one operator for each outcome, save operators[:, None]."
            raise ValueError(
                "needs operators of shape (outcomes, Kraus operators, d, d), or with a leading "
                "axis of steps, but they have shape "
                f"{shape}.{remedy if operators.ndim == 3 else ''}"
            )
        self.basis = check_dimension(shape[-1])
        self.dt = dt
        self.record_shape = (samples,)
        self._operators = operators = operators.reshape(-1, *shape[-4:])
        if len(operators) not in (1, samples):
            raise ValueError(
                f"has operators for {len(operators)} steps, but samples = {samples}. "
                "Give one set for each sample, or one set for all."
            )
        if len(operators) * shape[-4] * self.basis.size**2 > _MAX_NUMBERS:
            raise ValueError(f"is too large: steps * outcomes * d^4 is over {_MAX_NUMBERS:,}.")
        with np.errstate(all="ignore"):
            total = (dagger(operators) @ operators).sum(axis=(1, 2))
            errors = np.abs(total - np.eye(shape[-1])).max(axis=(1, 2))
        if not errors.max() <= TOLERANCE:
            where = f" at step {errors.argmax()}" if len(operators) > 1 else ""
            raise ValueError(
                f"has operators that are not trace preserving{where}: the sum of M^dag M differs "
                f"from the identity by {errors.max():.2g}. Include every outcome, and check the "
                "order of the axes."
            )

    def _follow(self, timeline: Timeline) -> None:
        self._check_whole_steps(timeline)
        if len(self._operators) > 1 and (timeline.widths == 0).any():
            raise ValueError(
                "has operators for each step, so a pause has none. Use readout.ignore."
            )
        kraus = self._operators.transpose(2, 0, 1, 3, 4)[..., None, :, :]
        matrices = self.basis.superoperator(
            lambda rho: np.asarray(sum(m @ rho @ dagger(m) for m in kraus))
        )
        matrices[np.abs(matrices) < 1e-15 * np.abs(matrices).max(axis=(2, 3), keepdims=True)] = 0
        self.timeline = timeline
        self.schedule = timeline.first % len(matrices)
        self.matrices = np.ascontiguousarray(matrices)  # (stages, outcomes, D, D)
        self._make_step_maps()

    def _make_step_maps(self) -> None:
        # One more outcome stands for a sample that is not read.
        matrices = np.concatenate([self.matrices, self.matrices.sum(axis=1, keepdims=True)], axis=1)
        # Effects are normalised, so each map may be too: rare outcomes then cannot underflow.
        self._scales = np.maximum(np.abs(matrices).max(axis=(2, 3)), 1e-300)
        step_maps = sparse_maps(
            np.abs(matrices).sum(axis=1, keepdims=True), self.schedule, self._final_support
        )
        i, j, _ = step_maps.entries.T
        values = (matrices[:, :, j, i] / self._scales[..., None]).swapaxes(1, 2)
        self.step_maps = step_maps._replace(
            values=np.ascontiguousarray(values.reshape(len(values), -1))
        )

    def _load(self, records: Array, settings: Mapping[str, Array], steps: int) -> Loaded:
        count = self.matrices.shape[1]
        data, is_valid = self._whole_numbers(
            records[..., None], (steps, 1), count, count, np.uint32
        )
        return Loaded(data, backward_pass(self.step_maps, "choose"), self.step_maps, is_valid)

    def _log_factors(self, data: Array, first_step: int) -> Reals:
        stages = self.schedule[first_step : len(data), None]
        return np.asarray(np.log(self._scales)[stages, data[first_step:, 0]].sum(axis=0))

    def unread(self, step: int) -> Reals:
        return np.asarray(self.matrices[self.schedule[step]].sum(axis=0))

    def _buffer(self, rng: np.random.Generator, count: int, settings: Mapping[str, Array]) -> Array:
        return np.empty((count, len(self.schedule), 1), dtype=np.uint32)

    def _forward(
        self, rng: np.random.Generator, states: Reals, first: int, stop: int, buffer: Array
    ) -> None:
        dimension = self.basis.dimension
        draw_outcomes(rng, self.matrices, self.schedule, dimension, states, first, stop, buffer)

    def _records(self, rng: np.random.Generator, buffer: Array, taken: Flags) -> Array:
        return buffer[:, taken, 0].astype(np.min_scalar_type(self.matrices.shape[1] - 1))

    def _statistics(self, start_steps: Sequence[int]) -> StretchStatistics:
        return _OutcomeStatistics(self, start_steps)

    def raw_view(self, batch: Batch) -> RawView:
        return RawView.of_traces(batch.records, ["outcome"])

    def defining_values(self) -> list[Any]:
        return [self.schedule, self.matrices, self._final_values()]


class _OutcomeStatistics(StretchStatistics):
    """How often each outcome comes, and each pair of them in successive steps."""

    def __init__(self, sequence: KrausSequence, start_steps: Sequence[int]) -> None:
        super().__init__(sequence, start_steps)
        outcomes = sequence.matrices.shape[1]
        self._kinds = kinds = min(outcomes, _MAX_KINDS)
        self._classes = np.append(np.minimum(np.arange(outcomes), kinds - 1), -1)
        self._matrices = [
            sequence.matrices[:, self._classes[:-1] == k].sum(axis=1) for k in range(kinds)
        ]
        self._schedule = sequence.schedule
        self.linear = kinds
        names = [
            *map(str, range(kinds - 1)),
            f"{kinds - 1}{' or more' if outcomes > kinds else ''}",
        ]
        self.names = [f"the share of outcome {name}" for name in names]
        self.names += [
            f"the share of outcome {a} followed by {b}" for a, b in product(names, names)
        ]

    def _before(self, group: Group, later: Reals) -> Reals:
        return self._through(self._matrices, self._schedule, later)

    def _fill(self, data: Array, values: Reals) -> None:
        values.fill(0)
        count_outcomes(data, self._classes, self._kinds, self._blocks, values)

    def _rows(self, group: Group) -> Reals:
        identity = self._measurement.basis.identity
        schedule = self._schedule[: group.steps]
        rows = [(identity @ matrices)[schedule] for matrices in self._matrices]
        rows += [self._pairs(a, b, schedule) for a, b in product(self._matrices, repeat=2)]
        return np.stack(rows, axis=1)
