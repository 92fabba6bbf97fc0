"""Single records of a sequential measurement: the state along each, and what it foretells."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from livetomo._kernels.memory import aligned_empty
from livetomo.core.arrays import Flags, Integers, Reals, as_indices
from livetomo.core.batch import Batch
from livetomo.measurement.filtered import Followed, Predictions
from livetomo.measurement.final import (
    FINAL,
    FinalOutcomes,
)
from livetomo.measurement.sequential.filter import SequentialFilter


class SequentialTrajectories(SequentialFilter):
    """Gets the forward maps from the backward pass, so that no kind needs a second kernel."""

    def _lengths(self, batch: Batch) -> tuple[Integers, Integers, Flags]:
        """Return each record's number of samples and of steps, and whether those are valid."""
        samples = batch.records.shape[1]
        given = batch.settings.get("length", np.full(len(batch), samples))
        lengths, usable = as_indices(given, samples + 1)
        ends = self.timeline.first + self.timeline.widths
        return lengths, np.searchsorted(ends, lengths, side="right"), usable

    @property
    def predicted_names(self) -> list[str]:
        final = self.final_measurement
        return final.curve_names if final and self.has_samples else []

    def predictions(self, batch: Batch, states: Reals, start: int) -> Predictions:
        """The mean of F at the end is P(record, and then the effect F) / P(record)."""
        final = self.final_measurement
        assert final is not None
        identity = self.basis.identity
        # Mixed with the identity, no effect makes a record impossible.
        asked = np.array([identity, *((q.operator + identity) / 2 for q in final.quantities)])
        probe = FinalOutcomes(self.basis, asked, final.rotations)
        _, reading = self._last_effects(final, batch)
        assert reading is not None
        usable = reading.usable & (self._lengths(batch)[1] > start)
        logs = []
        for outcome in range(len(asked)):
            probed = replace(
                batch, settings={**batch.settings, FINAL: np.full(len(batch), outcome)}
            )
            found = self._backward_from(probe, probed, np.array([start]), True)
            usable &= found.usable & ~np.asarray(found.spiked)
            logs.append(found.log_factors + np.log((states.T * found.effects[0]).sum(axis=0)))
        populations = np.where(usable, 2 * np.exp(np.array(logs[1:]) - logs[0]) - 1, np.nan)
        return final.predictions(populations, reading, final.turns(batch.settings, len(batch))[0])

    def follow(self, batch: Batch, states: Reals) -> Followed:
        timeline = self.timeline
        identity = self.basis.identity
        count = len(batch)
        lengths, ends, usable = self._lengths(batch)
        maps = np.array(
            [np.tile(self.unread(step), (count, 1, 1)) for step in range(len(timeline))]
        )
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            steps = timeline.steps_within(length)
            if steps:
                maps[:steps, rows], is_usable = self._with_all_coherences._step_maps(
                    batch[rows], steps
                )
                usable[rows] &= is_usable
        columns, reading = self._last_effects(self.final_measurement, batch)
        last = columns.T
        if reading:
            usable = usable & reading.usable
        filtered = [np.where(usable[:, None], states, np.nan)]
        for each in maps:
            state = np.einsum("nij,nj->ni", each, filtered[-1])
            filtered.append(state / (state @ identity)[:, None])
        effects = [np.where((ends == len(maps))[:, None], last, identity)]
        for step in reversed(range(len(maps))):
            effect = np.where(
                (ends == step)[:, None], last, np.einsum("nij,ni->nj", maps[step], effects[-1])
            )
            effects.append(effect / (effect @ identity)[:, None])
        times = np.append(timeline.times, timeline.times[-1] + timeline.durations[-1])
        return Followed(times, np.stack(filtered, axis=1), np.stack(effects[::-1], axis=1))

    @cached_property
    def _with_all_coherences(self) -> Self:
        """Its step maps keep also the parts of a state that no record could show."""
        twin = copy.copy(self)
        twin._keeps_all_coherences = True
        twin._renew_step_maps()
        return twin

    def _renew_step_maps(self) -> None:
        self._follow(self.timeline)

    def _step_maps(self, batch: Batch, steps: int) -> tuple[Reals, Flags]:
        """Return each step's map (steps, n, D, D), from what its adjoint makes of D effects."""
        data, kernel, step_maps, usable, _ = self._load(batch.records, batch.settings, steps)
        size = self.basis.size
        spanning = self.basis.identity + np.eye(size) / 2
        count = len(batch)
        first = np.zeros(1, dtype=np.int64)
        probes = np.repeat(spanning.T, count, axis=1)
        images = np.empty((steps, size, size, count))
        for step in range(steps):
            effects = aligned_empty(1, size, size * count)
            logs = np.zeros(size * count)
            one = step_maps._replace(schedule=step_maps.schedule[step : step + 1])
            kernel(
                np.tile(data[step : step + 1], size),
                one,
                probes,
                first,
                self.basis.dimension,
                effects,
                logs,
            )
            scales = logs.reshape(size, count)
            images[step] = effects.reshape(size, size, count) * np.exp(scales - scales.max(axis=0))
        return np.einsum("ik,tjkn->tnij", np.linalg.inv(spanning), images), usable
