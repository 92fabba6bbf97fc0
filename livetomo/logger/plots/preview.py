"""What the window would show of some records under a config, without a run."""

import numpy as np

from livetomo.client.status import Status
from livetomo.config.loading import Config
from livetomo.core.batch import Batch
from livetomo.estimation.accumulator import Accumulator
from livetomo.logger.plots.details import Details
from livetomo.logger.plots.scene import Sample, scene_of, with_slow_plots
from livetomo.logger.plots.slow_plots import SlowPlots
from livetomo.measurement.model import Model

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
    sample = Sample()
    slow = SlowPlots(config)
    for first in range(0, len(batch), size):  # only the end of each is compared
        details.show(batch[first : first + size])
        sample.add(batch[first : first + size])
        is_final = first + size >= len(batch)
        slow.draw(scene_of(accumulator, estimate, sample.take(), is_final=is_final))
    plots = with_slow_plots(details.collect(accumulator, estimate, 0.0), slow.by_label, 1)
    return Status(
        name=config.source.name, folder="", phase="finished", estimate=estimate, details=plots
    )


def _unrotated(model: Model, batch: Batch) -> Batch:
    """Those shots, if there are any, show the levels as they were prepared."""
    maps = enumerate(model.rotations.values())
    idle = [k for k, rotation in maps if np.allclose(rotation, np.eye(len(rotation)))]
    is_idle = np.isin(model.conform(batch).settings["rotation"], idle) if idle else np.zeros(0)
    return batch[is_idle] if is_idle.any() else batch
