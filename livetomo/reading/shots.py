"""Calibration records from files of any size, in bounded memory."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError
from livetomo.core.file_options import FileOptions
from livetomo.measurement.model import Model
from livetomo.reading.record_sources import open_source, refuse_count_changes, refuse_repeats

_THINNING = 0.75


def read_shots(
    paths: Sequence[Path],
    model: Model,
    options: FileOptions,
    limit: int,
    room: int,
    say: Callable[[Path, str], None] | None = None,
) -> tuple[Batch, int, int]:
    """Return the first `limit` records, or a random part of them that fits in `room` bytes.

    Also return how many were read, and how many the files hold.
    """
    refuse_repeats(paths)
    rng = np.random.default_rng(0)
    share = 1.0
    kept: list[Batch] = []
    read = found = 0
    for position, path in enumerate(paths):
        with open_source(path, model, options, position) as source:
            refuse_count_changes(path, source)
            if say and source.how:
                say(path, source.how)
            found += source.count
            for batch in source.batches():
                if read == limit:
                    break
                batch = batch[: limit - read]
                read += len(batch)
                kept.append(batch[rng.random(len(batch)) < share])
                while sum(each.records.nbytes for each in kept) > room:
                    share *= _THINNING
                    for k, each in enumerate(kept):
                        kept[k] = each[rng.random(len(each)) < _THINNING]
    if not kept:
        raise RecordError(f"{paths[0]} holds no records yet, so there is nothing to calibrate on.")
    if len({batch.layout for batch in kept}) > 1:
        raise RecordError(
            "Calibration needs records of one shape and type, with the same settings."
        )
    return Batch.join(kept), read, found if read == limit else read
