"""An estimate as the objects of other libraries, which are imported only when asked for."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError, optional_import, suggest
from livetomo.core.units import time_unit
from livetomo.results.answers import Sweep
from livetomo.results.budget import Budget
from livetomo.results.curve import Band, Curve, Parameter
from livetomo.results.printing import curve_rows
from livetomo.results.tube import Tube

if TYPE_CHECKING:
    from livetomo.results.estimate import Estimate

_MAX_GAPS = 20  # cells of a grid for each point of a sweep


def to_qutip(estimate: "Estimate", index: int, dims: Sequence[int] | None) -> Any:
    sizes = list(dims or estimate.rho.shape[-1:])
    return optional_import("qutip").Qobj(estimate.rho[index], dims=[sizes, sizes])


def to_xarray(estimate: "Estimate") -> Any:
    xarray = optional_import("xarray")
    result = estimate.to_dict()
    attributes = {
        **{key: result[key] for key in ("records", "rejected", "lost", "unheralded", "level")},
        "simulated": int(estimate.simulated),
        "warnings": json.dumps(result["warnings"]),
    }
    if estimate.sweep:
        dataset = _sweep_dataset(xarray, estimate.sweep).assign_attrs(attributes)
        return _with_curve(dataset, estimate.curve) if estimate.curve else dataset
    tubes = {**estimate.observables, **(estimate.process.observables if estimate.process else {})}
    budget = {**estimate.budget, **(estimate.process.budget if estimate.process else {})}
    parts = _by_part(tubes, budget)
    # Real and imaginary parts apart, since netCDF files hold no complex numbers.
    matrices = {"rho_re": estimate.rho.real, "rho_im": estimate.rho.imag}
    variables: dict[str, Any] = {
        **{part: (("observable", "time"), values) for part, values in parts.items()},
        **{name: ("time", getattr(estimate, name)) for name in ("rank", "certificate")},
        **{name: (("time", "row", "column"), values) for name, values in matrices.items()},
    }
    coords: dict[str, Any] = {
        "observable": list(tubes),
        "time": ("time", estimate.times, {"units": "s" if estimate.has_clock else "samples"}),
    }
    if process := estimate.process:
        variables["transfer"] = ("time", "output", "input"), process.transfer
        coords |= {"output": process.operators, "input": process.operators}
    return xarray.Dataset(variables, coords, attributes)


def _by_part(tubes: Mapping[str, Tube], budget: Mapping[str, Budget]) -> dict[str, Reals]:
    """The result of an earlier release has no budget."""
    names = [*Tube._fields, *(f"budget_{part}" for part in Budget._fields if budget)]
    rows = np.array([(*tube, *budget.get(name, ())) for name, tube in tubes.items()])
    return dict(zip(names, rows.swapaxes(0, 1), strict=True))


def as_grid(sweep: Sweep, values: Reals) -> tuple[list[Reals], Reals]:
    """Return each axis's values, and `values` (..., points) on their grid, with NaN in its gaps."""
    axes, places = zip(
        *(np.unique(a, return_inverse=True) for a in sweep.axes.values()), strict=True
    )
    grid = np.full((*values.shape[:-1], *map(len, axes)), np.nan)
    grid[(..., *places)] = values
    return list(axes), grid


def fills_a_grid(sweep: Sweep) -> bool:
    return math.prod(len(np.unique(a)) for a in sweep.axes.values()) <= _MAX_GAPS * len(
        sweep.records
    )


def _sweep_dataset(xarray: Any, sweep: Sweep) -> Any:
    """Points that are scattered in a plane stay a list."""
    parts = {
        **_by_part(sweep.observables, sweep.budget),
        "point_records": sweep.records.astype(float),
    }
    taken = {*parts, "observable", "point", "parameter", "band_x"}
    names = [f"swept_{name}" if name in taken else name for name in sweep.axes]
    axes = list(sweep.axes.values())
    dims = ["point"]
    if is_grid := fills_a_grid(sweep):
        axes = as_grid(sweep, parts["value"])[0]
        dims = names
        parts = {part: as_grid(sweep, values)[1] for part, values in parts.items()}
    variables = {k: (["observable", *dims][-v.ndim :], v) for k, v in parts.items()}
    coords = {
        name: (name if is_grid else "point", values, {"units": unit})
        for name, values, unit in zip(names, axes, sweep.units.values(), strict=True)
    }
    return xarray.Dataset(variables, {"observable": list(sweep.observables), **coords})


