"""The [uncertainty] table: how well the parameters are known."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from livetomo.config.parameters import Parameter, find_parameters, quantities
from livetomo.core.arrays import Reals
from livetomo.core.errors import ConfigError, blaming
from livetomo.core.units import ANGLE_UNITS, RATE_UNITS, TIME_UNITS, is_number
from livetomo.measurement.parameters import ParameterVector


@dataclass(frozen=True)
class Uncertainty:
    """The stated errors: standard deviations by name, and their `correlation` matrix."""

    parameters: list[Parameter]  # where each entry of the vector stands in the config
    vector: ParameterVector

    @classmethod
    def read(cls, table: Mapping[str, Any], tables: Mapping[str, Any]) -> "Uncertainty":
        names = [name for name in table if name != "correlation"]
        with blaming("in [uncertainty],"):
            # Before a readout had electronics, noise was the width of its blobs.
            parameters = find_parameters(tables, names, noise="model")
        sigmas: list[float] = []
        for name in names:
            with blaming(f"uncertainty.{name}"):
                sigmas += _sigmas(table[name], [p for p in parameters if p.group == name])
        count = len(sigmas)
        rows = table.get("correlation", np.eye(count).tolist())
        is_square = isinstance(rows, list) and all(
            isinstance(r, list) and len(r) == count for r in rows
        )
        if not (
            is_square and len(rows) == count and all(is_number(v) for row in rows for v in row)
        ):
            raise ConfigError(f"uncertainty.correlation must be {count} rows of {count} numbers.")
        matrix = np.array(rows, dtype=float).reshape(count, count)
        is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not is_symmetric or np.linalg.eigvalsh(matrix).min(initial=0) < -1e-4:
            raise ConfigError(
                "uncertainty.correlation must be symmetric and positive, with ones on its diagonal."
            )
        vector = ParameterVector.of_covariance(
            [parameter.name for parameter in parameters],
            np.array([parameter.value for parameter in parameters]),
            matrix * np.outer(sigmas, sigmas),
        )
        return cls(parameters, vector)

    def is_like(self, other: "Uncertainty") -> bool:
        """Tell whether both state the same errors, in whatever order."""
        places, ours = self._in_order()
        their_places, theirs = other._in_order()
        if places != their_places:
            return False
        sigmas = np.sqrt(np.diag(ours))
        return bool((np.abs(ours - theirs) <= 1e-9 * np.outer(sigmas, sigmas)).all())

    def _in_order(self) -> tuple[list[str], Reals]:
        """Return the places of the parameters that have an error, sorted, and their covariance."""
        covariance = self.vector.covariance
        places = {str(p.place): k for k, p in enumerate(self.parameters) if covariance[k, k]}
        order = np.array([places[place] for place in sorted(places)], dtype=int)
        return sorted(places), covariance[np.ix_(order, order)]


def _sigmas(written: Any, parameters: list[Parameter]) -> list[float]:
    numbers = quantities(written) or []
    numbers *= len(parameters) if len(numbers) == 1 else 1
    if len(numbers) != len(parameters) or any(sigma < 0 for sigma, _ in numbers):
        raise ValueError(f"must be {len(parameters)} standard deviation(s), none below zero.")
    for (_, unit), parameter in zip(numbers, parameters, strict=True):
        families = TIME_UNITS, RATE_UNITS, ("", *ANGLE_UNITS)
        if any((unit in family) != (parameter.unit in family) for family in families):
            raise ValueError(f"needs the parameter's kind of unit: {parameter.unit or 'none'}.")
    return [sigma for sigma, _ in numbers]
