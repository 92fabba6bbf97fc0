"""The names of outcomes, without what only sets them off."""

import re

_BEFORE = re.compile(r"^(?:counts?|n|p|prob|freq)(?=[\s_(:-]|\d)", re.IGNORECASE)
_AFTER = re.compile(r"[\s_](?:counts?|frequency)$", re.IGNORECASE)


def spelling(key: str) -> str:
    """Return HV for "|H,V>", and 01 for "counts_01" or "01 count"."""
    bare = _AFTER.sub("", _BEFORE.sub("", key.strip()))
    return re.sub(r"[^\w+-]|_", "", bare)
