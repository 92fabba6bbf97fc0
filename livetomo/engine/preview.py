"""What the window would show of some records under a config, without a run."""

from livetomo.batch import Batch
from livetomo.config.loading import Config
from livetomo.engine.details import Details
from livetomo.engine.status import Status
from livetomo.estimation.accumulator import Accumulator
from livetomo.runs.entries import Entry

_MOST_RECORDS, _PARTS = 100_000, 12


def preview(config: Config, batch: Batch) -> Status:
    if config.model.rotations and "rotation" not in batch.settings:
        config = config.with_changes({"readout": {"rotations": None}})
    batch = batch[:: -(-len(batch) // _MOST_RECORDS)]
    accumulator, details = Accumulator(config.with_changes({}, errors=False)), Details(config)
    accumulator.add(batch)
    estimate, size = accumulator.estimate(is_final=True), -(-len(batch) // _PARTS)
    for first in range(0, len(batch), size):  # only the end of each is compared
        details.notice(Entry("records", 0.0, batch=batch[first : first + size]))
        details.slow.renew(accumulator, estimate, is_final=first + size >= len(batch))
    plots = details.collect(accumulator, estimate, 0.0)
    return Status(
        name=config.source.name, folder="", phase="finished", estimate=estimate, details=plots
    )
