"""How stored records are cut and joined must change nothing but the speed."""

from pathlib import Path

import numpy as np
import pytest

from livetomo.core.batch import Batch
from livetomo.logger.analyser.analysis import Analysis
from livetomo.logger.analyser.plotting import Plotting
from livetomo.logger.analyser.portions import portions
from livetomo.logger.analyser.stages import Stages
from livetomo.logger.messages import Care, Report, Task
from livetomo.runs.entries import Entry
from tests.logger.driving import SetClock
from tests.support import distance, live, qubit, qubit_records


def analysed(entries, care=None, config=None):
    """Return the last report."""
    config = config or qubit()
    task = Task(Path(), stored=sum(entry.stored for entry in entries), care=care or Care())
    sent = []
    stages = Stages(sent.append)
    clock = SetClock()
    analysis = Analysis(config, task, stages, Plotting(config, stages, clock, print), clock)
    for portion in portions(entries, 0, task.care, analysis.pacing.portion(0)):
        analysis.take(portion)
    analysis.refresh()
    return [each for each in sent if isinstance(each, Report)][-1]


@pytest.mark.parametrize("care", [Care(), Care(frozenset({1700, 13_999}), range(2990, 4100))])
def test_a_backlog_gives_the_estimate_of_the_records_since_the_last_mark(care):
    records, entries = qubit_records()[:14_000], []
    for seq in range(0, len(records), 500):
        part = records[seq : seq + 500].astype(float if seq == 3000 else np.float32)
        batch = Batch.of(part, labels="late" if 11_000 <= seq < 13_000 else None)
        entries += [Entry("mark", 1.0, number=1)] * (seq == 1000)
        entries.append(Entry("records", 1.0, "a", seq, 500, batch=batch))
    report = analysed(entries, care)
    estimate = report.estimate
    assert (estimate.records, estimate.rejected) == (13_000 - len(care.aside), len(care.aside))
    assert (estimate.labels["late"].records, report.epoch) == (2000, 1)
    assert (report.taken, report.details["positions"]) == (14_000, {"a": 14_000})
    used = np.delete(records, [*range(1000), *care.aside], axis=0)
    assert distance(estimate, live(qubit(), used)) < 1e-8


def test_records_that_come_late_stay_out_of_a_later_estimate():
    def entry(seq, **fields):
        return Entry("records", 1.0, "a", seq, 100, batch=Batch(qubit_records()[:100]), **fields)

    before = [Entry("lost", 1.0, "a", 0, 100), entry(100), Entry("mark", 1.0, number=1)]
    after = [Entry("lost", 1.0, "a", 200, 100), entry(0, late=True), entry(300)]
    estimate = analysed(before + after).estimate
    assert (estimate.records, estimate.lost) == (100, 100)


def test_the_sliding_window_has_a_past_when_stored_records_are_estimated_again():
    """The state turns over after 50 s."""
    records = np.concatenate([qubit_records()[:20_000], -qubit_records()[20_000:]])
    entries = [
        Entry("records", k + 0.5, "a", 400 * k, 400, batch=Batch(part))
        for k, part in enumerate(np.split(records, 100))
    ]
    report = analysed(entries, config=qubit(estimate={"window": 4000}))
    time, x = np.array(report.details["labels"][""]["window"]).T[:2]
    assert np.diff(time).max() <= 3
    assert x[(time > 12) & (time < 50)].min() > 0.4
    assert x[time > 62].max() < -0.4
