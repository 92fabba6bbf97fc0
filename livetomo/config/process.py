"""The [process] table: which state goes into the gate under each label, and what gate was meant."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from livetomo.config.states import parse_state, read_states
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.core.errors import blaming
from livetomo.measurement.filter import Filter
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import TOLERANCE, Operator, Section

FIDELITIES = ("process_fidelity", "gate_fidelity")
_MAX_INPUTS = 64


class ProcessTable(Section):
    inputs: Annotated[dict[str, Any], Field(min_length=1, max_length=_MAX_INPUTS)] | None = None
    # For two qubits: each one's inputs, under letters that the labels are spelt in.
    each_qubit: (
        Annotated[
            dict[Annotated[str, Field(pattern=r"^\S$")], Any], Field(min_length=1, max_length=8)
        ]
        | None
    ) = None
    target: Operator | None = None


@dataclass(frozen=True)
class Gate:
    inputs: dict[str, Reals]
    target: Complexes

    @classmethod
    def read(cls, table: ProcessTable, model_filter: Filter, scope: Scope) -> Self:
        basis = model_filter.basis
        d = model_filter.basis.dimension
        with blaming("process"):
            if d > 4 or basis.diagonal:
                raise ValueError("is for one or two qubits or a qutrit, with their coherences.")
            if model_filter.acceptance is not None:
                raise ValueError("needs operators that sum to a multiple of the identity.")
            if (table.inputs is None) == (table.each_qubit is None) or (
                table.each_qubit and d != 4
            ):
                raise ValueError("needs inputs; or, for two qubits, each_qubit in their place.")
            target = np.eye(d, dtype=complex) if table.target is None else table.target
            if len(target) != d or np.abs(dagger(target) @ target - np.eye(d)).max() > TOLERANCE:
                raise ValueError(f'needs a unitary target on {d} levels, as in "rx(pi/2)".')
        if table.inputs is not None:
            with blaming("process.inputs"):
                return cls(read_states(table.inputs, model_filter, scope), target)
        with blaming("process.each_qubit"):
            own = {k: parse_state(s, Basis(2), scope) for k, s in (table.each_qubit or {}).items()}
        pairs = {a + b: np.kron(own[a], own[b]) for a, b in product(own, repeat=2)}
        return cls({label: basis.vectors(rho) for label, rho in pairs.items()}, target)

    def is_like(self, other: "Gate") -> bool:
        are_same = self.inputs.keys() == other.inputs.keys() and np.allclose(
            self.target, other.target
        )
        return are_same and all(np.allclose(rho, other.inputs[k]) for k, rho in self.inputs.items())
