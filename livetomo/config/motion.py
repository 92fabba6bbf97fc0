"""How the simulated apparatus moves: `drift`, `ramp` and `jumps` in the [simulate] table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from livetomo.config.parameters import Parameter, find_parameters, quantities
from livetomo.core.arrays import Reals
from livetomo.core.errors import blaming
from livetomo.measurement.settings import SimulateTable

_Amounts = dict[Parameter, float]


class Motion(NamedTuple):
    """Changes of some parameters, in SI units. A run has `simulate.records`."""

    parameters: list[Parameter]
    drift: Reals  # the standard deviation of a random walk, at the end of a run
    ramp: Reals  # the change by then
    jumps: dict[int, Reals]  # by the first record after each


def read_motion(table: SimulateTable, tables: Mapping[str, Any]) -> Motion | None:
    """Return None for an apparatus that stands still."""
    with blaming("in simulate.drift,"):
        drift = _amounts(table.drift, tables)
    with blaming("in simulate.ramp,"):
        ramp = _amounts(table.ramp, tables)
    jumps: dict[int, _Amounts] = {}
    for written in table.jumps:
        with blaming("in simulate.jumps,"):
            record = written.get("record")
            if type(record) is not int or record < 0 or record in jumps:
                raise ValueError(
                    'each needs a record of its own, as in { record = 5000, phase = "50 deg" }.'
                )
            steps = {name: step for name, step in written.items() if name != "record"}
            jumps[record] = _amounts(steps, tables)
    moved = {each.place: each for amounts in (drift, ramp, *jumps.values()) for each in amounts}
    if not moved:
        return None

    def vector(amounts: _Amounts) -> Reals:
        by_place = {parameter.place: amount for parameter, amount in amounts.items()}
        return np.array([by_place.get(place, 0.0) for place in moved])

    by_record = {record: vector(steps) for record, steps in jumps.items()}
    return Motion(list(moved.values()), vector(drift), vector(ramp), by_record)


def _amounts(written: Mapping[str, Any], tables: Mapping[str, Any]) -> _Amounts:
    """One amount serves all entries of a list."""
    amounts: _Amounts = {}
    for name, amount in written.items():
        parameters = find_parameters(tables, [name])
        numbers = quantities(amount)
        if not numbers or len(numbers) not in (1, len(parameters)):
            raise ValueError(
                f"{name} needs one number or quantity, or one for each of its entries."
            )
        for parameter, (value, unit) in zip(parameters, numbers * len(parameters), strict=False):
            if not np.isfinite(value) or not parameter.takes(unit):
                example = parameter.written(0.1 * parameter.value or 0.1, 2)
                raise ValueError(f"{name} needs an amount such as {example!r}, not {amount!r:.40}.")
            amounts[parameter] = value
    return amounts
