"""The [simulate] table: what the simulated apparatus does."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from livetomo.config.motion import Motion, read_motion
from livetomo.config.process import Gate
from livetomo.config.states import read_states
from livetomo.core.arrays import Array, Reals
from livetomo.core.basis import dagger
from livetomo.core.errors import ConfigError, blaming, suggest
from livetomo.core.units import is_number
from livetomo.measurement.model import Model
from livetomo.measurement.settings import SimulateTable
from livetomo.notation.expressions import RESERVED, Scope
from livetomo.notation.fields import TOLERANCE

_MAX_POINTS = 10_000


@dataclass(frozen=True)
class Scenario:
    states: dict[str, Reals]  # by label, "" if there are none: (D,), or (points, D) in a sweep
    sweep: dict[str, Reals]  # the values at each point
    settings: dict[str, Array]  # the values that each goes through
    disturbances: dict[int, Reals]
    records: int
    rate: float
    motion: Motion | None


def build_scenario(
    table: SimulateTable, tables: Mapping[str, Any], model: Model, gate: Gate | None, scope: Scope
) -> Scenario:
    with blaming("simulate.sweep"):
        sweep = _sweep(table.sweep or {}, scope)
    with blaming("simulate.states" if table.states is not None else "simulate.state"):
        if table.states is not None and table.state is not None:
            raise ValueError("cannot stand beside simulate.state. Keep one of them.")
        written = next(s for s in (table.states, table.state, "mixed") if s is not None)
        if gate and table.states is None and table.state is None:
            states = _outputs(gate, table.gate, model, scope)
        elif sweep:
            each = [read_states(written, model.system, at) for at in _scopes(sweep, scope)]
            states = {label: np.array([point[label] for point in each]) for label in each[0]}
        else:
            states = read_states(written, model.system, scope)
    if table.gate is not None and not gate:
        raise ConfigError("simulate.gate needs a [process] table, with the inputs.")
    settings = {}
    for name, values in (table.settings or {}).items():
        with blaming(f"simulate.settings.{name}"):
            settings[name] = _setting(name, values, model, scope)
    with blaming("simulate"):
        disturbances = table.disturbances(model.measurement)
    motion = read_motion(table, tables)
    return Scenario(states, sweep, settings, disturbances, table.records, table.rate, motion)


def _sweep(written: dict[str, Any], scope: Scope) -> dict[str, Reals]:
    """Return the values at each point, the last parameter running fastest."""
    axes = []
    for name, values in written.items():
        if not _variable(name).isidentifier() or _variable(name) in RESERVED:
            raise ValueError(
                f'needs names that a state can use, as "delay (us)", not {name!r:.40}.'
            )
        match values:
            case {"start": start, "stop": stop, "points": int(points), **rest} if not rest:
                is_fit = is_number(start) and is_number(stop) and 0 < points <= _MAX_POINTS
                axes.append(np.linspace(start, stop, points) if is_fit else np.zeros(0))
            case _:
                axes.append(
                    np.zeros(0) if isinstance(values, dict) else scope.array(values).real.ravel()
                )
    if len(axes) > 2 or not 0 < np.prod(list(map(len, axes))) <= _MAX_POINTS:
        raise ValueError(
            "needs one or two parameters, each with a list or as in { start = 0, stop = 1, "
            f"points = 21 }}, and at most {_MAX_POINTS:,} points."
        )
    return dict(zip(written, np.array(list(product(*axes))).T, strict=True))


def _variable(name: str) -> str:
    return name.partition("(")[0].strip()


def _scopes(sweep: dict[str, Reals], scope: Scope) -> Iterator[Scope]:
    for values in np.array(list(sweep.values())).T.tolist():
        point = dict(zip(map(_variable, sweep), values, strict=True))
        yield Scope({**scope.parameters, **point}, scope.read_file)


def _outputs(gate: Gate, written: Any, model: Model, scope: Scope) -> dict[str, Reals]:
    """The simulated gate is a unitary or a list of Kraus operators; by default, the target."""
    basis = model.basis
    listed = written if isinstance(written, list) else [written]
    kraus = [gate.target] if written is None else list(map(scope.constant, listed))
    is_square = all(m.shape == gate.target.shape for m in kraus)
    if (
        not is_square
        or np.abs(sum(dagger(m) @ m for m in kraus) - np.eye(basis.dimension)).max() > TOLERANCE
    ):
        raise ValueError(
            "comes from simulate.gate, which must be a unitary or its Kraus operators."
        )
    action = basis.superoperator(lambda rho: np.sum([m @ rho @ dagger(m) for m in kraus], axis=0))
    return {label: action @ state for label, state in gate.inputs.items()}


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
    if not np.isin(values, np.arange(model.form.record_shape[0] + 1)).all():
        raise ValueError("must be whole numbers from 0 to model.samples.")
    return values.real.astype(int)
