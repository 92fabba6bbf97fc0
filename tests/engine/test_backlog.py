"""Batches that wait together are joined, which must change nothing but the speed."""

import numpy as np

from livetomo.core.batch import Batch
from livetomo.engine.analysis import Analysis
from livetomo.engine.status import MessageLog
from livetomo.runs.entries import Entry
from tests.engine.driving import SetClock
from tests.support import distance, live, qubit, qubit_records


def test_a_backlog_gives_the_estimate_of_the_records_since_the_last_mark():
    records, entries = qubit_records()[:14_000], []
    for seq in range(0, len(records), 500):
        part = records[seq : seq + 500].astype(float if seq == 3000 else np.float32)
        batch = Batch.of(part, labels="late" if seq >= 12_000 else None)
        entries += [Entry("mark", 1.0, number=1)] * (seq == 1000)
        entries.append(Entry("records", 1.0, "a", seq, 500, batch=batch))
    analysis = Analysis(qubit(), [], MessageLog(), SetClock())
    analysis.take(entries, is_behind=True)
    analysis.refresh()
    estimate, details, epoch = analysis.latest
    assert (estimate.records, estimate.labels["late"].records, epoch) == (13_000, 2000, 1)
    assert (analysis.taken, details["positions"]) == (14_000, {"a": 14_000})
    assert distance(estimate, live(qubit(), records[1000:])) < 1e-8
