"""The `livetomo` command: its subcommands, and how errors reach the user."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from livetomo.cli import analysing, demo, logging, sending, setting_up, steering, viewing, workers
from livetomo.core.errors import LivetomoError, printable
from livetomo.core.version import __version__

_OBJECTS_TO_A_COLLECTION = 20_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    setting_up.init,
    setting_up.check,
    viewing.gui,
    logging.log,
    viewing.view,
    sending.simulate,
    sending.replay,
    analysing.fit,
    analysing.calibrate,
    steering.apply,
    analysing.inspect,
    viewing.report,
    setting_up.keys,
):
    app.command()(command)
for command in (workers.analyser, workers.plotter):
    app.command(hidden=True)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"livetomo {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Live quantum state tomography for the lab.

    \b
    Begin with:
      livetomo demo
      livetomo init heterodyne --out qubit.toml
      livetomo gui qubit.toml --connect tcp://127.0.0.1:5555
    """


def _arguments() -> list[str]:
    """The shells of Windows leave ~ to us."""
    expands = os.name == "nt"
    return [os.path.expanduser(word) if expands else word for word in sys.argv[1:]]  # noqa: PTH111


def main() -> None:
    # This process is ours, so BLAS need not even start the threads that `core.blas` would idle.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing and compiling make millions of objects: at 700, a fifth of a start goes to this.
    gc.set_threshold(_OBJECTS_TO_A_COLLECTION)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # On Windows, click would expand the * of an address to the names of files.
        app(_arguments(), prog_name="livetomo", windows_expand_args=False)
    except (LivetomoError, OSError) as error:
        print("livetomo: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
