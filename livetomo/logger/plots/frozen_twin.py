"""What a frozen config would make of a demo's records, to be shown beside the followed tube."""

import numpy as np

from livetomo.config.loading import Config
from livetomo.estimation.accumulator import Accumulator
from livetomo.results.estimate import Estimate
from livetomo.runs.history import HistoryPoint
from livetomo.simulation.simulator import Simulator

_POINTS = 60
_FIRST_RECORDS = 16
_MOST_AT_ONCE = 20_000


def has_frozen_twin(config: Config) -> bool:
    return bool(config.scenario.motion and config.following.drifts.any())


def frozen_twin(config: Config, records: int, seed: int) -> tuple[Estimate, list[HistoryPoint]]:
    """Return the last estimate and the history, from the records that this seed gives."""
    accumulator = Accumulator(config.with_changes({"apparatus": {"follow": False}}))
    simulator = Simulator(config, seed=seed)
    history = []
    made = 0
    for stop in np.unique(np.geomspace(min(_FIRST_RECORDS, records), records, _POINTS).round()):
        while count := min(int(stop) - made, _MOST_AT_ONCE):
            accumulator.add(simulator.simulate(count))
            made += count
        estimate = accumulator.estimate(is_final=made == records)
        for label, part in {"": estimate, **estimate.labels}.items():
            history.append(HistoryPoint.of(part, 0.0, label, 0))
    return estimate, history
