"""Types of config values. Their errors continue a sentence that begins with the key's name."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.core.errors import suggest
from livetomo.core.units import ANGLE_UNITS, RATE_UNITS, TIME_UNITS, is_number, parse_quantity
from livetomo.notation.expressions import Evaluation, Scope, is_file_name

TOLERANCE = 1e-6  # of Hermiticity, unitarity and traces; matrices saved in single precision pass


class Section(BaseModel):
    """A table of a config. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise PydanticCustomError(
                    "unknown_key",
                    "is not a known key. {advice}",
                    {"key": str(key), "advice": suggest(str(key), cls.model_fields)},
                )
        return table


def parse_time(value: object) -> float:
    """Return a time in seconds."""
    return parse_quantity(value, TIME_UNITS, "200 ns")


def _duration(value: object) -> float:
    seconds = parse_time(value)
    if seconds <= 0:
        raise ValueError(f"must be longer than zero, but is {value!r}.")
    return seconds


def _frequency(value: object) -> float:
    return parse_quantity(value, RATE_UNITS, "1.5 MHz")


def _bandwidth(value: object) -> float:
    if (hertz := _frequency(value)) <= 0:
        raise ValueError(f"must be above zero, but is {value!r}.")
    return hertz


def _reals(value: Any, info: ValidationInfo) -> Reals:
    numbers = _scope(info).array(value)
    if numbers.imag.any():
        raise ValueError("must be real numbers.")
    return np.array(numbers.real)


def _angle(value: Any) -> float:
    return float(value) if is_number(value) else parse_quantity(value, ANGLE_UNITS, "45 deg")


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        remedy = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
        raise ValueError(f"must lie between 0 and 1, but is {value:g}.{remedy}")
    return value


def _whole_number(value: Any) -> int:
    if not is_number(value) or value != math.floor(value) or value < 1:
        raise ValueError(f"must be a whole number, 1 or more, but is {value!r}.")
    return int(value)


def _scope(info: ValidationInfo) -> Scope:
    assert isinstance(info.context, Scope)
    return info.context


def _real(value: Any, info: ValidationInfo) -> Any:
    """Let a number be an expression, so that several keys can share one parameter."""
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    number = _scope(info).constant(value)
    if number.size != 1 or number.imag.any():
        raise ValueError(f"must be a real number, but is {value!r:.80}.")
    return float(number.real.item())


def _square(matrix: Complexes) -> Complexes:
    if matrix.shape[-1] != matrix.shape[-2] or matrix.shape[-1] < 2:
        raise ValueError(f"must be a square matrix, but has shape {matrix.shape[-2:]}.")
    return matrix


def hermitian(matrix: Array) -> Complexes:
    """Return the matrices (..., d, d) without their rounding errors, or refuse them."""
    error = np.abs(matrix - dagger(matrix)).max()
    size = np.abs(matrix).max()
    if error > TOLERANCE * size:
        raise ValueError(
            f"is not Hermitian: it differs from its adjoint by {error / size:.2g} of its size. "
            "Add the Hermitian conjugate, as in a + dag(a)."
        )
    return np.asarray((matrix + dagger(matrix)) / 2, dtype=complex)


def _operators(seconds: float) -> Callable[[Any, ValidationInfo], Complexes]:
    def read(value: Any, info: ValidationInfo) -> Complexes:
        scope = _scope(info)
        if isinstance(value, list | tuple):
            matrices = [_item(scope, item, index, seconds) for index, item in enumerate(value)]
        elif isinstance(value, str) and not is_file_name(value):
            matrices = [_item(scope, value, 0, seconds)]
        else:
            stacked = scope.array(value)
            if stacked.ndim != 3:
                raise ValueError(f"must have shape (operators, d, d), but has {stacked.shape}.")
            matrices = [_square(matrix) for matrix in stacked]
        if len(sizes := {len(matrix) for matrix in matrices}) != 1:
            raise ValueError(f"must be one or more matrices of one size, but has {sorted(sizes)}.")
        return np.array(matrices)

    return read


def _item(scope: Scope, item: Any, index: int, seconds: float) -> Complexes:
    try:
        return _square(scope.constant(item, seconds))
    except ValueError as error:
        raise ValueError(f"has an entry, number {index}, that {error}") from None


class TimeOperator:
    """A Hamiltonian in rad/s, which may depend on time."""

    def __init__(self, written: Any, scope: Scope) -> None:
        self._written = written
        self._scope = scope
        evaluation = Evaluation(scope, np.array([1.234e-7]))
        self.dimension = len(_square(evaluation.checked(written, -1))[0])
        self.is_constant = not evaluation.uses_time
        self.jumps: Reals = np.unique(evaluation.jumps)  # the times at which it is not smooth

    def at(self, times: Reals) -> Complexes:
        """Return (times, d, d), or (1, d, d) if it is constant."""
        return hermitian(Evaluation(self._scope, times).checked(self._written, -1))


def _time_operator(value: Any, info: ValidationInfo) -> TimeOperator:
    operator = TimeOperator(value, _scope(info))
    if operator.is_constant:
        operator.at(np.zeros(1))
    return operator


def _angles(value: Any, info: ValidationInfo) -> Reals:
    if is_file_name(value) or isinstance(value, np.ndarray):
        angles = _scope(info).array(value)
    else:
        angles = np.array([_angle(v) for v in (value if isinstance(value, list) else [value])])
    if angles.ndim != 1 or not len(angles) or angles.imag.any():
        raise ValueError("must be a flat list of angles, or a .npy file of them in rad.")
    return np.array(angles.real)


OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Real = Annotated[float, Field(strict=True, ge=-1e100, le=1e100), BeforeValidator(_real)]
Positive = Annotated[Real, Field(gt=0)]
NotNegative = Annotated[Real, Field(ge=0)]
Probability = Annotated[Real, AfterValidator(_probability)]
Count = Annotated[int, PlainValidator(_whole_number)]
Time = Annotated[float, PlainValidator(parse_time)]
Duration = Annotated[float, PlainValidator(_duration)]
Frequency = Annotated[float, PlainValidator(_frequency)]
Bandwidth = Annotated[float, PlainValidator(_bandwidth)]
Angle = Annotated[float, PlainValidator(_angle)]
Angles = Annotated[Reals, PlainValidator(_angles)]
Numbers = Annotated[Complexes, PlainValidator(lambda value, info: _scope(info).array(value))]
RealNumbers = Annotated[Reals, PlainValidator(_reals)]
Operator = Annotated[Complexes, PlainValidator(lambda v, info: _square(_scope(info).constant(v)))]
Operators = Annotated[Complexes, PlainValidator(_operators(0))]
Jumps = Annotated[Complexes, PlainValidator(_operators(-0.5))]
Hamiltonian = Annotated[TimeOperator, PlainValidator(_time_operator)]


def at_most(limit: int) -> AfterValidator:
    """Bound a `Count`."""

    def check(value: int) -> int:
        if value > limit:
            raise ValueError(f"must be at most {limit:,}, but is {value:,}.")
        return value

    return AfterValidator(check)
