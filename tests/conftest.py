import gc
import os
import sys
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = os.environ.get("LIVETOMO_TEST_SCREEN", "offscreen")
os.environ["MPLBACKEND"] = "agg"
# One kernel then serves every model. test_plain.py holds it, and the others, to the plain filter.
os.environ.setdefault("LIVETOMO_GENERAL_FILTER", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of processes import livetomo, and each would compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(20_000)  # as the command does

import pytest
from hypothesis import HealthCheck, settings

from livetomo.cli.qt_check import qt_problem
from tests import processes, support

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Without Qt's system libraries its plug-in would stop every test, not only the window's.
QT_PROBLEM = qt_problem()
pytest_plugins = [] if QT_PROBLEM else ["pytestqt.plugin"]


def pytest_configure(config):
    if processes.CAN_FORK and "LIVETOMO_TEST_SCREEN" not in os.environ:  # on a screen, all is real
        processes.fork_children()
        if getattr(config.option, "numprocesses", None):
            support.run("--version")  # so that the workers share one parent, and its kernels


@pytest.fixture
def needs_qt():
    if QT_PROBLEM:
        pytest.skip(QT_PROBLEM)


@pytest.fixture
def own_filter(monkeypatch):
    """Compile a filter for each model's pattern of zeros, as a user's run does."""
    monkeypatch.delenv("LIVETOMO_GENERAL_FILTER")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference records and laboratory data, which is not part of the project."""
    folder = Path(os.environ.get("LIVETOMO_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip(f"no reference data at {folder}; set LIVETOMO_TEST_DATA")
    return folder


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / ".config"))


@pytest.fixture
def spawn(tmp_path):
    """Start livetomo commands. Their output goes to files, and none outlives the test."""
    started = []

    def start(*arguments, **options):
        log = tmp_path / f".process{len(started)}"
        started.append(processes.start(arguments, log, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def pytest_sessionfinish(session):
    """With LIVETOMO_NO_SKIPS set, as in CI, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("LIVETOMO_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nSome tests were skipped, and LIVETOMO_NO_SKIPS is set.", red=True)
        session.exitstatus = 1
