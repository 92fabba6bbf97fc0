"""A mismatch that the config foresees stays among the warnings, but is not shown as an alarm."""

from collections.abc import Iterable
from typing import TypeVar

AnyNotice = TypeVar("AnyNotice", bound=tuple[str, str])

FORESEEN = "That is as expected, since the earlier ones come before estimate.prepared_at."


def unforeseen(notices: Iterable[AnyNotice]) -> list[AnyNotice]:
    """It is known by its end, since a label's name may come first."""
    return [n for n in notices if not (n[0] == "model-mismatch" and n[1].endswith(FORESEEN))]
