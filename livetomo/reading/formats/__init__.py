"""One module for each format. Each gives named arrays, with all that the file says of them."""

from dataclasses import dataclass, field

from livetomo.reading.layouts.stored import Stored

MAX_ARRAYS = 20_000


@dataclass
class Contents:
    arrays: dict[str, Stored] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # on what is not among them, and why
