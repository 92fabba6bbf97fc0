"""The plots that cost too much to be made with every estimate."""

import time
from typing import cast

import numpy as np

from livetomo.checks.final_bins import FinalBins
from livetomo.client.plot_data import LabelPlots, Paths
from livetomo.config.apparatus import Tuner
from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch, has_label
from livetomo.logger.plots.comparison import Comparison
from livetomo.logger.plots.scene import Scene, plotted_parts
from livetomo.maxlike.functions import linear_vectors
from livetomo.maxlike.solver import with_full_rank
from livetomo.results.estimate import Estimate
from livetomo.simulation.simulator import Bootstrap

_SIMULATING_SECONDS = 0.15  # in one round
# The limits on the single records whose filtered states are drawn.
_PATHS = 3
_PATH_POINTS = 200
_PATH_OBSERVABLES = 16
_PATH_NUMBERS = 200_000


class SlowPlots:
    """The costly plots of one epoch. Each scene's records are added to those of earlier ones."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._model = config.model
        self._tuner = Tuner(config, config.following.tracked)
        self._bootstrap = Bootstrap(config.model)
        self._comparisons: dict[str, Comparison] = {}
        self._final_bins: dict[str, FinalBins] = {}
        self._last_jump: list[int] = []
        self._newest: dict[str, Batch] = {}  # by label
        self.by_label: dict[str, LabelPlots] = {}

    def draw(self, scene: Scene) -> dict[str, LabelPlots]:
        if scene.tuning:
            shape, units = scene.tuning
            self._model = self._tuner.in_units(self._tuner.shaped(shape), units)
            self._bootstrap.go_on_with(self._model)
        sample = self._since_last_jump(scene)
        parts = plotted_parts(scene.estimate)
        for label, estimate in parts.items():
            own = sample and self._of_label(sample, label)
            plots = self.by_label.setdefault(label, {})
            plots |= scene.paulis.get(label, {})
            plots |= self._compare(label, own, estimate, scene, _SIMULATING_SECONDS / len(parts))
            if newest := (own[-_PATHS:] if own else self._newest.get(label)):
                self._newest[label] = newest
                plots |= self._follow(newest, estimate)
            if own and self._model.filter.predicted_names:
                plots |= self._bin_by_prediction(label, own, estimate)
        return self.by_label

    def _since_last_jump(self, scene: Scene) -> Batch | None:
        """No one model fits the records before a jump and those after it."""
        estimate = scene.estimate
        sample = scene.sample and self._model.screen(scene.sample).sound
        jumps = estimate.apparatus.jumps if estimate.apparatus else []
        if jumps[-1:] == self._last_jump:
            return sample
        self._last_jump = jumps[-1:]
        self._comparisons = {}
        self._final_bins = {}
        since = estimate.records - max(jumps, default=0)
        return sample and sample[max(len(sample) - since, 0) :]

    def _of_label(self, sample: Batch, label: str) -> Batch | None:
        if label:
            return None if sample.labels is None else sample[sample.labels == label]
        references = self._config.following.references
        return sample[~has_label(sample, references)] if references else sample

    def _compare(
        self, label: str, sample: Batch | None, estimate: Estimate, scene: Scene, seconds: float
    ) -> LabelPlots:
        comparison = self._comparisons.setdefault(label, Comparison(self._model, self._bootstrap))
        if sample:
            comparison.add(sample)
        state = self._first_state(estimate)
        # The model knows no failed herald.
        is_fair = self._has_one_state(estimate) and not scene.estimate.unheralded
        if is_fair and state is not None:
            comparison.simulate(state, estimate.records)
            deadline = time.thread_time() + seconds  # only now: the first call may compile
            while (scene.is_final or comparison.is_short) and time.thread_time() < deadline:
                if not comparison.simulate(state, estimate.records):
                    break
        return cast(LabelPlots, comparison.plots(with_model=is_fair))

    def _has_one_state(self, estimate: Estimate) -> bool:
        """A mixture's state is not that of the newest records."""
        is_mixture = bool(estimate.labels.keys() - self._config.following.references.keys())
        return not (estimate.sweep or is_mixture)

    def _bin_by_prediction(self, label: str, sample: Batch, estimate: Estimate) -> LabelPlots:
        if not self._has_one_state(estimate):
            return {"final": {}}
        model = self._model
        bins = self._final_bins.setdefault(label, FinalBins(model.filter.predicted_names))
        states = self._states_for(
            sample, model.basis.vectors(estimate.rho[estimate.focus]), estimate
        )
        start = self._config.start_steps[estimate.focus]
        with np.errstate(all="ignore"):
            bins.add(model.filter.predictions(sample, states, start))
        return {"final": bins.tomography().to_dict()}

    def _first_state(self, estimate: Estimate) -> Reals | None:
        is_known = self._config.start_steps[0] == 0
        return self._model.basis.vectors(estimate.rho[0]) if is_known else None

    def _states_for(self, batch: Batch, state: Reals, estimate: Estimate) -> Reals:
        mixed = with_full_rank(self._model.basis, state, estimate.records)
        return self._model.rotated(np.tile(mixed, (len(batch), 1)), batch.settings)

    def _follow(self, latest: Batch, estimate: Estimate) -> LabelPlots:
        model = self._model
        basis = model.basis
        state = self._first_state(estimate)
        is_affordable = len(model.timeline) * basis.dimension**4 <= _PATH_NUMBERS
        if state is None or len(model.timeline) < 2 or not is_affordable:
            return {}
        with np.errstate(all="ignore"):
            followed = model.filter.follow(latest, self._states_for(latest, state, estimate))
        times, filtered = followed[:2]
        if len(times) < 2:
            return {}
        every = -(-len(times) // _PATH_POINTS)
        vectors = list(linear_vectors(basis, self._config.observables).items())[:_PATH_OBSERVABLES]
        values = {name: (filtered[:, ::every] @ v).round(3).tolist() for name, v in vectors}
        return {"paths": Paths(times=times[::every].tolist(), values=values)}
