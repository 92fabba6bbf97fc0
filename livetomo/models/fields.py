"""Types of config values. Their errors continue a sentence that begins with the key's name."""

import io
import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from livetomo.arrays import Array, Complexes
from livetomo.errors import suggest
from livetomo.units import ANGLE_UNITS, TIME_UNITS, parse_quantity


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


def is_number(value: object) -> bool:
    """Tell whether a value is a finite real number; TOML's true and false are not."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return False
    return bool(abs(value) < 1e300)


def parse_time(value: object) -> float:
    """Return a time in seconds."""
    return parse_quantity(value, TIME_UNITS, "200 ns")


def _duration(value: object) -> float:
    seconds = parse_time(value)
    if seconds <= 0:
        raise ValueError(f"must be longer than zero, but is {value!r}.")
    return seconds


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


def read_array(name: str, read_file: Callable[[str], bytes]) -> Complexes:
    """Return the finite numbers of a .npy file."""
    content = read_file(name)
    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception:  # numpy's header parser raises many kinds on a damaged file
        raise ValueError(
            f"names {name}, which is not a whole .npy file of numbers. Write it with numpy.save."
        ) from None
    return _finite_numbers(array)


def _finite_numbers(array: Array) -> Complexes:
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise ValueError("must hold only finite numbers.")
    return array.astype(complex)


def _numbers(value: Any, info: ValidationInfo) -> Complexes:
    if isinstance(value, str):
        assert info.context is not None
        return read_array(value, info.context["read_file"])
    try:
        return _finite_numbers(np.asarray(value, dtype=complex))
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must name a .npy file, or be a full array of finite numbers.") from None


Real = Annotated[float, Field(strict=True)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, AfterValidator(_probability)]
Count = Annotated[int, PlainValidator(_whole_number)]
Time = Annotated[float, PlainValidator(parse_time)]
Duration = Annotated[float, PlainValidator(_duration)]
Angle = Annotated[float, PlainValidator(_angle)]
Numbers = Annotated[Complexes, PlainValidator(_numbers)]


def at_most(limit: int) -> AfterValidator:
    """Bound a `Count`."""

    def check(value: int) -> int:
        if value > limit:
            raise ValueError(f"must be at most {limit:,}, but is {value:,}.")
        return value

    return AfterValidator(check)
