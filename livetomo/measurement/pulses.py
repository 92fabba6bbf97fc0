"""Pulses before a readout: the basis in which a lab writes them, and what each makes it measure."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.notation.operators import PAULIS

_MOST_LEVELS = 4  # whose meanings are put into words
_MOST_PULSES = 12
_BITS = {"g": "0", "e": "1"}


class PulseBasis:
    """The levels on which pulses are written, in the lab's order. Others are left alone."""

    def __init__(self, written: Sequence[str], levels: Sequence[str]) -> None:
        if list(levels) == ["0", "1"]:
            written = [_BITS.get(name, name) for name in written]
        if not levels:
            raise ValueError("needs a model whose levels have names, or a qubit.")
        if len(set(written)) < len(written) or not set(written) <= set(levels):
            raise ValueError(f"must list different ones of the levels {', '.join(levels)}.")
        self._embedding = np.eye(len(levels))[:, [levels.index(name) for name in written]]

    def converted(self, pulse: Complexes) -> Complexes:
        """Return a pulse in the model's order of levels. It may act on several such systems."""
        count = max(1, round(np.log(len(pulse)) / np.log(self._embedding.shape[1])))
        embedding = np.ones((1, 1))
        for _ in range(count):
            embedding = np.kron(embedding, self._embedding)  # type: ignore[assignment]
        if embedding.shape[1] != len(pulse):
            raise ValueError(
                f"has {self._embedding.shape[1]} levels, but a pulse has {len(pulse)}."
            )
        untouched = np.eye(len(embedding)) - embedding @ embedding.T
        return np.asarray(embedding @ pulse @ embedding.T + untouched)

    def each_converted(self, pulses: Mapping[str, Complexes] | None) -> dict[str, Complexes] | None:
        return {name: self.converted(u) for name, u in pulses.items()} if pulses else None


def meanings(opening: str, maps: Mapping[str, Reals], levels: Sequence[str]) -> list[str]:
    """Say which state each pulse takes to the first level, as in "After x, e means +x."."""
    if not maps or (dimension := math.isqrt(len(next(iter(maps.values()))))) > _MOST_LEVELS:
        return []
    basis = Basis(dimension)
    first = basis.vectors(np.diag(np.eye(dimension)[0]).astype(complex))
    outcome = levels[0] if len(levels) == dimension else "the first level"
    sentences = [
        f"{opening} {name}, {outcome} means {_in_words(basis.matrices(first @ turn), levels)}."
        for name, turn in list(maps.items())[:_MOST_PULSES]
    ]
    return sentences + [f"There are {len(maps):,} in all."] * (len(maps) > _MOST_PULSES)


def _in_words(pure: Complexes, levels: Sequence[str]) -> str:
    if len(pure) == 2:
        vector = np.array([np.trace(pure @ PAULIS[axis]).real for axis in "XYZ"])
        axis = int(np.abs(vector).argmax())
        if abs(vector[axis]) > 0.99:
            return "+-"[int(vector[axis] < 0)] + "xyz"[axis]
        return f"the Bloch vector ({', '.join(f'{part:.2f}' for part in vector.round(2) + 0)})"
    if len(levels) != len(pure):
        halves = pure.reshape(2, 2, 2, 2) if len(pure) == 4 else np.zeros((2, 2, 2, 2))
        qubits = np.einsum("ikjk->ij", halves), np.einsum("kikj->ij", halves)
        if np.vdot(qubits[0], qubits[0]).real > 0.99:
            return " and ".join(_in_words(each, levels) for each in qubits)
        levels = [f"|{k}>" for k in range(len(pure))]
    ket = np.linalg.eigh(pure)[1][:, -1]
    shown = np.flatnonzero(np.abs(ket) > 0.005).tolist()
    ket = (ket * np.exp(-1j * np.angle(ket[shown[0]]))).round(2)
    if len(shown) == 1:
        return levels[shown[0]]
    terms = (f"{_amplitude(ket[k])} {levels[k]}" for k in shown)
    return " + ".join(terms).replace("+ -", "- ")


def _amplitude(number: complex) -> str:
    if number.real and number.imag:
        return f"({number.real:g}{number.imag:+g}i)"
    return f"{number.imag:g}i" if number.imag else f"{number.real:g}"
