"""What the window would show of some records under a config, without a run."""

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.batch import Batch
from livetomo.engine.details import Details
from livetomo.engine.status import Status
from livetomo.estimation.accumulator import Accumulator
from livetomo.measurement.model import Model
from livetomo.runs.entries import Entry

_MOST_RECORDS = 100_000
_PARTS = 12


def preview(config: Config, batch: Batch) -> Status:
    if config.model.rotations and "rotation" not in batch.settings:
        config = config.with_changes({"readout": {"rotations": None}})
    batch = batch[:: -(-len(batch) // _MOST_RECORDS)]
    accumulator = Accumulator(config.with_changes({}, errors=False))
    details = Details(config)
    accumulator.add(batch)
    estimate = accumulator.estimate(is_final=True)
    batch = _unrotated(config.model, batch)
    size = -(-len(batch) // _PARTS)
    for first in range(0, len(batch), size):  # only the end of each is compared
        details.notice(Entry("records", 0.0, batch=batch[first : first + size]))
        details.slow.renew(accumulator, estimate, is_final=first + size >= len(batch))
    plots = details.collect(accumulator, estimate, 0.0)
    return Status(
        name=config.source.name, folder="", phase="finished", estimate=estimate, details=plots
    )


def _unrotated(model: Model, batch: Batch) -> Batch:
    """Those shots, if there are any, show the levels as they were prepared."""
    maps = enumerate(model.rotations.values())
    idle = [k for k, rotation in maps if np.allclose(rotation, np.eye(len(rotation)))]
    is_idle = np.isin(model.conform(batch).settings["rotation"], idle) if idle else np.zeros(0)
    return batch[is_idle] if is_idle.any() else batch
