"""The names under which a file may give the outcomes that a model counts."""

import re
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Complexes, Integers
from livetomo.notation.operators import PAULIS

# Ways to write the eigenvalues +1 and -1.
_SIGNS = ("01", "+-", ("+1", "-1"), ("1", "-1"), ("plus", "minus"), ("up", "down"))
_COUNTED = re.compile(r"^(?:counts?|n|p|prob|freq)(?=[\s_(:-]|\d)", re.IGNORECASE)


def spelling(key: str) -> str:
    """Drop what only sets a name off, as in "|H,V>" or "counts_01"."""
    return re.sub(r"[^\w+-]|_", "", _COUNTED.sub("", key.strip()))


class Naming(NamedTuple):
    positions: dict[str, int]
    omits_unseen: bool  # an outcome that is not listed was counted zero times
    is_stated: bool = False  # by the config

    @classmethod
    def of(cls, names: Iterable[str], *, omits_unseen: bool, is_stated: bool = False) -> "Naming":
        keys = list(map(spelling, names))
        folded = [key.lower() for key in keys]
        known = [*zip(keys, range(len(keys)), strict=True)]
        if len(set(folded)) == len(keys):
            known += zip(folded, range(len(keys)), strict=True)
        return cls(dict(known), omits_unseen, is_stated)

    def find(self, key: str) -> int | None:
        key = spelling(key)
        return self.positions.get(key, self.positions.get(key.lower()))


class Outcomes:
    """The ways in which a model's outcomes may be named.

    `names` are those of the config. Bits, numbers and Pauli eigenstates need none.
    """

    def __init__(self, size: int, names: Sequence[str] = (), *, is_one_povm: bool = True) -> None:
        self.size = size
        self.names = tuple(names)
        self._namings: list[Naming] = []
        are_digits = all(name.isdecimal() for name in names)
        if names:
            self.add(names, omits_unseen=are_digits and is_one_povm, is_stated=True)
        if names and are_digits:
            self.add((name.lstrip("0") or "0" for name in names), omits_unseen=is_one_povm)
            return
        bits = size.bit_length() - 1
        for signs in _SIGNS[1:] if size == 1 << bits else ():
            self.add(map("".join, product(signs, repeat=bits)), omits_unseen=is_one_povm)
        for form in (*((f"0{bits}b", "b") if size == 1 << bits else ()), "#x", "d"):
            self.add((format(k, form) for k in range(size)), omits_unseen=is_one_povm)

    def add(self, names: Iterable[str], *, omits_unseen: bool, is_stated: bool = False) -> None:
        self._namings.append(Naming.of(names, omits_unseen=omits_unseen, is_stated=is_stated))

    def add_pauli_names(self, operators: Complexes, groups: Integers) -> None:
        """Name projectors on products of Pauli eigenstates by basis and bits, as in XZ 01."""
        found = [_pauli_name(operator) for operator in operators]
        named = [name for name in found if name]
        if len(set(named)) < len(operators):
            return
        bases = [basis for basis, _ in named]
        is_grouped = len(set(zip(groups.tolist(), bases, strict=True))) == len(set(groups.tolist()))
        for signs in _SIGNS:
            sides = ["".join(signs[bit] for bit in bits) for _, bits in named]
            for pairs in (zip(bases, sides, strict=True), zip(sides, bases, strict=True)):
                self.add(map("".join, pairs), omits_unseen=is_grouped)

    def name(self, position: int) -> str:
        return self.names[position] if self.names else str(position)

    def match(self, keys: Sequence[str]) -> list[tuple[Integers, Naming]]:
        """Return the position of each key, for each naming that knows them all and differs."""
        found: dict[tuple[int | None, ...], Naming] = {}
        for naming in self._namings:
            if naming.find(keys[0]) is not None and None not in (
                at := tuple(map(naming.find, keys))
            ):
                found.setdefault(at, naming)
                if naming.is_stated:
                    break
        return [(np.array(at, dtype=np.int64), naming) for at, naming in found.items()]

    def unknown(self, keys: Sequence[str]) -> list[str]:
        """Return the keys that the config does not name, if it does name some of the others."""
        stated = [naming for naming in self._namings if naming.is_stated]
        strange = [key for key in keys if stated and stated[0].find(key) is None]
        return strange if len(strange) < len(keys) else []


def _pauli_name(operator: Complexes) -> tuple[str, tuple[int, ...]] | None:
    qubits = len(operator).bit_length() - 1
    if len(operator) != 1 << qubits:
        return None
    state = operator / np.trace(operator)
    letters = ""
    factors = []
    bits: list[int] = []
    for k in range(qubits):
        sides = (1 << k, 2, len(state) >> k + 1)
        one = np.einsum("aibajb->ij", state.reshape(sides + sides))
        letter, bit = max(
            product("XYZ", (0, 1)), key=lambda e: (-1) ** e[1] * np.vdot(PAULIS[e[0]], one).real
        )
        letters = letters + letter
        bits = [*bits, bit]
        factors.append((np.eye(2) + (-1) ** bit * PAULIS[letter]) / 2)
    return (
        (letters, tuple(bits)) if np.allclose(reduce(np.kron, factors), state, atol=1e-6) else None
    )
