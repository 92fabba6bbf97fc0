"""What the recorder does as time passes, by a clock that the test sets."""

import pytest

import livetomo
from livetomo.client import health
from livetomo.client.remedies import remedy_for
from tests.logger.driving import Bench
from tests.support import qubit_records


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def test_the_run_file_is_renewed_every_five_seconds(bench):
    bench.store(qubit_records()[:64])
    bench.analyse_all()
    for seconds, saved in ((4.9, 0), (0.2, 64)):
        bench.wait(seconds)
        bench.recorder.tend()
        assert livetomo.open_run("run").result.records == saved


def test_a_steady_rate_and_then_silence(bench):
    for second in range(6):
        bench.store(qubit_records()[100 * second :][:100])
        bench.wait(1)
    bench.analyse_all()
    assert (bench.status.rate, health.assess(bench.status).title) == (100, "Healthy")
    bench.wait(3600)
    assert health.assess(bench.status)[1:] == ("Silent", "No record has come for 60 min.")


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda records: 1.05 * records, "Follow the apparatus"),
        (lambda records: records + 0.05 * records.std(), "Follow the apparatus"),
        (lambda records: records.clip(max=2 * records.std()), ""),  # at the apparatus
    ],
)
def test_each_cause_of_a_wrong_noise_level_has_its_remedy(bench, spoil, remedy):
    bench.store(spoil(qubit_records()[:8000]))
    bench.analyse_all()
    assert bench.status.estimate.alarms[0].code == "noise-level"
    assert remedy_for(bench.status).title == remedy


def test_the_reason_for_rejecting_all_records_is_told(bench):
    bench.store(qubit_records()[:10].swapaxes(1, 2))
    bench.analyse_all()
    assert "Swap the last two axes" in health.assess(bench.status).advice
