"""The [curve] table: the shape that an observable follows through a sweep."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pydantic import Field

from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError, blaming, suggest
from livetomo.core.units import NAME, is_number
from livetomo.maxlike.curves.shapes import SHAPES, OwnShape, Shape
from livetomo.maxlike.curves.starts import Samples
from livetomo.notation.fields import Section
from livetomo.notation.formulas import Formula

_MAX_UNKNOWNS = 12
_POSITIVE = "time", "frequency", "width"
_UNITS = {"time": "{}", "centre": "{}", "width": "{}", "frequency": "1/{}"}


class CurveTable(Section):
    observable: str = "z"
    shape: str
    start: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class CurveModel:
    """A checked [curve]."""

    observable: str
    written: str  # the shape's name, or its expression
    start: Mapping[str, float]
    formula: Formula | None = field(default=None, compare=False)

    @classmethod
    def read(cls, table: CurveTable, observables: Collection[str]) -> Self:
        if table.observable not in observables:
            raise ConfigError(
                f"curve.observable is {table.observable!r:.60}, which is not among the "
                f"observables. {suggest(table.observable, observables)}"
            )
        if not all(map(is_number, table.start.values())):
            raise ConfigError("curve.start must give plain numbers, in the unit of the sweep.")
        start = {name: float(value) for name, value in table.start.items()}
        formula = None
        if table.shape in SHAPES:
            _check_named_start(table.shape, start)
        else:
            with blaming("curve.shape"):
                formula = _formula(table.shape, start)
        curve = cls(table.observable, table.shape, start, formula)
        if shared := set(curve.names) & set(observables):
            raise ConfigError(
                f"curve has the parameter {min(shared)}, and an observable has that name too. "
                "Rename one of them."
            )
        return curve

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.start) if self.formula else SHAPES[self.written].names

    @property
    def positive(self) -> tuple[str, ...]:
        """The names of parameters that cannot be below zero."""
        return () if self.formula else _POSITIVE

    @property
    def variable(self) -> str:
        """The name by which the shape knows the swept value."""
        names = self.formula.names if self.formula else ()
        return next((name for name in names if name not in self.start), "x")

    def is_along(self, swept: str) -> bool:
        return self.variable in ("x", re.sub(r"\W+", "_", swept))

    def units(self, swept: str) -> dict[str, str]:
        """Return each parameter's unit, given the sweep's. Those of an expression are not known."""
        if self.formula:
            return dict.fromkeys(self.names, "")
        own = swept if swept.isalpha() else f"({swept})"
        units = {k: form.format(own if "/" in form else swept) for k, form in _UNITS.items()}
        known = {"phase": "rad"} | (units if swept else {})
        return {name: known.get(name, "") for name in self.names}

    def shape(self, samples: Samples, height: float) -> Shape:
        if self.formula:
            return _Expression(samples, height, self)
        return SHAPES[self.written](samples, height, self.start)


class _Expression(OwnShape):
    def __init__(self, samples: Samples, height: float, curve: CurveModel) -> None:
        super().__init__(samples, height, curve.start)
        assert curve.formula is not None
        self._formula = curve.formula
        self._variable = curve.variable

    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        given = dict(zip(self.names, parameters.T[..., None], strict=True))
        values, slopes = self._formula.at(given | {self._variable: x}, self.names)
        columns = [np.broadcast_to(slopes[name], values.shape) for name in self.names]
        return values, np.stack(columns, axis=1)


def _check_named_start(shape: str, start: Mapping[str, float]) -> None:
    if unknown := set(start) - set(SHAPES[shape].names):
        name = min(unknown)
        raise ConfigError(
            f"curve.start has {name:.40}, which is no parameter of {shape}. "
            f"{suggest(name, SHAPES[shape].names)}"
        )
    if any(start.get(name, 1) <= 0 for name in _POSITIVE):
        raise ConfigError("curve.start needs a time, a frequency or a width to be above zero.")


def _formula(text: str, start: Mapping[str, float]) -> Formula:
    if re.fullmatch(r"[\w\s]*", text):
        raise ValueError(f"is {text!r:.40}, which is no shape. {suggest(text, SHAPES)}")
    formula = Formula(text)
    if unused := [name for name in start if name not in formula.names]:
        raise ValueError(f"does not use {unused[0]:.40}, which is in curve.start.")
    others = [name for name in formula.names if name not in start]
    if len(others) != 1 or not start:
        found = f"it has {', '.join(others)}" if others else "it has none"
        raise ValueError(
            f"needs one name for the sweep; beside those of curve.start, {found}. Give each "
            "unknown a first value, as in start = { a = 1, tau = 20 }."
        )
    if len(start) > _MAX_UNKNOWNS or not all(re.fullmatch(NAME, name) for name in start):
        raise ValueError(f"may have {_MAX_UNKNOWNS} unknowns, each of letters, digits and _.")
    return formula
