"""Live quantum state tomography.

The names in `__all__` are the public interface; submodules are internal. They load on first
use, so that a sender which wants only `Publisher` needs nothing but numpy and pyzmq.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from livetomo.core.errors import lacking_whole as _lacking_whole
from livetomo.core.version import __version__ as __version__

if TYPE_CHECKING:
    from livetomo.api.calibrate import calibrate
    from livetomo.api.final_tomography import final_tomography
    from livetomo.api.fit import effects, fit
    from livetomo.api.run import Run, open_run
    from livetomo.api.tomograph import Tomograph
    from livetomo.api.trajectories import Trajectories, trajectories
    from livetomo.calibration.result import Calibration
    from livetomo.client.client import Client
    from livetomo.config.loading import Config, load_config
    from livetomo.core.errors import LivetomoError
    from livetomo.integrations.notebook import watch
    from livetomo.reading.objects import as_records, from_qibolab
    from livetomo.reading.opening import DataFile, open_file, read_records
    from livetomo.results.answers import Advice, ApparatusHistory, Process, Sweep
    from livetomo.results.curve import Curve
    from livetomo.results.estimate import Estimate
    from livetomo.results.final_tomography import FinalTomography
    from livetomo.sending.publisher import Publisher
    from livetomo.simulation.simulator import simulate

__all__ = [
    "Advice",
    "ApparatusHistory",
    "Calibration",
    "Client",
    "Config",
    "Curve",
    "DataFile",
    "Estimate",
    "FinalTomography",
    "LivetomoError",
    "Process",
    "Publisher",
    "Run",
    "Sweep",
    "Tomograph",
    "Trajectories",
    "as_records",
    "calibrate",
    "effects",
    "final_tomography",
    "fit",
    "from_qibolab",
    "load_config",
    "open_file",
    "open_run",
    "read_records",
    "simulate",
    "trajectories",
    "watch",
]

_HOMES = {
    "Advice": "results.answers",
    "ApparatusHistory": "results.answers",
    "Calibration": "calibration.result",
    "Client": "client.client",
    "Config": "config.loading",
    "Curve": "results.curve",
    "DataFile": "reading.opening",
    "Estimate": "results.estimate",
    "FinalTomography": "results.final_tomography",
    "LivetomoError": "core.errors",
    "Process": "results.answers",
    "Publisher": "sending.publisher",
    "Run": "api.run",
    "Sweep": "results.answers",
    "Tomograph": "api.tomograph",
    "Trajectories": "api.trajectories",
    "as_records": "reading.objects",
    "calibrate": "api.calibrate",
    "effects": "api.fit",
    "final_tomography": "api.final_tomography",
    "fit": "api.fit",
    "from_qibolab": "reading.objects",
    "load_config": "config.loading",
    "open_file": "reading.opening",
    "open_run": "api.run",
    "read_records": "reading.opening",
    "simulate": "simulation.simulator",
    "trajectories": "api.trajectories",
    "watch": "integrations.notebook",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'livetomo' has no attribute {name!r}")
    try:
        return getattr(import_module(f"livetomo.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        raise _lacking_whole(f"livetomo.{name}", error) from None


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
