"""The last look at a file's readings: what they do, leave out, and leave in doubt."""

from collections.abc import Sequence
from typing import NamedTuple

from livetomo.core.file_options import FileOptions, flag
from livetomo.reading.layouts.leftovers import left_out
from livetomo.reading.layouts.metadata import SETTING
from livetomo.reading.layouts.reading import Reading

_DESCRIBED = 3  # of many arrays that are joined


class Review(NamedTuple):
    lines: list[str]
    doubts: list[str]  # which the estimate must repeat


def review(readings: Sequence[Reading]) -> Review:
    """Raise a `PoolingError` if the user must first say what a column or an axis is for."""
    first, *others = readings
    lines = first.account()
    if others:
        names = [each.metadata.selected.names[0] for each in readings]
        shown = ", ".join(names[:_DESCRIBED]) + (", ..." if len(names) > _DESCRIBED else "")
        lines = [f"{len(names):,} arrays are joined ({shown}). The first is", *lines]
        lines += sorted({line for each in others for line in each.lines[1:]} - set(lines))
    lines += left_out(readings)
    doubts = [*first.metadata.catalogue.doubts, *(d for each in readings for d in each.doubts)]
    doubts += without_effect(first.metadata.options, _unheeded(first))
    return Review(lines, list(dict.fromkeys(doubts)))


def without_effect(options: FileOptions, reasons: dict[str, str]) -> list[str]:
    """Name the options among `reasons` that the user has given for this very file."""
    asked = options.given.keys() - options.inherited
    return [f"{flag(key)} has no effect: {why}." for key, why in reasons.items() if key in asked]


def _unheeded(reading: Reading) -> dict[str, str]:
    metadata = reading.metadata
    options = metadata.options
    reasons = dict.fromkeys(("skip_damaged", "epoch"), "it is for runs")
    if not metadata.catalogue.is_text:
        reasons |= dict.fromkeys(("decimal", "encoding"), "it is for text")
    if not options.dtype:
        reasons["header_bytes"] = "it is for raw binary, with --dtype"
    if not reading.has_bits:
        reasons |= dict.fromkeys(("bit_order", "bits"), "no strings of bits are read")
    if SETTING + "basis" not in metadata.origins:
        reasons["basis_order"] = "no bases are read"
    if not reading.totals:
        reasons |= dict.fromkeys(("exposure", "accidentals"), "no counts of outcomes are read")
    if strange := options.units.keys() - metadata.units_used - set(metadata.selected.names):
        reasons["units"] = f"{min(strange)} is no phase, clock, sweep or exposure that is read"
    return reasons
