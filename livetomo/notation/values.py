"""The values that expressions compute with: numbers, kets and operators, with their units."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from scipy.linalg import expm

from livetomo.core.arrays import Array
from livetomo.core.basis import dagger
from livetomo.notation import operators

MAX_LEVELS = 256


@dataclass(frozen=True)
class Value:
    """The value of an expression.

    `data` is (times or 1, rows, columns); the unit is the second to the power `seconds`.
    """

    data: Array
    seconds: Fraction = Fraction(0)

    @classmethod
    def of(cls, array: complex | Array, seconds: int = 0) -> "Value":
        """Wrap a number, a ket or a matrix."""
        data = np.asarray(array, dtype=complex)
        if data.ndim > 2 or data.size == 0:
            raise ValueError(f"has an array of shape {data.shape}, not a number, ket or matrix.")
        return cls(data.reshape(1, *data.shape, *[1] * (2 - data.ndim)), Fraction(seconds))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[1:]

    @property
    def is_number(self) -> bool:
        return self.shape == (1, 1)

    def constant(self) -> complex:
        """Return a plain number that does not depend on time."""
        if self.data.shape != (1, 1, 1) or self.seconds:
            raise ValueError(f"has {self.describe()} where a plain, constant number belongs.")
        return complex(self.data[0, 0, 0])

    def describe(self) -> str:
        kind = "a number" if self.is_number else f"a {self.shape[0]} by {self.shape[1]} matrix"
        return f"{kind} in s^({self.seconds})" if self.seconds else kind


def add(a: Value, b: Value) -> Value:
    if a.shape != b.shape or a.seconds != b.seconds:
        remedy = "Give both a unit." if a.shape == b.shape else "Use kron or eye to match them."
        raise ValueError(f"adds {a.describe()} and {b.describe()}. {remedy}")
    return Value(a.data + b.data, a.seconds)


def negate(a: Value) -> Value:
    return Value(-a.data, a.seconds)


def multiply(a: Value, b: Value) -> Value:
    if a.is_number or b.is_number:
        return Value(a.data * b.data, a.seconds + b.seconds)
    if a.shape[1] != b.shape[0]:
        raise ValueError(f"multiplies {a.describe()} by {b.describe()}. For two systems use kron.")
    return Value(a.data @ b.data, a.seconds + b.seconds)


def divide(a: Value, b: Value) -> Value:
    if not b.is_number:
        raise ValueError("divides by a matrix.")
    return Value(a.data / b.data, a.seconds - b.seconds)


def power(a: Value, b: Value) -> Value:
    exponent = b.constant()
    if exponent.imag or not abs(exponent) <= 1000:
        raise ValueError("has an exponent that is not a real number from -1000 to 1000.")
    seconds = a.seconds * Fraction(exponent.real).limit_denominator(64)
    if a.is_number:
        return Value((a.data + 0.0) ** exponent.real, seconds)  # + 0.0 turns -0j into 0j
    return Value(np.linalg.matrix_power(_square(a), _whole(b, 0, 1000)), seconds)


def _square(a: Value) -> Array:
    if a.shape[0] != a.shape[1]:
        raise ValueError(f"has {a.describe()} where a square one belongs.")
    return a.data


def _whole(a: Value, low: int = 1, high: int = MAX_LEVELS) -> int:
    value = a.constant()
    if not low <= value.real <= high or value != round(value.real):
        raise ValueError(f"has {value.real:g} where a whole number from {low} to {high} belongs.")
    return round(value.real)


def _of_number(function: Callable[[Array], Array]) -> Callable[[Value], Value]:
    def apply(a: Value) -> Value:
        if not a.is_number or a.seconds:
            remedy = "Its unit must cancel." if a.is_number else "For a matrix use expm."
            raise ValueError(f"takes {function.__name__} of {a.describe()}. {remedy}")
        return Value(function(a.data))

    return apply


def _kron(first: Value, *rest: Value) -> Value:
    def pair(a: Value, b: Value) -> Value:
        rows = a.shape[0] * b.shape[0]
        columns = a.shape[1] * b.shape[1]
        if max(rows, columns) > MAX_LEVELS:
            raise ValueError(f"has a tensor product of more than {MAX_LEVELS} levels.")
        product = a.data[:, :, None, :, None] * b.data[:, None, :, None, :]
        return Value(product.reshape(-1, rows, columns), a.seconds + b.seconds)

    return reduce(pair, rest, first)


def _expm(a: Value) -> Value:
    if a.seconds or not np.abs(a.data).max() < 1e6:
        raise ValueError(f"takes expm of {a.describe()}, which is huge or has a unit.")
    return Value(expm(_square(a)))


def _ket(levels: Value, level: Value) -> Value:
    return Value.of(np.eye(_whole(levels))[_whole(level, 0, _whole(levels) - 1)])


def _dag(a: Value) -> Value:
    return Value(dagger(a.data), a.seconds)


def _rotation(pauli: Array) -> Callable[[Value], Value]:
    return lambda angle: _expm(multiply(angle, Value.of(-0.5j * pauli)))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{f.__name__: _of_number(f) for f in (np.exp, np.log, np.sin, np.cos, np.tan, np.tanh)},
    "sqrt": lambda a: power(a, Value.of(0.5)),
    "abs": lambda a: Value(np.abs(a.data) + 0j, a.seconds),
    "conj": lambda a: Value(a.data.conj(), a.seconds),
    "dag": _dag,
    "kron": _kron,
    "tensor": _kron,
    "expm": _expm,
    "eye": lambda levels: Value.of(np.eye(_whole(levels))),
    "destroy": lambda levels: Value.of(operators.destroy(_whole(levels))),
    "create": lambda levels: Value.of(operators.destroy(_whole(levels)).T),
    "num": lambda levels: Value.of(operators.number(_whole(levels))),
    "ket": _ket,
    "coherent": lambda levels, alpha: Value.of(
        operators.coherent(_whole(levels), alpha.constant())
    ),
    "proj": lambda ket: multiply(ket, _dag(ket)),
    "unit": lambda a: Value(a.data / np.linalg.norm(a.data, axis=(1, 2), keepdims=True)),
    "rx": _rotation(operators.SIGMA_X),
    "ry": _rotation(operators.SIGMA_Y),
    "rz": _rotation(operators.SIGMA_Z),
}

CONSTANTS = {
    "pi": Value.of(np.pi),
    "sx": Value.of(operators.SIGMA_X),
    "sy": Value.of(operators.SIGMA_Y),
    "sz": Value.of(operators.SIGMA_Z),
    "sm": Value.of(operators.SIGMA_MINUS),
    "sp": Value.of(operators.SIGMA_MINUS.T),
    "si": Value.of(np.eye(2)),
    "excited": Value.of(np.array([1, 0])),
    "ground": Value.of(np.array([0, 1])),
}
