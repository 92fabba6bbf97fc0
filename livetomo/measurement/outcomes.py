"""The names under which a file may give the outcomes that a model counts."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.core.spelling import spelling
from livetomo.notation.operators import PAULIS

# Ways to write the eigenvalues +1 and -1.
_SIGNS = ("01", "+-", ("+1", "-1"), ("1", "-1"), ("plus", "minus"), ("up", "down"))
# Ways to write the two ports behind an analyser: that of the ket itself, and the other.
_PORTS = ("tr", "+-")
_MOST_PORT_NAMES = 2000


class Naming(NamedTuple):
    positions: dict[str, int]
    omits_unseen: bool  # an outcome that is not listed was counted zero times
    is_stated: bool = False  # by the config
    remark: str = ""  # on what the names are taken to mean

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

    def add_port_names(self, kets: Mapping[str, Complexes]) -> None:
        """Name each outcome by its analysers and detectors too: HV is also HH with the ports tr."""
        units = {letter: ket / np.linalg.norm(ket) for letter, ket in kets.items()}
        # For each ket, the analysers that count it, each with the number of the port.
        ways = {
            letter: [(letter, 0)]
            + [(other, 1) for other in units if abs(np.vdot(units[other], ket)) < 1e-9]
            for letter, ket in units.items()
        }
        is_two_ports = all(len(ket) == 2 and len(ways[k]) <= 2 for k, ket in units.items())
        if not is_two_ports or self.size << len(self.names[0]) > _MOST_PORT_NAMES:
            return
        for ports in _PORTS:
            positions = {}
            for position, name in enumerate(self.names):
                for way in product(*(ways[letter] for letter in name)):
                    analysers = "".join(letter for letter, _ in way)
                    detectors = "".join(ports[port] for _, port in way)
                    positions[(analysers + detectors).lower()] = position
            if len(set(map(str.lower, kets))) == len(kets):
                remark = f"{ports[0]} is the port of the analyser's own ket, {ports[1]} the other"
                self._namings.append(Naming(positions, omits_unseen=False, remark=remark))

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

    def in_order(self, keys: Sequence[str], counts: Reals) -> Reals:
        """Return the counts (n, keys) as (n, outcomes), or raise a ValueError."""
        matches = self.match(keys)
        if len(matches) != 1:
            strange = ", ".join((self.unknown(keys) or keys)[:12])
            raise ValueError(f"There are counts of {strange}, which are no outcomes of the config.")
        ((positions, naming),) = matches
        missing = [self.name(k) for k in range(self.size) if k not in positions]
        if missing and not naming.omits_unseen:
            raise ValueError(
                f"A count of {', '.join(missing[:12])} is missing. Give 0 if none came."
            )
        return counts @ np.eye(self.size)[positions]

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
