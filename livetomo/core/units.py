"""Quantities written with their units, such as "4.15 us"."""

import math
import re
import unicodedata
from decimal import Decimal

import numpy as np

# Decimal factors make "200 ns" and "0.2 us" the same float.
TIME_UNITS = {
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
    "ns": Decimal("1e-9"),
    "ps": Decimal("1e-12"),
}
# A hertz is one per second. No factor of 2 pi is ever implied.
RATE_UNITS = {"Hz": Decimal(1), "kHz": Decimal("1e3"), "MHz": Decimal("1e6"), "GHz": Decimal("1e9")}
ANGLE_UNITS = {"rad": Decimal(1), "deg": Decimal(math.pi) / 180}
UNITS = TIME_UNITS | RATE_UNITS | ANGLE_UNITS
_VOLTAGE_UNITS = {"V": Decimal(1), "mV": Decimal("1e-3")}

NAME = r"[A-Za-z_][A-Za-z0-9_]{0,39}"  # of a parameter or an observable
NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER})\s*([a-zA-Z]+)\s*")


def plain(text: str) -> str:
    """Fold the ways of typing micro, minus and a space into ASCII."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub("\N{GREEK SMALL LETTER MU}(?=s\\b)", "u", text)
    return text.replace("\N{MINUS SIGN}", "-")


def split_quantity(text: object) -> tuple[Decimal, str] | None:
    """Return the number and the unit, if `text` is just those."""
    match = _QUANTITY.fullmatch(plain(text)) if isinstance(text, str) and len(text) < 100 else None
    return (Decimal(match[1]), match[2]) if match and match[2] in UNITS else None


def parse_quantity(text: object, units: dict[str, Decimal], example: str) -> float:
    """Return the value of `text` in the unit whose factor is one."""
    quantity = split_quantity(text)
    if quantity and quantity[1] in units:
        value = float(quantity[0] * units[quantity[1]])
        if value == 0 or 1e-30 < abs(value) < 1e30:
            return value
    point = " Use a decimal point, not a comma." if isinstance(text, str) and "," in text else ""
    raise ValueError(
        f"must be a number with a unit ({', '.join(units)}), but is {text!r:.80}. "
        f'Write it as in "{example}".{point}'
    )


def conversion(old: str, new: str) -> float | None:
    """Return the factor from one unit to another, if both are known and measure the same."""
    old = plain(old)
    new = plain(new)
    for units in (TIME_UNITS, RATE_UNITS, ANGLE_UNITS, _VOLTAGE_UNITS):
        if old in units and new in units:
            return float(units[old] / units[new])
    return 1.0 if old == new else None


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the name and size of the unit that suits a time."""
    for name, size in TIME_UNITS.items():
        if abs(seconds) >= float(size) or seconds == 0:
            return name, float(size)
    return "s", 1.0


def format_time(time: float, has_clock: bool = True) -> str:
    """Write a time as a config would. Without a clock, it is a sample's number."""
    if not has_clock:
        return f"sample {time:g}"
    name, size = time_unit(time)
    return f"{time / size:.6g} {name}"


def is_number(value: object) -> bool:
    """Tell whether a value is a finite real number; TOML's true and false are not."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return False
    return bool(-1e100 < value < 1e100)
