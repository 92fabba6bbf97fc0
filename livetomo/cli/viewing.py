"""`livetomo gui`, `view` and `report`: the commands that draw."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

import typer

from livetomo.cli import options as o
from livetomo.cli.qt_check import qt_problem
from livetomo.core.errors import ConfigError, LivetomoError, StorageError


def gui(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG]", help="A TOML file or a preset. Without one, a dialog asks."
        ),
    ] = None,
    connect: Annotated[
        str, o.option("The sender's address; tcp://127.0.0.1:5555 by default.", metavar="ADDRESS")
    ] = "tcp://127.0.0.1:5555",
    out: Annotated[
        Path | None, o.option("A new folder; runs/DATE_TIME by default.", metavar="RUN")
    ] = None,
    records: o.Limit = None,
    resume: Annotated[bool, o.option("Continue the run in RUN.", "--resume")] = False,
    begin_from: o.BeginFrom = None,
    screenshot: o.Screenshot = None,
    key: o.Key = None,
    server_key: o.ServerKey = None,
) -> None:
    """Log a run, and watch and steer it in a window.

    The logger is a process of its own, so nothing that happens to the window costs a record.

    \b
    Examples:
      livetomo gui
      livetomo gui qubit.toml --connect tcp://127.0.0.1:5555 --out run1
    """
    from livetomo.client.launch import new_run_folder
    from livetomo.client.own_run import OwnRun
    from livetomo.runs.claiming import check_vacant
    from livetomo.runs.paths import RunPaths
    from livetomo.stream.address import normalise
    from livetomo.stream.keys import ClientKeys

    address = normalise(connect, binding=False)
    folder = out or new_run_folder()
    ClientKeys.load(key, server_key)
    if begin_from and not config:
        raise ConfigError("--from needs a CONFIG. The start dialog has its own choice for it.")
    if config:
        o.read_config(config)
        check_vacant(RunPaths(folder), resume=resume)
    _need_qt("`livetomo log` needs no window.")
    from livetomo_gui.app import show
    from livetomo_gui.start import Given, KeyFiles

    keys = KeyFiles(str(key or ""), str(server_key or ""))
    named = {"--records": records, "--from": begin_from}
    options = [text for name, value in named.items() if value for text in (name, str(value))]
    options += keys.options()
    options += ["--resume"] if resume else []
    run = OwnRun(config, folder, ["--connect", address, *options]) if config else None
    given = Given(address, out, resume, records, keys)
    show(run, screenshot=screenshot, quit_at_end=records is not None, given=given)
    if run and run.failure:
        raise LivetomoError(run.failure)


def view(
    targets: Annotated[
        list[str],
        typer.Argument(
            metavar="(ADDRESS | RUN)...", help="A logger's status address, or a run folder."
        ),
    ],
    screenshot: o.Screenshot = None,
    key: o.Key = None,
    server_key: o.ServerKey = None,
) -> None:
    """Open a stored run, or attach to a running logger. Several are compared in one plot.

    \b
    Examples:
      livetomo view run1
      livetomo view monday tuesday
      livetomo view tcp://fridge-pc:5556 --key me.key_secret --server-key fridge-pc.key
    """
    from livetomo.client.feeds import open_feed
    from livetomo.stream.keys import ClientKeys

    with contextlib.ExitStack() as stack:
        keys = ClientKeys.load(key, server_key)
        feeds = [stack.enter_context(contextlib.closing(open_feed(t, keys))) for t in targets]
        if screenshot and qt_problem():
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
        _need_qt("`livetomo report` and `livetomo inspect` need no window.")
        from livetomo_gui.app import compare, show

        if len(feeds) > 1:
            compare(feeds, screenshot)
        else:
            show(feeds[0], screenshot=screenshot, screenshot_now=True)


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path, o.option("A new .pdf or .html file.", metavar="FILE")],
    label: Annotated[
        str | None,
        o.option("Whose figures to draw; by default, the first label's.", metavar="NAME"),
    ] = None,
) -> None:
    """Make a report of a run for the lab book. No display is needed.

    \b
    Example:
      livetomo report run1 --out run1.pdf
    """
    from livetomo.client.feeds import StoredFeed

    if out.suffix.lower() not in (".pdf", ".html", ".htm"):
        raise ConfigError(f"--out must end in .pdf or .html, but is {out}.")
    if out.exists():
        raise StorageError(f"{out} exists, and is never overwritten. Choose a new name.")
    feed = StoredFeed(run)
    if os.name != "nt":  # there, the offscreen platform has no fonts, and a desktop is at hand
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    _need_qt("")
    from livetomo.results.estimate import first_label
    from livetomo_gui.app import application
    from livetomo_gui.report import write_report
    from livetomo_gui.scene import Scene

    application()
    estimate = feed.file.result
    if label and label not in estimate.labels:
        raise ConfigError(
            f"{run} has no label {label}. Its labels are: {', '.join(estimate.labels) or 'none'}."
        )
    label = first_label(estimate) if label is None else label
    assert feed.status is not None
    write_report(feed.file, Scene.of(feed.status, feed.history, label), out)


def _need_qt(alternative: str) -> None:
    if problem := qt_problem():
        raise LivetomoError(f"{problem} {alternative}".strip())
