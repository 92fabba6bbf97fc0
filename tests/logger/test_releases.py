"""The real programs of earlier releases, from the project's history, against today's."""

import os
import subprocess
import sys

import numpy as np
import pytest

import livetomo
from livetomo import Client, Publisher
from livetomo.client.launch import free_address
from tests.logger.test_logger import log
from tests.support import ROOT, qubit_records, result_of, until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # each release compiles its own kernels

SCRIPT = """
import sys, time, numpy as np, livetomo
from livetomo.engine.feeds import open_feed
from livetomo.engine.health import assess
assert livetomo.__version__ < "0.3"
with livetomo.Publisher(sys.argv[1], run="rack") as publisher:
    client = livetomo.Client("run", timeout=120)
    publisher.send(np.load("records.npy"))
    assert client.estimate(after=publisher).records == 500
    viewer = open_feed("run")
    while not (viewer.poll() and viewer.is_caught_up and viewer.status.details["comparisons"]):
        time.sleep(0.01)
    assert viewer.history[-1].records == 500 and assess(viewer.status).title
    client.note("from an old client")
    client.begin_new_estimate()
    publisher.send(np.load("records.npy")[:100])
    assert client.estimate(after=publisher).records == 100
client.stop()
"""


@pytest.fixture(scope="module", params=["1e27bff", "e4b836c"], ids=["0.1", "0.2"])
def release(request, tmp_path_factory):
    """Give the environment in which `livetomo` is that release."""
    folder = tmp_path_factory.mktemp("release")
    source = f"git+{ROOT.as_uri()}@{request.param}"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, source]
    subprocess.run(pip, check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(folder)}


def test_its_sender_viewer_and_client_work_with_this_logger(release, spawn):
    np.save("records.npy", qubit_records()[:500])
    logger = log(spawn, address := free_address())
    subprocess.run([sys.executable, "-c", SCRIPT, address], env=release, check=True)
    assert result_of(logger)["records"] == 100
    reading = "import livetomo as l; assert l.__version__ < '0.2' or l.Client('run').estimate()"
    subprocess.run([sys.executable, "-c", reading], env=release, check=True)


def test_this_client_works_with_its_logger_whose_run_resumes_here(release, spawn):
    records = qubit_records()[:3000]
    with Publisher("*", run="rack") as publisher:
        logger = log(spawn, publisher.address, env=release)
        until(lambda: "Logging to" in logger.errors())
        publisher.send(records[:1000])
        with Client("run", timeout=120) as client:
            assert client.estimate(after=publisher, timeout=300).records == 1000
        logger.kill()
        logger.wait()
        publisher.send(records[1000:])
        result = result_of(log(spawn, publisher.address, "--resume", "--records", 3000))
    assert (result["records"], result["lost"]) == (3000, 0)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), records)
