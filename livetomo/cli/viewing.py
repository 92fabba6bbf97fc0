"""`livetomo demo`, `gui`, `view` and `report`: the commands that draw."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from livetomo.cli import options as o
from livetomo.cli.qt_check import qt_problem
from livetomo.errors import ConfigError, LivetomoError, StorageError

if TYPE_CHECKING:
    from livetomo.config.loading import Config
    from livetomo.result.estimate import Estimate

Screenshot = Annotated[
    Path | None,
    o.option("Save a picture of the window at the run's end, and quit.", metavar="FILE.png"),
]


def demo(
    preset: Annotated[
        str,
        typer.Argument(
            metavar="[PRESET]",
            help="A preset or a config; heterodyne by default.",
            show_default=False,
        ),
    ] = "heterodyne",
    headless: Annotated[bool, o.option("Stay in the terminal.", "--headless")] = False,
    records: o.Limit = None,
    screenshot: Screenshot = None,
    rate: Annotated[float | None, o.option("Records a second.", metavar="R", min=1e-3)] = None,
    seed: o.Seed = None,
    out: Annotated[
        Path | None, o.option("Keep the run, in this new folder.", metavar="RUN")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Watch a simulated experiment, from socket to screen.

    \b
    Examples:
      livetomo demo
      livetomo demo rydberg --screenshot cavity.png
    """
    from livetomo.cli.terminal import finish, say
    from livetomo.engine.launch import OwnRun, free_address, simulator_arguments
    from livetomo.simulation.simulator import Simulator

    config, address = o.read_config(preset), free_address()
    _check_screenshot(screenshot)
    truth, count = Simulator(config).truth(), records or config.scenario.records
    # Longer runs go faster, so that none takes much longer than the preset's own.
    rate = rate or config.scenario.rate * max(1.0, count / config.scenario.records)
    apparatus = simulator_arguments(preset, address, count, rate, seed)
    problem = None if headless else qt_problem()
    if screenshot and (headless or problem):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        headless, problem = False, qt_problem()
    if problem:
        say(
            f"{problem} Carrying on in the "
            f"terminal{', without a screenshot' if screenshot else ''}."
        )
    with tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True) as scratch:
        folder = out or Path(scratch) / "demo"
        if headless or problem:
            estimate = _demo_in_terminal(config, folder, address, count, apparatus)
        else:
            from livetomo_gui.app import show

            run = OwnRun(
                preset,
                folder,
                ["--connect", address, "--records", str(count)],
                apparatus=apparatus,
                tied=True,
            )
            show(
                run,
                truth=truth,
                screenshot=screenshot,
                quit_at_end=records is not None,
                may_keep_logging=False,
            )
            if run.failure:
                raise LivetomoError(run.failure)
            if run.status is None:
                return
            estimate = run.status.estimate
    for label in estimate.labels or [""]:
        values = ", ".join(
            f"{name} = {curve[config.focus]:z.4f}" for name, curve in list(truth[label].items())[:6]
        )
        say(
            f"The simulated truth{f' of {label}' if label else ''}, at "
            f"{estimate.describe_time()}: {values}"
        )
    finish(estimate, as_json=as_json)


def _demo_in_terminal(
    config: "Config", folder: Path, address: str, count: int, apparatus: list[str]
) -> "Estimate":
    from livetomo.cli.logging import run_engine
    from livetomo.engine.engine import Engine, Options
    from livetomo.engine.launch import Child

    failures: list[str] = []

    def start(engine: Engine) -> None:
        child = Child(apparatus, tied=True)
        children.callback(child.close)
        child.on_failure(failures.append, lambda _: engine.stop())

    with contextlib.ExitStack() as children:
        final = run_engine(
            config, Options(connect=[address], out=folder, records=count), when_ready=start
        )
        if failures:
            raise LivetomoError(f"The simulator has failed. {failures[0]}")
    return final.estimate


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
    screenshot: Screenshot = None,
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
    from livetomo.engine.launch import OwnRun, new_run_folder
    from livetomo.storage.layout import Layout
    from livetomo.storage.writer import check_vacant
    from livetomo.stream.address import normalise
    from livetomo.stream.keys import ClientKeys

    address, folder = normalise(connect, binding=False), out or new_run_folder()
    ClientKeys.load(key, server_key)
    _check_screenshot(screenshot)
    if config:
        o.read_config(config)
        check_vacant(Layout(folder), resume=resume)
    _need_qt("`livetomo log` needs no window.")
    from livetomo_gui.app import show

    given = {"--records": records, "--key": key, "--server-key": server_key}
    options = [text for name, value in given.items() if value for text in (name, str(value))]
    options += ["--resume"] if resume else []
    run = OwnRun(config, folder, ["--connect", address, *options]) if config else None
    show(run, screenshot=screenshot, quit_at_end=records is not None, address=address, folder=out)
    if run and run.failure:
        raise LivetomoError(run.failure)


def view(
    target: Annotated[
        str,
        typer.Argument(
            metavar="(ADDRESS | RUN)", help="A logger's status address, or a run folder."
        ),
    ],
    screenshot: Screenshot = None,
    key: o.Key = None,
    server_key: o.ServerKey = None,
) -> None:
    """Open a stored run, or attach to a running logger.

    \b
    Examples:
      livetomo view run1
      livetomo view tcp://fridge-pc:5556 --key me.key_secret --server-key fridge-pc.key
    """
    from livetomo.engine.feeds import open_feed
    from livetomo.stream.keys import ClientKeys

    _check_screenshot(screenshot)
    with contextlib.closing(open_feed(target, ClientKeys.load(key, server_key))) as feed:
        if screenshot and qt_problem():
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
        _need_qt("`livetomo report` and `livetomo inspect` need no window.")
        from livetomo_gui.app import show

        show(feed, screenshot=screenshot, screenshot_now=True)


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path, o.option("A new .pdf or .html file.", metavar="FILE")],
    label: Annotated[
        str | None,
        o.option("Whose figures to draw; by default, the first label's.", metavar="NAME"),
    ] = None,
) -> None:
    """Make a one-page report of a run for the lab book. No display is needed.

    \b
    Example:
      livetomo report run1 --out run1.pdf
    """
    from livetomo.engine.feeds import StoredFeed

    if out.suffix.lower() not in (".pdf", ".html", ".htm"):
        raise ConfigError(f"--out must end in .pdf or .html, but is {out}.")
    if out.exists():
        raise StorageError(f"{out} exists, and is never overwritten. Choose a new name.")
    feed = StoredFeed(run)
    if (
        os.name != "nt"
    ):  # there, the offscreen platform has no fonts, and a desktop is always at hand
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    _need_qt("")
    from livetomo_gui.app import application
    from livetomo_gui.report import write_report
    from livetomo_gui.scene import Scene, default_observables

    application()
    estimate = feed.file.result
    if label and label not in estimate.labels:
        raise ConfigError(
            f"{run} has no label {label}. Its labels are: {', '.join(estimate.labels) or 'none'}."
        )
    label = next(iter(estimate.labels), "") if label is None else label
    assert feed.status is not None
    write_report(
        feed.file,
        Scene(feed.status, feed.history, label, default_observables(estimate), estimate.focus),
        out,
    )


def _need_qt(alternative: str) -> None:
    if problem := qt_problem():
        raise LivetomoError(f"{problem} {alternative}".strip())


def _check_screenshot(path: Path | None) -> None:
    if path and (path.suffix.lower() != ".png" or not path.absolute().parent.is_dir()):
        raise ConfigError(
            f"--screenshot must be a .png file in a folder that exists, but is {path}."
        )
