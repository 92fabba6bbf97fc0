"""Many files, on one process, on several, and on a Dask cluster."""

import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.core.file_options import FileOptions
from livetomo.reading.full_fit import Watcher, fit_files
from tests.support import codes, distance, qubit_records
from tests.tiers import tiered

CONFIG = livetomo.load_config("heterodyne")


@pytest.fixture
def archive():
    records = np.concatenate(
        [qubit_records(), livetomo.simulate(CONFIG, 20_000, state="+y", seed=1)]
    )
    records[123, 0] = np.nan
    paths = [Path(f"part{k}.npy") for k in range(10)]
    for path, part in zip(paths, np.split(records, 10), strict=True):
        np.save(path, part)
    return paths, livetomo.fit(CONFIG, records)


def assert_same(estimate, reference):
    assert (estimate.records, estimate.rejected, codes(estimate)) == (
        59_999,
        1,
        {"drift", "rejected"},
    )
    assert distance(estimate, reference) < 0.01


@pytest.mark.parametrize("workers", tiered([1, 2], quick=[0]))
def test_local_cores(archive, workers):
    assert_same(fit_files(CONFIG, archive[0], FileOptions(), workers=workers), archive[1])


@pytest.mark.thorough
def test_a_worker_s_refusal_reaches_the_user(archive):
    with pytest.raises(livetomo.LivetomoError, match=r"missing\.npy does not exist"):
        fit_files(CONFIG, [Path("missing.npy"), *archive[0]], FileOptions(), workers=2)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_a_dask_cluster_also_when_a_worker_is_killed(archive):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(
            **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        class Killer(Watcher):
            def advance(self, amount):
                while victims:
                    os.kill(victims.pop(), signal.SIGKILL)

        for watcher in (Watcher(), Killer()):
            assert_same(
                fit_files(
                    CONFIG,
                    archive[0],
                    FileOptions(),
                    scheduler=cluster.scheduler_address,
                    watcher=watcher,
                ),
                archive[1],
            )
        assert not victims
