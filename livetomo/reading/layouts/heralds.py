"""Post-selection by what a file holds beside each record, as in "first < 0.5 and valid".

Errors continue a sentence that begins with the file's name.
"""

import operator
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import StorageError, shell_word
from livetomo.reading.layouts.stored import Stored, as_texts

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(rf"([^<>]+?)\s*({'|'.join(_COMPARISONS)})\s*([^<>=]+)")
_TRUTHS = {"true": 1.0, "false": 0.0}
_EXAMPLE = "Write it as in 'first.real < 0.5', and join several tests with 'and'."


class Condition(NamedTuple):
    source: str
    mark: str = "!="
    word: str = ""  # with none, the source is a flag

    def __str__(self) -> str:
        return f"{self.source} {self.mark} {self.word or 0}"

    def passed_by(self, values: Stored) -> Stored:
        """Return whether each value passes. One that is missing does not."""
        compare = _COMPARISONS[self.mark]
        bound: Any = self._text(values) if values.is_text else self._number(values)

        def passes(found: Array) -> Array:
            found = as_texts(found) if values.is_text else found
            return np.asarray(compare(found, bound) & ~_are_missing(found))

        return values.converted(passes, bool)

    def doubts(self, values: Stored) -> list[str]:
        if not _are_missing(values.spread()).any():
            return []
        return [f"Some values of {self.source} are missing. Their records fail the herald."]

    def _number(self, values: Stored) -> float:
        word = self.word or "0"
        try:
            number = _TRUTHS[word.lower()] if word.lower() in _TRUTHS else float(word)
        except ValueError:
            number = np.nan
        if np.isnan(number) or values.dtype.kind == "c":
            raise StorageError(f"cannot have the herald {self}. {_EXAMPLE}")
        return number

    def _text(self, values: Stored) -> str:
        word = self.word.strip("'\" ")
        if (
            word
            and self.mark in ("==", "!=")
            and (word in values.spread() or word in values.read())
        ):
            return word
        held = [text for text in np.unique(values.spread()).tolist() if text][:12]
        tests = "".join(f"\n  --herald {shell_word(f'{self.source} == {text}')}" for text in held)
        raise StorageError(
            f"cannot have the herald {self}, since {self.source} holds other text. In its place, "
            f"give the value that passes:{tests}"
        )


def conditions(text: str | None, names: Collection[str]) -> list[Condition]:
    """Split a herald into its tests. `names` may themselves look like tests."""
    if not text or text in names:
        return [Condition(text)] if text else []
    found = []
    for part in re.split(r"\s+and\s+|\s*&&?\s*", text.strip()):
        match = None if part in names else _CONDITION.fullmatch(part)
        is_broken = not match and part not in names and re.search(r"[<>]|^[^(]*=", part)
        if not part or is_broken or (match and re.search(r"\bor\b|\|", part)):
            raise StorageError(f"cannot have the herald {text}. {_EXAMPLE}")
        found.append(Condition(*match.groups()) if match else Condition(part))
    return found


def _are_missing(values: Array) -> Array:
    return np.asarray(values == "" if values.dtype.kind == "U" else np.isnan(values.astype(float)))
