"""Live quantum state tomography.

The names in `__all__` are the public interface; submodules are internal. They load on first
use, so that a sender which wants only `Publisher` needs nothing but numpy and pyzmq.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from livetomo.calibration.calibrate import calibrate
    from livetomo.calibration.result import Calibration
    from livetomo.config.loading import Config, load_config
    from livetomo.engine.client import Client
    from livetomo.errors import LivetomoError
    from livetomo.estimation.answers import Advice, Process, Sweep
    from livetomo.estimation.estimate import Estimate
    from livetomo.estimation.fit import effects, fit
    from livetomo.estimation.tomograph import Tomograph
    from livetomo.estimation.trajectories import Trajectories, trajectories
    from livetomo.files.opening import DataFile, open_file, read_records
    from livetomo.integrations.notebook import watch
    from livetomo.runs.run import Run, open_run
    from livetomo.simulation.simulator import simulate
    from livetomo.stream.publisher import Publisher

__all__ = [
    "Advice",
    "Calibration",
    "Client",
    "Config",
    "DataFile",
    "Estimate",
    "LivetomoError",
    "Process",
    "Publisher",
    "Run",
    "Sweep",
    "Tomograph",
    "Trajectories",
    "calibrate",
    "effects",
    "fit",
    "load_config",
    "open_file",
    "open_run",
    "read_records",
    "simulate",
    "trajectories",
    "watch",
]

_HOMES = {
    "Advice": "estimation.answers",
    "Process": "estimation.answers",
    "Sweep": "estimation.answers",
    "Trajectories": "estimation.trajectories",
    "trajectories": "estimation.trajectories",
    "Calibration": "calibration.result",
    "Client": "engine.client",
    "Config": "config.loading",
    "DataFile": "files.opening",
    "Estimate": "estimation.estimate",
    "LivetomoError": "errors",
    "Publisher": "stream.publisher",
    "Run": "runs.run",
    "Tomograph": "estimation.tomograph",
    "calibrate": "calibration.calibrate",
    "effects": "estimation.fit",
    "fit": "estimation.fit",
    "load_config": "config.loading",
    "open_file": "files.opening",
    "open_run": "runs.run",
    "read_records": "files.opening",
    "watch": "integrations.notebook",
    "simulate": "simulation.simulator",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'livetomo' has no attribute {name!r}")
    return getattr(import_module(f"livetomo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
