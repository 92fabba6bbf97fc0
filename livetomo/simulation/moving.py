"""A simulated apparatus that drifts and jumps."""

from collections.abc import Iterator

import numpy as np

from livetomo.config.apparatus import Tuner
from livetomo.config.following import tracked_of
from livetomo.config.loading import Config
from livetomo.config.motion import Motion
from livetomo.core.errors import blaming
from livetomo.measurement.model import Model

_STEPS_IN_A_RUN = 250  # in which a drift or a ramp is made


class MovingApparatus:
    """It gives the model of each record, in the order of the run."""

    def __init__(self, config: Config, motion: Motion, rng: np.random.Generator) -> None:
        self._tuner = Tuner(config, tracked_of(motion.parameters, config.model, drifts=True))
        self._motion = motion
        self._rng = rng
        self._run = config.scenario.records
        self._step = -(-self._run // _STEPS_IN_A_RUN)
        self._walk = np.zeros(len(motion.parameters))
        self._made = 0

    def next_models(self, count: int) -> Iterator[tuple[slice, Model]]:
        """Give the rows among the next `count` records that share a model, with that model."""
        first = self._made
        while self._made < first + count:
            start = self._made
            jumps = [record for record in self._motion.jumps if record > start]
            self._made = min(first + count, (start // self._step + 1) * self._step, *jumps)
            yield slice(start - first, self._made - first), self._model_at(start)
            if self._made % self._step == 0:
                spread = self._motion.drift * np.sqrt(self._step / self._run)
                self._walk += spread * self._rng.normal(size=len(spread))

    def _model_at(self, record: int) -> Model:
        motion = self._motion
        progress = min(record // self._step * self._step / self._run, 1.0)
        change = self._walk + progress * motion.ramp
        change += sum(step for at, step in motion.jumps.items() if at <= record)
        with blaming(f"At record {record:,} the simulated apparatus has moved too far:"):
            return self._tuner.model(change / self._tuner.scales)
