"""What `livetomo log` was asked for."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from livetomo.stream.keys import ClientKeys, ServerKeys


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of one logger."""

    config: str  # a file, a preset or a run
    connect: Sequence[str]
    out: Path
    records: int | None = None
    half_width: str | None = None
    claim: str | None = None
    resume: bool = False
    until_end: bool = False
    has_own_sender: bool = False  # which is started only once the logger is ready
    keeps_records: bool = True
    status_address: str = "tcp://127.0.0.1:*"
    sender_keys: ClientKeys | None = None
    viewer_keys: ServerKeys | None = None
    begin_from: Literal["start", "now"] | None = None
    now: float = field(default_factory=time.time)  # when a new run begins
