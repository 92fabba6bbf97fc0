"""An estimate as the objects of other libraries, which are imported only when asked for."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from livetomo.config.units import time_unit
from livetomo.errors import ConfigError, optional_import, suggest

if TYPE_CHECKING:
    from livetomo.estimation.estimate import Estimate


def to_qutip(estimate: "Estimate", index: int, dims: Sequence[int] | None) -> Any:
    sizes = list(dims or estimate.rho.shape[-1:])
    return optional_import("qutip").Qobj(estimate.rho[index], dims=[sizes, sizes])


def to_xarray(estimate: "Estimate") -> Any:
    xarray = optional_import("xarray")
    tubes = list(estimate.observables.values())
    by_time = {"rank": estimate.rank, "certificate": estimate.certificate}
    # Real and imaginary parts apart, since netCDF files hold no complex numbers.
    matrices = {"rho_re": estimate.rho.real, "rho_im": estimate.rho.imag}
    result = estimate.to_dict()
    return xarray.Dataset(
        {
            **{
                part: (("observable", "time"), np.array([getattr(tube, part) for tube in tubes]))
                for part in tubes[0]._fields
            },
            **{name: ("time", values) for name, values in by_time.items()},
            **{name: (("time", "row", "column"), values) for name, values in matrices.items()},
        },
        coords={
            "observable": list(estimate.observables),
            "time": ("time", estimate.times, {"units": "s" if estimate.has_clock else "samples"}),
        },
        attrs={
            **{key: result[key] for key in ("records", "rejected", "lost", "unheralded", "level")},
            "simulated": int(estimate.simulated),
            "warnings": json.dumps(result["warnings"]),
        },
    )


def plot(estimate: "Estimate", observables: Sequence[str] | None) -> Any:
    names = list(observables or list(estimate.observables)[:4])
    for name in names:
        if name not in estimate.observables:
            raise ConfigError(
                f"There is no observable {name}. {suggest(name, estimate.observables)}"
            )
    pyplot = optional_import("matplotlib.pyplot")
    figure, axes = pyplot.subplots(
        1, len(names), figsize=(3.4 * len(names), 3), squeeze=False, layout="constrained"
    )
    unit, size = time_unit(np.abs(estimate.times).max()) if estimate.has_clock else ("samples", 1)
    times, label = estimate.times / size, f"{100 * estimate.level:g}% confidence"
    for axis, name in zip(axes[0], names, strict=True):
        tube = estimate.observables[name]
        if len(times) > 1:
            axis.fill_between(times, tube.low, tube.high, alpha=0.3, label=label)
        else:
            axis.vlines(times, tube.low, tube.high, alpha=0.3, linewidth=12, label=label)
        axis.plot(times, tube.value, marker=".", label="MaxLike")
        axis.set(xlabel=f"start time ({unit})", ylabel=name)
    axes[0, 0].legend()
    return figure
