"""What labs mean by the names of their axes and columns, and by their units."""

import math
import re
import unicodedata
from typing import NamedTuple

_SHOT = """shot shots nshots rep reps repetition repetitions repeat record records trial trials
    trace traces trajectory trajectories run runs event events frame segment entry cell"""
_MEANINGS = {
    "record": _SHOT,
    "index": "index idx id no nr unnamed row sequence",
    "sample": "sample samples bin bins",
    "time": "time times t seconds second timestep",
    "channel": "channel channels ch reim iq quadratures qubit qubits",
    "label": "label labels",
    "prepared": "state states prepared prep preparation",
    "phase": "phase phases theta phi angle",
    "quadrature": "quadrature quadratures quad x q",
    "signal": "signal value values voltage volt volts ampl data",
    "outcome": "outcome outcomes bits bitstring bitstrings result results memory",
    "exposure": "exposure duration integration dwell acquisition",
    "accidentals": "accidental accidentals acc background",
    # Most telling first: beside a frequency, counts are what was counted.
    "weight": """occurrences occurrence multiplicity coincidences coincidence coinc cc frequencies
        frequency freq counts count probability probabilities prob rate n""",
    "side": """date datetime timestamp stamp elapsed clock temperature temp pressure power field
        flux bias seed valid flag comment note singles single total sum mean error errors std herald
        detuning delay""",
    # What is noted beside a measurement, and is not set to change it.
    "bookkeeping": """date datetime timestamp stamp elapsed clock temperature temp pressure seed
        comment comments note notes remark remarks operator singles single total sum mean error
        errors std sigma batch block chunk round pass cycle iteration job log file shots nshots
        accidental accidentals acc background""",
    "setting": """qubit delay wait tau rotation basis amplitude amp frequency power field flux bias
        detuning angle pulse gate input setting""",
}
WORDS = {meaning: words.split() for meaning, words in _MEANINGS.items()}
_FILLERS = {"number", "num", "of", "n", "index", "idx", "id", "no", "nr", "axis", "dim", "acq"}
CHANNEL_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("g", "e"))

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_ANGLES = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "mrad": 1e-3, "pi": math.pi}
_ANGLES |= dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}"), math.pi / 180)
_ANGLES |= dict.fromkeys(("turn", "turns", "cycles", "2pi"), 2 * math.pi)
_UNITS = {prefix + unit: (unit, size) for unit in "sVA" for prefix, size in _PREFIXES.items()}
_UNITS |= {name: ("rad", size) for name, size in _ANGLES.items()}
_UNITS |= dict.fromkeys(("sec", "second", "seconds"), ("s", 1.0))
_UNITS |= {"min": ("s", 60.0), "Volt": ("V", 1.0)}
_BRACKETED = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^][]*)\])")
NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"  # within a name, and without its sign
_QUANTITY = re.compile(rf"([-+]?{NUMBER})\s*(\D+)")
_SUFFIXED = re.compile(r"(.*?\S)(?:\s*/\s*|_| in | )(\S+)")


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def unit_size(unit: str) -> tuple[str, float] | None:
    """Return the SI unit and the size of a time, an angle, a voltage or a current."""
    unit = unicodedata.normalize("NFKC", unit).strip()
    unit = unit.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{GREEK SMALL LETTER PI}", "pi")
    return _UNITS.get(unit) or (_UNITS.get(unit.lower()) if len(unit) > 2 else None)


class Quantity(NamedTuple):
    number: float
    unit: str
    measures: str  # the SI unit
    size: float  # of the unit


def split_quantity(text: str) -> Quantity | None:
    """Read "10 s" or "2.5ms"."""
    match = _QUANTITY.fullmatch(text.strip())
    size = unit_size(match[2]) if match else None
    return Quantity(float(match[1]), match[2], *size) if match and size else None


def split_unit(heading: str) -> tuple[str, str]:
    """Part "phase (deg)", "I [mV]" or "time_ns" into the name and the unit."""
    if (match := _BRACKETED.fullmatch(heading)) and not (match[2] or match[3] or "").isdigit():
        return match[1], match[2] or match[3] or ""
    if (match := _SUFFIXED.fullmatch(heading)) and unit_size(match[2]) and match[2] != "A":
        return match[1], match[2]
    return heading, ""


def own_words(name: str) -> list[str]:
    """Return the words of a name, without its group and its unit."""
    return words(re.split(r"/|\.(?=[A-Za-z]\w*$)", split_unit(name)[0])[-1])


def mentions(name: str, *meanings: str) -> bool:
    """Tell whether any word of the name has one of these meanings. A letter counts only alone."""
    found = own_words(name)
    telling = found if len(found) == 1 else [word for word in found if len(word) > 1]
    return any(word in WORDS[meaning] for meaning in meanings for word in telling)


def means(name: str, *meanings: str) -> bool:
    """Tell whether the name says no more than one of these, as "shot index" does."""
    found = own_words(name)
    found = [word for word in found if word not in _FILLERS] or found[:1]
    return any("".join(found) in WORDS[meaning] for meaning in meanings)


def is_side(name: str) -> bool:
    """Tell whether a column says when or how a shot was taken, and is no part of its record."""
    found = own_words(name)
    return (
        means(name, "record", "index", "sample", "time", "label", "prepared")
        or mentions(name, "side", "exposure", "accidentals")
        or found[-1:] == ["time"]
        or name in ("", "#")
    )


def is_pair(first: str, second: str) -> bool:
    """Tell whether two names differ as I and Q do, and in nothing else."""
    a = words(split_unit(first)[0])
    b = words(split_unit(second)[0])
    differences = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    return len(a) == len(b) and len(differences) == 1 and differences[0] in CHANNEL_PAIRS


def natural_key(name: str) -> list[int | str]:
    """Sort s2 before s10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", name))]
