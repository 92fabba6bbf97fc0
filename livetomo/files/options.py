"""What a user can say about a file, where it does not speak for itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    dataset: str | None = None  # or several, one for each channel: "I,Q"
    layout: str | None = None  # the axes, as in "n,sc"
    dtype: str | None = None  # makes it raw binary
    header_bytes: int = 0
    decimal: str | None = None
    encoding: str | None = None
    labels: Sequence[str] = ()  # taken in turn
    labels_from: str | None = None
    settings_from: Mapping[str, str] = field(default_factory=dict)  # setting: array
    skip_damaged: bool = False
    epoch: int | None = None  # of a run; by default the last
