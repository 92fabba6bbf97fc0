"""`livetomo demo`."""

import contextlib
import os
import secrets
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from livetomo.cli import options as o
from livetomo.cli.qt_check import qt_problem
from livetomo.core.errors import LivetomoError

if TYPE_CHECKING:
    from livetomo.results.estimate import Estimate
    from livetomo.runs.history import HistoryPoint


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
    screenshot: o.Screenshot = None,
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
      livetomo demo drifting
      livetomo demo rydberg --screenshot cavity.png
    """
    from livetomo.cli.terminal import finish, say
    from livetomo.client.launch import free_address, simulator_arguments
    from livetomo.client.own_run import OwnRun
    from livetomo.logger.plots.frozen_twin import frozen_twin, has_frozen_twin
    from livetomo.simulation.simulator import Simulator, true_gate_fidelity

    config = o.read_config(preset)
    address = free_address()
    truth = Simulator(config).truth()
    count = records or config.scenario.records
    # Longer runs go faster, so that none takes much longer than the preset's own.
    rate = rate or config.scenario.rate * max(1.0, count / config.scenario.records)
    frozen_estimate = None
    frozen: list[HistoryPoint] = []
    if has_frozen_twin(config):
        say("Estimating the same records with a frozen config first, for comparison.")
        seed = secrets.randbits(32) if seed is None else seed
        frozen_estimate, frozen = frozen_twin(config, count, seed)
    apparatus = simulator_arguments(preset, address, count, rate, seed)
    has_window = _can_open_window(headless=headless, needs_picture=screenshot is not None)
    with tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True) as scratch:
        folder = out or Path(scratch) / "demo"
        if not has_window:
            estimate = _demo_in_terminal(preset, folder, address, count, apparatus)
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
                frozen=frozen,
                screenshot=screenshot,
                quit_at_end=records is not None,
                may_keep_logging=False,
            )
            if run.failure:
                raise LivetomoError(run.failure)
            if run.status is None:
                return
            estimate = run.status.estimate
    if config.gate:
        say(f"The simulated truth: gate_fidelity = {true_gate_fidelity(config):.4f}")
    labels = [label for label in estimate.labels if label not in estimate.references]
    for label in () if config.gate or estimate.sweep else labels or [""]:
        values = ", ".join(
            f"{name} = {curve[config.focus]:z.4f}" for name, curve in list(truth[label].items())[:6]
        )
        say(
            f"The simulated truth{f' of {label}' if label else ''}, at "
            f"{estimate.describe_time()}: {values}"
        )
    if frozen_estimate and not (config.gate or estimate.sweep):
        say(f"With a frozen config: {_values(frozen_estimate)}")
    finish(estimate, as_json=as_json)


def _values(estimate: "Estimate") -> str:
    from livetomo.results.printing import rounded

    tubes = list(estimate.observables.items())[:6]
    return ", ".join(f"{name} = {rounded(tube, estimate.focus)}" for name, tube in tubes)


def _demo_in_terminal(
    config: str, folder: Path, address: str, count: int, apparatus: list[str]
) -> "Estimate":
    from livetomo.cli.logging import run_logger
    from livetomo.client.launch import Child
    from livetomo.logger.recorder.options import Options
    from livetomo.logger.recorder.recorder import Recorder

    failures: list[str] = []

    def start(recorder: Recorder) -> None:
        child = Child(apparatus, tied=True)
        children.callback(child.close)
        child.on_failure(failures.append, lambda _: recorder.stop())

    with contextlib.ExitStack() as children:
        options = Options(
            config=config, connect=[address], out=folder, records=count, has_own_sender=True
        )
        final = run_logger(options, when_ready=start)
        if failures:
            raise LivetomoError(f"The simulator has failed. {failures[0]}")
    return final.estimate


def _can_open_window(*, headless: bool, needs_picture: bool) -> bool:
    """For a picture, a window that is not on any screen will do."""
    from livetomo.cli.terminal import say

    problem = None if headless else qt_problem()
    if needs_picture and (headless or problem):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        headless = False
        problem = qt_problem()
    if problem:
        without = ", without a screenshot" if needs_picture else ""
        say(f"{problem} Carrying on in the terminal{without}.")
    return not (headless or problem)
