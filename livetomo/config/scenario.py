"""The [simulate] table: what the simulated apparatus does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from livetomo.arrays import Array, Reals
from livetomo.batch import Batch
from livetomo.config.expressions import Scope
from livetomo.config.states import parse_state
from livetomo.errors import blaming, suggest
from livetomo.models.measurement import Measurement, SimulateTable
from livetomo.models.model import Model


@dataclass(frozen=True)
class Scenario:
    states: dict[str, Reals]  # by label; "" if there are no labels
    settings: dict[str, Array]  # the values that each goes through
    disturbances: dict[int, Reals]
    records: int
    rate: float


def read_states(written: Any, measurement: Measurement, scope: Scope) -> dict[str, Reals]:
    """Read one state, or a dict of them by label."""
    if not isinstance(written, dict):
        written = {"": written}
    elif not written or "" in written:
        raise ValueError("needs one or more labels, none of them empty.")
    Batch.of(np.zeros(len(written)), labels=list(written))
    basis, levels = measurement.basis, measurement.level_names
    numbered = {
        label: str(levels.index(s.strip())) if isinstance(s, str) and s.strip() in levels else s
        for label, s in written.items()
    }
    return {label: basis.vectors(parse_state(s, basis, scope)) for label, s in numbered.items()}


def build_scenario(table: SimulateTable, model: Model, scope: Scope) -> Scenario:
    with blaming("simulate.states" if table.states is not None else "simulate.state"):
        if table.states is not None and table.state is not None:
            raise ValueError("cannot stand beside simulate.state. Keep one of them.")
        written = next(s for s in (table.states, table.state, "mixed") if s is not None)
        states = read_states(written, model.measurement, scope)
    settings = {}
    for name, values in (table.settings or {}).items():
        with blaming(f"simulate.settings.{name}"):
            settings[name] = _setting(name, values, model, scope)
    with blaming("simulate"):
        disturbances = table.disturbances(model.measurement)
    return Scenario(states, settings, disturbances, table.records, table.rate)


def _setting(name: str, written: Any, model: Model, scope: Scope) -> Array:
    choices = [known for known in model.known_settings if known not in ("final", "rotation")]
    if name not in choices:
        raise ValueError(f"cannot be set. {suggest(name, choices) if choices else 'Leave it out.'}")
    if known := model.choices.get(name):
        if not isinstance(written, list) or not written or any(v not in known for v in written):
            raise ValueError(f"must be a list of names, such as {known[0]}.")
        return np.array([known.index(value) for value in written])
    if isinstance(written, dict):
        if set(written) != {"re", "im"}:
            raise ValueError(
                "must be a list, or a grid as in { re = [-1, 0, 1], im = [-1, 0, 1] }."
            )
        re, im = (scope.array(written[part]).ravel() for part in ("re", "im"))
        return (re[:, None] + 1j * im).ravel()
    values = scope.array(written).ravel()
    if name != "length":
        return values if values.imag.any() else values.real
    if not np.isin(values, np.arange(model.measurement.record_shape[0] + 1)).all():
        raise ValueError("must be whole numbers from 0 to model.samples.")
    return values.real.astype(int)