def _with_curve(dataset: Any, curve: Curve) -> Any:
    by_part = zip(Parameter._fields, np.array(list(curve.parameters.values())).T, strict=True)
    variables = {f"curve_{part}": ("parameter", values) for part, values in by_part}
    for part in Band._fields[1:]:
        variables[f"band_{part}"] = "band_x", getattr(curve.band, part)
    if len(along := dataset["point_records"].dims) == 1:
        variables["curve_residuals"] = along[0], curve.residuals
    coords = {
        "parameter": list(curve.parameters),
        "parameter_unit": ("parameter", list(curve.units.values())),
        "band_x": curve.band.x,
    }
    about = {"curve_observable": curve.observable, "curve_shape": curve.shape}
    return dataset.assign(variables).assign_coords(coords).assign_attrs(about)


def plot(estimate: "Estimate", observables: Sequence[str] | None) -> Any:
    tubes = shown_tubes(estimate, observables)
    return draw(optional_import("matplotlib.pyplot").figure(layout="constrained"), estimate, tubes)


def shown_tubes(estimate: "Estimate", observables: Sequence[str] | None) -> dict[str, Tube]:
    sweep = estimate.sweep
    gate = estimate.process.observables if estimate.process else {}
    tubes = sweep.observables if sweep else {**gate, **estimate.observables}
    usual = list(gate or (sweep.measured if sweep else tubes))[:4]
    names = list(observables or ([estimate.curve.observable] if estimate.curve else usual))
    for name in names:
        if name not in tubes:
            raise ConfigError(f"There is no observable {name}. {suggest(name, tubes)}")
    return {name: tubes[name] for name in names}


def add_axes(figure: Any, count: int) -> Any:
    figure.set_size_inches(3.4 * count, 3)
    return figure.subplots(1, count, squeeze=False)[0]


def draw(figure: Any, estimate: "Estimate", tubes: Mapping[str, Tube]) -> Any:
    sweep = estimate.sweep
    axes = add_axes(figure, len(tubes))
    unit, size = time_unit(np.abs(estimate.times).max()) if estimate.has_clock else ("samples", 1)
    abscissas = [estimate.times / size]
    titles = [f"start time ({unit})"]
    if sweep:
        abscissas = list(sweep.axes.values())
        titles = [title.replace("$", r"\$") for title in sweep.titles]
    x = abscissas[0]
    label = f"{100 * estimate.level:g}% confidence"
    for axis, (name, tube) in zip(axes, tubes.items(), strict=True):
        if len(abscissas) == 2:
            figure.colorbar(axis.scatter(*abscissas, c=tube.value, marker="s"), label=name)
            axis.set(xlabel=titles[0], ylabel=titles[1])
            continue
        if (curve := estimate.curve) and curve.observable == name and len(curve.band.x):
            _draw_curve(axis, x, tube, curve, titles[0])
            continue
        if len(x) > 1:
            axis.fill_between(x, tube.low, tube.high, alpha=0.3, label=label)
        else:
            axis.vlines(x, tube.low, tube.high, alpha=0.3, linewidth=12, label=label)
        axis.plot(x, tube.value, marker=".", label="MaxLike")
        axis.set(xlabel=titles[0], ylabel=name)
    if len(abscissas) == 1 and not axes[0].get_legend():
        axes[0].legend()
    return figure


def _draw_curve(axis: Any, x: Reals, tube: Tube, curve: Curve, title: str) -> None:
    """The residuals go beneath it."""
    figure = axis.figure
    figure.set_size_inches(max(figure.get_figwidth(), 9), 4.8)
    upper, lower = axis.get_subplotspec().subgridspec(2, 1, height_ratios=[3, 1])
    axis.set_subplotspec(upper)
    beneath = figure.add_subplot(lower, sharex=axis)
    band = curve.band
    parameters = "\n".join(map(" = ".join, curve_rows(curve)[1:])).replace("$", r"\$")
    axis.vlines(x, tube.low, tube.high, color="0.75")
    axis.plot(x, tube.value, ".", color="0.3", label="points, with their tubes")
    axis.fill_between(band.x, band.low, band.high, alpha=0.3)
    axis.plot(band.x, band.value, label=parameters)
    axis.set(ylabel=curve.observable)
    axis.tick_params(labelbottom=False)
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    beneath.axhspan(-2, 2, color="0.9")
    beneath.plot(x, curve.residuals, ".", color="0.3")
    beneath.set(xlabel=title, ylabel="residual (sigma)")
