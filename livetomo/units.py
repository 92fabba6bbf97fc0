"""Quantities written with their units, such as "4.15 us"."""

import math
import re
import unicodedata
from decimal import Decimal

# Decimal factors make "200 ns" and "0.2 us" the same float.
TIME_UNITS = {
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
    "ns": Decimal("1e-9"),
    "ps": Decimal("1e-12"),
}
ANGLE_UNITS = {"rad": Decimal(1), "deg": Decimal(math.pi) / 180, "pi": Decimal(math.pi)}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([a-zA-Z]+)\s*")


def parse_quantity(text: object, units: dict[str, Decimal], example: str) -> float:
    """Return the value of `text` in the unit whose factor is one."""
    match = None
    if isinstance(text, str):
        # NFKC folds the micro sign into the Greek letter, and odd spaces into plain ones.
        plain = unicodedata.normalize("NFKC", text).replace("\N{GREEK SMALL LETTER MU}", "u")
        match = _QUANTITY.fullmatch(plain.replace("\N{MINUS SIGN}", "-"))
    if match and match[2] in units:
        value = float(Decimal(match[1]) * units[match[2]])
        if math.isfinite(value):
            return value
    raise ValueError(
        f"must be a number with a unit ({', '.join(units)}), but is {text!r}. "
        f'Write it as in "{example}".'
    )


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the name and size of the unit that suits a time."""
    for name, size in TIME_UNITS.items():
        if abs(seconds) >= float(size) or seconds == 0:
            return name, float(size)
    return "s", 1.0


def format_time(seconds: float) -> str:
    """Write a time as a config would."""
    name, size = time_unit(seconds)
    return f"{seconds / size:.6g} {name}"
