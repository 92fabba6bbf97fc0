"""What the terminal shows. Progress goes to standard error, and the result to standard output."""

import contextlib
import json
import sys
import threading
import time
from collections.abc import Callable, Iterator

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from livetomo.client import health
from livetomo.client.status import Status
from livetomo.core.errors import printable
from livetomo.results import printing
from livetomo.results.estimate import Estimate, first_label

_REFRESH_SECONDS = 0.2
_PLAIN_SECONDS = 2.0  # between plain lines at first; later ones grow apart, up to a minute
_STYLES = {"idle": "dim", "good": "green", "warning": "yellow", "alarm": "red"}
_SHOWN_OBSERVABLES = 4


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # nobody may be listening any more
        print(printable(text), file=sys.stderr, flush=True)


def finish(estimate: Estimate, *, as_json: bool) -> None:
    """Print the result, and exit with the code of its verdict."""
    print(json.dumps(estimate.to_dict(), allow_nan=False) if as_json else estimate, flush=True)
    stop = estimate.stop
    if stop and stop.verdict == "rejected":
        raise typer.Exit(3)
    if stop and stop.is_open:
        raise typer.Exit(4)


@contextlib.contextmanager
def showing(status: Callable[[], Status]) -> Iterator[None]:
    """Show a run from another thread, which may fail or be stuck without harm to the run."""
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(status, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2.0)


def _show(status: Callable[[], Status], done: threading.Event) -> None:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    is_live = sys.stderr.isatty() and not console.is_dumb_terminal
    live = Live(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    started = time.monotonic()
    shown = 0
    due = started + _PLAIN_SECONDS / 2
    is_last = has_told_of_compiling = False
    with contextlib.suppress(OSError), live if is_live else contextlib.nullcontext():
        while not is_last:
            is_last = done.wait(_REFRESH_SECONDS)
            now = status()
            for number, when, text in now.messages:
                if number > shown:
                    shown = number
                    line = f"{time.strftime('%H:%M:%S', time.localtime(when))} {text}"
                    (console.print if is_live else say)(line)
            if now.phase == "starting" and not now.analyser_trouble:
                progress = health.compiling(now)
                if is_live:
                    live.update(Text(progress, style="dim", no_wrap=True), refresh=True)
                elif progress and not has_told_of_compiling:
                    say(f"{time.strftime('%H:%M:%S')} {progress.partition(':')[0]}.")
                    has_told_of_compiling = True
            elif is_live:
                live.update(_drawn(_panel, now, console.height), refresh=True)
            elif time.monotonic() > due and not is_last:
                say(f"{time.strftime('%H:%M:%S')} {_drawn(_line, now)}")
                due = time.monotonic() + min(
                    max(_PLAIN_SECONDS, (time.monotonic() - started) / 10), 60
                )


def _drawn(draw: Callable[..., RenderableType], *given: object) -> RenderableType:
    """A display that fails must still pass on the logger's messages."""
    try:
        return draw(*given)
    except Exception as error:
        return f"The display failed ({error!r:.200}). Storing and estimating go on."


def _line(status: Status) -> str:
    label = first_label(status.estimate)
    estimate = status.estimate.labels.get(label, status.estimate)
    tubes = list(estimate.observables.items())[:_SHOWN_OBSERVABLES]
    index = estimate.focus
    if process := status.estimate.process:
        label = ""
        tubes = list(process.observables.items())
    elif (curve := estimate.curve) and len(curve.band.x):
        index = 0
        tubes = [(curve.title(name), curve.tube(name)) for name in curve.parameters]
    elif sweep := estimate.sweep:
        label = f"{label} {printing.point_name(sweep, sweep.latest)}".strip()
        index = sweep.latest
        tubes = [(name, sweep.observables[name]) for name in sweep.measured[:_SHOWN_OBSERVABLES]]
    values = "; ".join(f"{name} = {printing.rounded(tube, index)}" for name, tube in tubes)
    share, goal = health.progress(status)
    if not status.estimate.records and (state := health.assess(status)).advice:
        return f"{state.title} | {state.advice}"
    parts = [
        health.assess(status).title,
        health.flow(status),
        f"{label}: {values}" if label else values,
    ]
    return " | ".join([*parts, goal] if share is not None else parts)


def _panel(status: Status, height: int) -> RenderableType:
    state = health.assess(status)
    title = Text.assemble(
        (f" {state.title} ", f"bold reverse {_STYLES[state.level]}"), "  ", health.flow(status)
    )
    parts: list[RenderableType] = [Text(), title]
    share, goal = health.progress(status)
    if share is not None:
        bar = Table.grid(padding=(0, 2))
        bar.add_row(ProgressBar(total=1.0, completed=share, width=24), Text(printable(goal)))
        parts.append(bar)
    parts += [Text(line, style="red") for line in printing.alarms(status.estimate)[:3]]
    count = 1 if status.estimate.process else min(len(printing.sections(status.estimate)), 4)
    if curve := status.estimate.labels.get(first_label(status.estimate), status.estimate).curve:
        height -= (len(curve.parameters) + 3) * count
        count *= 2
    most = max(1, min(21 if status.estimate.sweep else 8, (height - 10) // count - 3))
    for heading, (names, *rows) in printing.tables(status.estimate, most)[:count]:
        table = Table(
            *(Column(Text(name)) for name in names[: _SHOWN_OBSERVABLES + 1]),
            box=None,
            pad_edge=False,
            padding=(0, 2),
        )
        for row in rows:
            table.add_row(*map(Text, row[: _SHOWN_OBSERVABLES + 1]))
        parts += [Text(heading, style="dim"), table]
    parts += [
        Text(line, style="yellow")
        for line in printing.remarks(status.estimate)[:3]
        if ": undecided" not in line
    ]
    if state.advice and state.advice not in (notice.message for notice in status.estimate.warnings):
        parts.append(Text(printable(state.advice), style="dim"))
    return Group(*parts)
