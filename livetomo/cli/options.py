"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from livetomo.core.errors import ConfigError

if TYPE_CHECKING:
    from livetomo.config.loading import Config


def option(text: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, **more)


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number above zero.")
    return value


def _picture(path: Path | None) -> Path | None:
    if path and (path.suffix.lower() != ".png" or not path.absolute().parent.is_dir()):
        raise ConfigError(
            f"--screenshot must be a .png file in a folder that exists, but is {path}."
        )
    return path


ConfigName = Annotated[
    str,
    typer.Argument(metavar="CONFIG", help="A TOML file, a preset, or a run whose config is meant."),
]
Inputs = Annotated[
    list[Path], typer.Argument(metavar="(FILE | RUN)...", help="Files of records, or run folders.")
]
Json = Annotated[bool, option("Print the result as JSON, alone on standard output.", "--json")]
Limit = Annotated[
    int | None,
    option("End once N records are used, rejected or lost.", "--records", metavar="N", min=1),
]


class Beginning(StrEnum):
    start = "start"
    now = "now"


BeginFrom = Annotated[
    Beginning | None,
    option(
        "Take the records that the sender still holds (start), or only new ones (now). By default, "
        "only a sender's first run takes the earlier ones.",
        "--from",
    ),
]
Seed = Annotated[int | None, option("Seed of the simulation.", metavar="S", min=0)]
Rate = Annotated[
    float | None,
    option(
        "Records a second. By default, as fast as they are stored.", metavar="R", callback=_positive
    ),
]
States = Annotated[
    list[str] | None,
    option(
        "A state such as 0.9,0,-0.1 or +x or rho.npy. Repeat LABEL:STATE for several.",
        "--state",
        metavar="STATE",
    ),
]
HalfWidth = Annotated[str | None, option("The goal, as 0.02 or x=0.02,z=0.1.", metavar="WIDTHS")]
Claim = Annotated[
    str | None,
    option('The goal, as "fidelity > 0.98". Exit code 0: true, 3: false, 4: open.', metavar="TEXT"),
]
Key = Annotated[
    Path | None, option("Your own .key_secret file, from `livetomo keys`.", metavar="FILE")
]
ServerKey = Annotated[
    Path | None, option("The .key file of the machine that you connect to.", metavar="FILE")
]
Allow = Annotated[
    list[Path] | None, option("Admit only these .key files, or folders of them.", metavar="PATH")
]
Screenshot = Annotated[
    Path | None,
    option(
        "Save a picture of the window at the run's end, and quit.",
        metavar="FILE.png",
        callback=_picture,
    ),
]
Parent = Annotated[str | None, typer.Option(hidden=True)]


def read_config(
    name: str, half_width: str | None = None, claim: str | None = None, epoch: int | None = None
) -> "Config":
    """The imports take a second, which `--help` need not wait for."""
    from livetomo.runs.named_config import named_config

    return named_config(name, half_width, claim, epoch)


def read_states(texts: list[str] | None) -> str | dict[str, str] | None:
    """Return one state, or states by label."""
    if not texts:
        return None
    parts = [text.partition(":") for text in texts]
    is_labelled = [
        (bool(colon) and not state.startswith(("\\", "/"))) or (len(label) > 1 and bool(colon))
        for label, colon, state in parts
    ]
    if len(texts) == 1 and not is_labelled[0]:  # the colon of C:\rho.npy is no label's
        return texts[0]
    if not all(is_labelled):
        raise ConfigError("Several states need labels, as in --state ground:g --state plus:+x.")
    return {label: state for label, _, state in parts}
