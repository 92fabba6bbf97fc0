"""A curve through a sweep, as arrays and as strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.results.budget import Budget, budgets_from_dict, budgets_to_dict
from livetomo.results.tube import Tube


class Parameter(NamedTuple):
    """One parameter of a curve.

    `low` and `high` bound its confidence tube, and either may be infinite. `sigma` is its whole
    standard error. Where the records give no value, but at most a bound, both others are NaN.
    """

    value: float
    sigma: float
    low: float
    high: float


class Band(NamedTuple):
    """The curve with its confidence band, at swept values `x` that are close enough to draw it."""

    x: Reals
    value: Reals
    low: Reals
    high: Reals


@dataclass(frozen=True, eq=False)
class Curve:
    """The fit of one observable along a sweep of P points.

    Attributes:
        observable: Its name.
        shape: As in the config's [curve].
        parameters: For each name, the numbers `value`, `sigma`, `low` and `high`.
        units: Of each parameter, or "".
        budget: The parts of each half-width that is finite, as in an `Estimate`.
        band: The arrays `x`, `value`, `low` and `high`, to draw. They are empty without a fit.
        residuals: (P,), by how many standard errors of shot noise each point lies above the curve.
        scatter: Their mean square for each degree of freedom. Shot noise alone gives about one.
        alias: With even steps, the nearest other frequency that fits just as well; or None.

    Example:
        >>> curve = livetomo.fit("t1", livetomo.simulate("t1", 40_000, seed=1)).curve
        >>> time = curve.parameters["time"]
        >>> time.low < 30 < time.high, curve.units["time"]
        (True, 'us')
    """

    observable: str
    shape: str
    parameters: Mapping[str, Parameter]
    units: Mapping[str, str]
    budget: Mapping[str, Budget]
    band: Band
    residuals: Reals
    scatter: float
    alias: float | None = None

    def title(self, name: str) -> str:
        """Return a parameter's name with its unit, as in "time (us)"."""
        return f"{name} ({self.units[name]})" if self.units[name] else name

    def tube(self, name: str) -> Tube:
        """Return a parameter as a tube of one row, like those of an `Estimate`."""
        value, sigma, low, high = np.array(self.parameters[name])[:, None]
        if (budget := self.budget.get(name)) is None:
            return Tube(value, sigma, low, high, low, high)
        share = budget.shot_noise / np.maximum(sum(budget), 1e-300)
        below = value - share * (value - low)
        return Tube(value, sigma, low, high, below, value + share * (high - value))

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers, with None for what is not finite."""
        parameters = {
            name: dict(zip(Parameter._fields, _plain(np.array(parameter)), strict=True))
            for name, parameter in self.parameters.items()
        }
        return {
            "observable": self.observable,
            "shape": self.shape,
            "parameters": parameters,
            "units": dict(self.units),
            "budget": budgets_to_dict(self.budget),
            "band": {part: _plain(values) for part, values in self.band._asdict().items()},
            "residuals": _plain(self.residuals),
            "scatter": self.scatter if math.isfinite(self.scatter) else None,
            "alias": self.alias,
        }

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        missing = {"value": math.nan, "sigma": math.nan, "low": -math.inf, "high": math.inf}
        parameters = {
            name: Parameter(**missing | {k: v for k, v in parts.items() if v is not None})
            for name, parts in plain["parameters"].items()
        }
        return cls(
            observable=plain["observable"],
            shape=plain["shape"],
            parameters=parameters,
            units=plain["units"],
            budget=budgets_from_dict(plain["budget"]),
            band=Band(*(np.array(plain["band"][part], dtype=float) for part in Band._fields)),
            residuals=np.array(plain["residuals"], dtype=float),
            scatter=math.nan if plain["scatter"] is None else plain["scatter"],
            alias=plain["alias"],
        )


def _plain(values: Reals) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
