"""Expressions such as "sqrt(1/T1) * sm". They are parsed into a tree and walked, never run.

Errors continue a sentence that begins with the config key's name.
"""

import ast
import io
import re
import warnings
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.errors import suggest
from livetomo.core.units import NUMBER, RATE_UNITS, TIME_UNITS, UNITS, parse_quantity, plain
from livetomo.notation import values
from livetomo.notation.values import CONSTANTS, FUNCTIONS, Value

_MAX_LENGTH = 2000
_WITH_UNIT = re.compile(rf"(?<![\w.])({NUMBER})\s*({'|'.join(UNITS)})\b")
UNIT_PREFIX = "_unit_"
_OPERATIONS: dict[type[ast.operator], Callable[[Value, Value], Value]] = {
    ast.Add: values.add,
    ast.Sub: lambda a, b: values.add(a, values.negate(b)),
    ast.Mult: values.multiply,
    ast.MatMult: values.multiply,
    ast.Div: values.divide,
}
RESERVED = {*CONSTANTS, *FUNCTIONS, "t", "pulse"}


class Scope:
    """What a config's expressions can refer to: its [parameters] and its files."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        read_file: Callable[[str], bytes],
        *,
        checks_roots: bool = True,
    ) -> None:
        self.parameters = parameters
        self.checks_roots = checks_roots
        self.read_file = read_file

    def array(self, written: Any) -> Complexes:
        """Return the finite numbers of a .npy file, of a list, or of a Python object."""
        if is_file_name(written):
            content = self.read_file(written)
            try:
                written = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
            except Exception:  # numpy's header parser raises many kinds on a damaged file
                raise ValueError(
                    f"names {written}, which is not a whole .npy file of numbers. "
                    "Write it with numpy.save."
                ) from None
        elif isinstance(written, str):
            constant = self.constant(written)
            return constant.reshape(()) if constant.size == 1 else constant
        elif isinstance(written, list | tuple):
            parts = [self.array(part) for part in written]
            if len({part.shape for part in parts}) != 1:
                raise ValueError("must be a full array, but is empty or has rows that differ.")
            return np.array(parts)
        return _numbers(written)

    def constant(self, written: Any, seconds: float = 0) -> Complexes:
        """Return a matrix that does not depend on time, in SI units."""
        evaluation = Evaluation(self, None)
        matrix: Complexes = evaluation.checked(written, seconds)[0]
        return matrix


def is_file_name(written: Any) -> bool:
    return isinstance(written, str) and written.lower().endswith(".npy")


def _numbers(thing: Any) -> Complexes:
    """Take an array, or an object of QuTiP's (`full`) or dynamiqs's (`to_numpy`)."""
    for method in ("full", "to_numpy"):
        if hasattr(thing, method):
            thing = getattr(thing, method)()
    array = np.asarray(thing)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise ValueError(f"must hold only finite numbers, but has {thing!r:.60}.")
    return array.astype(complex)


class Evaluation:
    """One evaluation at some `times`, or at none. It notes where the result jumps."""

    def __init__(self, scope: Scope, times: Reals | None) -> None:
        self._scope = scope
        self._times = times
        self._known: dict[str, Value | None] = {}
        self.uses_time = False
        self.jumps: list[float] = []

    def checked(self, written: Any, seconds: float) -> Complexes:
        """Return (times or 1, rows, columns). What has no unit at all is taken to be in SI."""
        try:
            with np.errstate(all="ignore"):
                value = self.value(written)
        except RecursionError:
            raise ValueError("is nested too deeply.") from None
        if value.seconds not in (0, seconds):
            wanted = f"s^({Fraction(seconds)})" if seconds else "no unit"
            raise ValueError(f"must have {wanted}, but is {value.describe()}.")
        if not (np.abs(value.data) < 1e100).all():
            raise ValueError("is not finite. Look for a division by zero.")
        return value.data

    def value(self, written: Any) -> Value:
        if isinstance(written, str) and not is_file_name(written):
            return self._walk(parse(written))
        if isinstance(written, dict):
            return self._envelope(written)
        if isinstance(written, list | tuple):
            return _stack([self.value(item) for item in written])
        # A function of time, as a QobjEvo of QuTiP's or a TimeQArray of dynamiqs's.
        if callable(written) and not hasattr(written, "full"):
            return Value(np.array([Value.of(_numbers(written(t))).data[0] for t in self._t()]))
        return Value.of(self._scope.array(written))

    def _t(self) -> Reals:
        if self._times is None:
            raise ValueError("depends on time, which only the Hamiltonian may.")
        self.uses_time = True
        return self._times

    def _walk(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() | complex() as number):
                if isinstance(number, bool) or abs(number) > 1e300:
                    raise ValueError(f"has {number!r:.20}, which is not a usable number.")
                return Value.of(number)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub()):
                return values.negate(self._walk(node.operand))
            case ast.UnaryOp(op=ast.UAdd()):
                return self._walk(node.operand)
            case ast.BinOp(op=ast.Pow()):
                base = self._walk(node.left)
                exponent = self._walk(node.right)
                if (exponent.data.real % 1).any():
                    self._check_root(node.left, base)
                return values.power(base, exponent)
            case ast.BinOp() if type(node.op) in _OPERATIONS:
                return _OPERATIONS[type(node.op)](self._walk(node.left), self._walk(node.right))
            case ast.List(elts=items):
                return _stack([self._walk(item) for item in items])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                given = [self._walk(argument) for argument in arguments]
                if name == "sqrt" and given:
                    self._check_root(arguments[0], given[0])
                return self._call(name, given)
        raise ValueError(
            f"has {ast.unparse(node)!r:.60}, which is not allowed. An expression has numbers, "
            "names, + - * / ** and functions such as sqrt, dag and kron."
        )

    def _check_root(self, node: ast.expr, value: Value) -> None:
        """Refuse a rate, time or probability out of its range, which a root would hide."""
        number = value.data.item() if value.data.size == 1 else 0j
        if number.imag or number.real >= (0 if value.seconds else -1e-12):
            return
        parameters = self._scope.parameters
        names = [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in parameters]
        if names and self._scope.checks_roots:
            listed = ", ".join(
                f"{name} = {parameters[name]!r:.40}" for name in dict.fromkeys(names)
            )
            raise ValueError(
                f"takes the root of a negative number, with {listed}. Rates and times must be "
                "above zero, and probabilities between 0 and 1."
            )

    def _call(self, name: str, arguments: list[Value]) -> Value:
        functions: dict[str, Callable[..., Value]] = {**FUNCTIONS, "pulse": self._pulse}
        if name not in functions:
            raise ValueError(f"calls the unknown function {name}. {suggest(name, functions)}")
        try:
            return functions[name](*arguments)
        except TypeError:
            raise ValueError(f"gives {name} the wrong number of arguments.") from None

    def _name(self, name: str) -> Value:
        if name.startswith(UNIT_PREFIX) and (unit := name.removeprefix(UNIT_PREFIX)) in UNITS:
            return Value.of(float(UNITS[unit]), (unit in TIME_UNITS) - (unit in RATE_UNITS))
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name == "t":
            return Value(self._t().astype(complex)[:, None, None], Fraction(1))
        parameters = self._scope.parameters
        if name not in parameters:
            raise ValueError(
                f"uses {name}, which is not in [parameters]. "
                + suggest(name, [*parameters, *CONSTANTS])
            )
        if name not in self._known:
            self._known[name] = None
            try:
                self._known[name] = self.value(parameters[name])
            except ValueError as error:
                raise ValueError(f"uses {name}, which {error}") from None
        if (known := self._known[name]) is None:
            raise ValueError(f"uses {name} again, in a circle.")
        return known

    def _pulse(self, start: Value, stop: Value) -> Value:
        """Return 1 from `start` up to `stop`, and 0 elsewhere."""
        first, last = (
            values.divide(edge, Value.of(1, 1)).constant().real for edge in (start, stop)
        )
        self.jumps += [first, last]
        return Value(((first <= self._t()) & (self._t() < last)).astype(complex)[:, None, None])

    def _envelope(self, table: dict[str, Any]) -> Value:
        """Return a sampled waveform, each sample held for dt, and zero before and after."""
        if not {"samples", "dt"} <= set(table) <= {"samples", "dt", "start"}:
            raise ValueError('must be like { samples = "pulse.npy", dt = "4 ns", start = "0 ns" }.')
        samples = self._scope.array(table["samples"])
        dt, start = (
            parse_quantity(table.get(k, "0 s"), TIME_UNITS, "4 ns") for k in ("dt", "start")
        )
        if samples.ndim != 1 or dt <= 0:
            raise ValueError("must have a flat list of samples, and a dt above zero.")
        edges = start + dt * np.arange(len(samples) + 1)
        self.jumps += edges.tolist()
        held: Array = np.pad(samples, 1)[np.searchsorted(edges, self._t(), side="right")]
        return Value(held[:, None, None])


def parse(text: str) -> ast.expr:
    if len(text) > _MAX_LENGTH:
        raise ValueError(
            f"is longer than {_MAX_LENGTH:,} characters. Name its parts in [parameters]."
        )
    source = _WITH_UNIT.sub(rf"(\1*{UNIT_PREFIX}\2)", plain(text).replace("^", "**"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(" ".join(source.split()), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise ValueError(
            f'cannot be read: {text!r:.80}. Write it as in "2*pi * 0.5 MHz * sx / 2"; '
            f"the units are {', '.join(UNITS)}."
        ) from None


def _stack(items: list[Value]) -> Value:
    """Make a ket from a list of numbers, and a matrix from a list of those lists."""
    units = {item.seconds for item in items if item.data.any()} or {Fraction(0)}
    if len({item.shape for item in items}) != 1 or items[0].shape[1] != 1 or len(units) > 1:
        raise ValueError("must be a list of numbers with one unit, or a full matrix of them.")
    columns = np.broadcast_arrays(*(item.data[..., 0] for item in items))
    return Value(np.stack(columns, axis=1), units.pop())
