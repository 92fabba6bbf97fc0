"""The progress of a fit or a calibration, on a terminal."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from livetomo.core.errors import printable
from livetomo.reading.full_fit import Watcher

_SECONDS_BETWEEN_LINES = 0.5
_SECONDS_BETWEEN_REPEATS = 5.0


def throttled(say: Callable[[str], None]) -> Callable[[str], None]:
    """Pass on a line of progress now and then, with the time so far."""
    started = last = time.monotonic()
    said = ""

    def sometimes(text: str) -> None:
        nonlocal last, said
        if time.monotonic() - last > (
            _SECONDS_BETWEEN_REPEATS if text == said else _SECONDS_BETWEEN_LINES
        ):
            last = time.monotonic()
            said = text
            say(f"{last - started:3.0f} s  {text}")

    return sometimes


class ProgressDisplay(Watcher):
    def __init__(self) -> None:
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        counts = TextColumn("{task.completed:,.0f} of {task.total:,.0f} {task.fields[unit]}")
        columns = TextColumn("{task.description}"), BarColumn(), counts, TimeRemainingColumn()
        self._bar = Progress(
            *columns,
            console=console,
            transient=True,
            disable=not console.is_terminal,
            redirect_stdout=False,
        )
        self._task = TaskID(0)
        self._said: set[str] = set()

    def reading(self, path: Path, how: str) -> None:
        if (plain := re.sub(r"\d[\d,]*", "", how)) not in self._said:  # once for a whole archive
            self._said.add(plain)
            for line in f"Reading {path} with {how}".split("\n"):
                self._bar.console.print(printable(line), soft_wrap=True)

    def begin_pass(self, total: int, unit: str) -> None:
        self._task = self._bar.add_task(
            "Refining" if self._bar.tasks else "Reading ", total=total, unit=unit
        )

    def advance(self, amount: int) -> None:
        self._bar.advance(self._task, amount)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
