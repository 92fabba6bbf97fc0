"""`livetomo init`, `livetomo check` and `livetomo keys`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from livetomo.cli import options as o
from livetomo.config.sources import create_text, preset_names, read_source
from livetomo.core.errors import ConfigError, printable, suggest


def init(
    preset: Annotated[
        str, typer.Argument(metavar="PRESET", help=f"One of {', '.join(preset_names())}.")
    ],
    out: Annotated[
        Path | None, o.option("A new file; PRESET.toml by default, or - to print.", metavar="FILE")
    ] = None,
) -> None:
    """Write a commented config to start from.

    \b
    Example:
      livetomo init heterodyne --out qubit.toml
    """
    if preset not in preset_names():
        raise ConfigError(f"There is no preset {preset}. {suggest(preset, preset_names())}")
    text = read_source(preset).text
    path = out or Path(f"{preset}.toml")
    if str(path) == "-":
        print(text, end="")
    else:
        create_text(path, text)
        print(
            f"Wrote {path}. Put in your own values, then try: livetomo demo {path}", file=sys.stderr
        )


def check(config: o.ConfigName) -> None:
    """Check a config, and say which records it takes and what each setting measures.

    \b
    Example:
      livetomo check qubit.toml
    """
    from livetomo.config.describing import described

    for line in described(o.read_config(config)):
        print(printable(line))


def keys(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="The files' name, without a suffix.")
    ],
) -> None:
    """Make a pair of keys for one machine on a lab network.

    \b
    Example:
      livetomo keys fridge-pc
    """
    from livetomo.stream.keys import make_keys

    public, secret = make_keys(name)
    print(f"Give {public} to the other machines. Keep {secret} on this one.")
