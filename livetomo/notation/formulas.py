"""Formulas of real numbers, such as "a * exp(-t / tau)", with their derivatives.

They are parsed into a tree and walked, never run. Errors continue a sentence that begins with the
config key's name.
"""

import ast
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import suggest
from livetomo.notation.expressions import UNIT_PREFIX, parse

_MAX_NODES = 300
_Function = Callable[[Reals], Reals]
# Each with its derivative.
FUNCTIONS: dict[str, tuple[_Function, _Function]] = {
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "sqrt": (np.sqrt, lambda u: 0.5 / np.sqrt(u)),
    "cos": (np.cos, lambda u: -np.sin(u)),
    "sin": (np.sin, np.cos),
    "tan": (np.tan, lambda u: 1 / np.cos(u) ** 2),
    "arctan": (np.arctan, lambda u: 1 / (1 + u**2)),
    "cosh": (np.cosh, np.sinh),
    "sinh": (np.sinh, np.cosh),
    "tanh": (np.tanh, lambda u: 1 / np.cosh(u) ** 2),
    "abs": (np.abs, np.sign),
}
_OPERATORS = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow


class Dual(NamedTuple):
    """A value, with its derivative by each unknown on which it depends."""

    value: Reals
    slopes: Mapping[str, Reals]


class Formula:
    """An expression whose `names` are given when it is evaluated."""

    def __init__(self, text: str) -> None:
        self._tree = parse(text)
        if sum(1 for _ in ast.walk(self._tree)) > _MAX_NODES:
            raise ValueError("is too long for a curve.")
        self.names = list(dict.fromkeys(_names_in(self._tree)))

    def at(self, values: Mapping[str, Reals], unknowns: Collection[str]) -> Dual:
        """The values are broadcast against each other."""
        one = np.ones(())
        given = {k: Dual(v, {k: one} if k in unknowns else {}) for k, v in values.items()}
        with np.errstate(all="ignore"):
            return _walk(self._tree, given | {"pi": Dual(np.array(np.pi), {})})


def _names_in(node: ast.expr) -> list[str]:
    """Refuse all that `_walk` does not know."""
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return []
        case ast.Name(id=name) if name.startswith(UNIT_PREFIX):
            raise ValueError("has a unit. Write plain numbers, in the unit of the sweep.")
        case ast.Name(id=name) if name not in FUNCTIONS:
            return [] if name == "pi" else [name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _names_in(node.operand)
        case ast.BinOp() if isinstance(node.op, _OPERATORS):
            return _names_in(node.left) + _names_in(node.right)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(f"calls the unknown function {name}. {suggest(name, FUNCTIONS)}")
            return _names_in(argument)
    raise ValueError(
        f"has {ast.unparse(node)!r:.60}, which is not allowed. A curve has real numbers, names, "
        f"+ - * / ** and the functions {', '.join(FUNCTIONS)}."
    )


def _walk(node: ast.expr, given: Mapping[str, Dual]) -> Dual:
    match node:
        case ast.Name():
            return given[node.id]
        case ast.UnaryOp():
            inner = _walk(node.operand, given)
            sign = -1.0 if isinstance(node.op, ast.USub) else 1.0
            return _chained(sign * inner.value, (inner, lambda: sign))
        case ast.Call(func=ast.Name(id=name)):
            inner = _walk(node.args[0], given)
            function, derivative = FUNCTIONS[name]
            return _chained(function(inner.value), (inner, lambda: derivative(inner.value)))
        case ast.BinOp():
            return _combined(node.op, _walk(node.left, given), _walk(node.right, given))
    return Dual(np.array(ast.literal_eval(node), dtype=float), {})


def _combined(operator: ast.operator, left: Dual, right: Dual) -> Dual:
    a = left.value
    b = right.value
    match operator:
        case ast.Add():
            return _chained(a + b, (left, lambda: 1.0), (right, lambda: 1.0))
        case ast.Sub():
            return _chained(a - b, (left, lambda: 1.0), (right, lambda: -1.0))
        case ast.Mult():
            return _chained(a * b, (left, lambda: b), (right, lambda: a))
        case ast.Div():
            return _chained(a / b, (left, lambda: 1 / b), (right, lambda: -a / b**2))
    return _chained(a**b, (left, lambda: b * a ** (b - 1)), (right, lambda: a**b * np.log(a)))


def _chained(value: Reals, *arguments: tuple[Dual, Callable[[], Reals | float]]) -> Dual:
    """Apply the chain rule. Each argument comes with the derivative of `value` by it."""
    slopes: dict[str, Reals] = {}
    for argument, derivative in arguments:
        outer = derivative() if argument.slopes else 0.0
        for name, inner in argument.slopes.items():
            # As in (x / time) ** n at x = 0, infinity times zero is meant to be zero.
            term = outer * inner
            if not np.isfinite(term).all():
                term = np.where(np.isnan(term) & np.isfinite(value), 0.0, term)
            slopes[name] = slopes[name] + term if name in slopes else term
    return Dual(value, slopes)
