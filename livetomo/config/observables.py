"""The [observables] table: what to report beside, or instead of, the defaults."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from livetomo.config.states import parse_state
from livetomo.core.arrays import Array
from livetomo.core.basis import Basis
from livetomo.core.errors import ConfigError, blaming, suggest
from livetomo.core.subsystems import checked_qubits, on_all_qubits
from livetomo.core.units import NAME
from livetomo.maxlike import functions
from livetomo.maxlike.functions import Observable, StateFunction
from livetomo.measurement.filter import Filter
from livetomo.measurement.system import MAX_DIMENSION
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import hermitian
from livetomo.notation.operators import PAULIS, default_observables, pauli_string

MAX_OBSERVABLES = 200
_MAX_NUMBERS = 2_700_000  # in all observables, which leaves 41 for eight qubits
_FUNCTIONS = ("purity", "entropy", "concurrence", "negativity")
_FORMS = (
    'must be an operator, or as in { ket = "excited + ground" }, { state = "rho.npy" }, '
    '{ pauli = "XZ" } or { function = "purity" }.'
)


def by_name_alone(name: str) -> dict[str, str] | None:
    """Return the entry that a function or a Pauli string stands for without being declared."""
    if re.fullmatch("[IXYZ]+", name):
        return {"pauli": name}
    return {"function": name} if name in _FUNCTIONS else None


def read_observables(
    table: Mapping[str, Any],
    chosen: Sequence[str] | None,
    aims: Sequence[str],
    fitted: Sequence[str],
    model_filter: Filter,
    scope: Scope,
) -> dict[str, Observable]:
    """Return the `chosen` ones, or else those of the table followed by the defaults.

    The `aims` are the names in the stop rule. Those that a curve is `fitted` to are always there.
    """
    basis = model_filter.basis
    named = {
        n: entry
        for n in (*(chosen or ()), *aims, *fitted)
        if n not in table and (entry := by_name_alone(n))
    }
    observables: dict[str, Observable] = {}
    for name, written in {**table, **named}.items():
        with blaming(f"observables.{name}"):
            if not re.fullmatch(NAME, name):
                raise ValueError("needs a name of up to 40 letters, digits and _.")
            found = observables[name] = _observable(written, basis, scope)
            _check_size(found, model_filter)
            if basis.diagonal and (
                isinstance(found, StateFunction)
                or not np.allclose(found, np.diag(np.diag(found)), rtol=0, atol=1e-12)
            ):
                raise ValueError("needs coherences, but this model sees only populations.")
    defaults = default_observables(
        basis.dimension, oscillator=model_filter.is_oscillator, is_diagonal=basis.diagonal
    )
    observables |= {name: matrix for name, matrix in defaults.items() if name not in observables}
    for name in chosen or ():
        if name not in observables:
            advice = suggest(name, [*observables, *_FUNCTIONS])
            raise ConfigError(f"estimate.observables has the unknown {name}. {advice}")
    wanted = *(chosen or observables), *named, *(name for name in fitted if name in observables)
    observables = {name: observables[name] for name in wanted}
    most = min(MAX_OBSERVABLES, _MAX_NUMBERS // basis.size)
    if len(observables) > most:
        raise ConfigError(f"there are over {most} observables. Choose in estimate.observables.")
    return observables


def are_alike(ours: Mapping[str, Observable], theirs: Mapping[str, Observable]) -> bool:
    def same(a: Observable, b: Observable) -> bool:
        if isinstance(a, StateFunction):
            return a.is_like(b)
        return not isinstance(b, StateFunction) and np.allclose(a, b)

    return list(ours) == list(theirs) and all(same(ours[name], theirs[name]) for name in ours)


def _observable(written: Any, basis: Basis, scope: Scope) -> Observable:
    d = basis.dimension
    match written:
        case {"qubits": qubits, **rest}:
            kept = checked_qubits(qubits, d)
            inner = _observable(rest.get("operator", rest), Basis(2 ** len(kept)), scope)
            if isinstance(inner, StateFunction):
                return functions.OnQubits(inner, kept, d)
            return on_all_qubits(inner, kept, d)
        case {"ket": ket, **rest} if not rest:
            return _projector(_shaped(scope.constant(ket), (d, 1)))
        case {"state": state, **rest} if not rest:
            target = parse_state(state, basis, scope)
            is_pure = np.linalg.eigvalsh(target)[-1] > 1 - 1e-12
            return target if is_pure else functions.Fidelity(target)
        case {"pauli": str(letters), **rest} if not rest:
            if not set(letters.upper()) <= set(PAULIS) or 2 ** min(len(letters), 30) != d:
                raise ValueError(f"needs one of I, X, Y and Z for each qubit of {d} levels.")
            return pauli_string(letters.upper())
        case {"function": "negativity", **rest} if set(rest) <= {"dims", "cut"}:
            return _negativity(d, rest.get("dims"), rest.get("cut"))
        case {"function": str(name), **rest} if not rest:
            return _function(name, d)
        case dict():
            raise ValueError(_FORMS)
    return hermitian(_shaped(scope.constant(written), (d, d)))


def _check_size(observable: Observable, model_filter: Filter) -> None:
    if not isinstance(observable, StateFunction) or not model_filter.tabulation:
        return
    d = model_filter.basis.dimension
    if isinstance(observable, functions.OnQubits) and not model_filter.is_oscillator:
        d = 2 ** len(observable.qubits)
    if d > MAX_DIMENSION:
        remedy = "Lower max_photons" if model_filter.is_oscillator else "Add qubits = [0, 1]"
        raise ValueError(
            f"is not linear in the state, and has a tube only up to {MAX_DIMENSION} levels. "
            f"{remedy}, or use an operator or the fidelity to a ket."
        )


def _shaped(matrix: Array, shape: tuple[int, int]) -> Array:
    if matrix.shape != shape:
        raise ValueError(f"must have shape {shape}, but has {matrix.shape}.")
    return matrix


def _projector(ket: Array) -> Array:
    if not ket.any():
        raise ValueError("has a ket of length zero.")
    ket = ket / np.abs(ket).max()
    return ket @ ket.conj().T / float(np.linalg.norm(ket)) ** 2


def _function(name: str, dimension: int) -> StateFunction:
    if name not in _FUNCTIONS:
        raise ValueError(f"has the unknown function {name}. {suggest(name, _FUNCTIONS)}")
    if name != "concurrence":
        return functions.Purity(dimension) if name == "purity" else functions.Entropy(dimension)
    if dimension != 4:
        raise ValueError(f"is for two qubits, not {dimension} levels. Use the negativity.")
    return functions.Concurrence()


def _negativity(dimension: int, dims: Any, cut: Any) -> StateFunction:
    def are_whole(numbers: Any) -> bool:
        return isinstance(numbers, list) and all(type(number) is int for number in numbers)

    dims = [2] * (dimension.bit_length() - 1) if dims is None else dims
    if not are_whole(dims) or len(dims) < 2 or min(dims) < 2 or math.prod(dims) != dimension:
        raise ValueError(
            f"needs the sizes of two or more parts of {dimension} levels, as dims = [2, 3]."
        )
    cut = [0] if cut is None and len(dims) == 2 else cut
    if not are_whole(cut) or not set() < set(cut) < set(range(len(dims))):
        raise ValueError(
            f"needs the parts on one side of the cut, from 0 to {len(dims) - 1}, as in cut = [0]."
        )
    return functions.Negativity(dims, sorted(set(cut)))
