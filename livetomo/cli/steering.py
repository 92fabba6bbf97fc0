"""`livetomo apply`."""

import json
from typing import Annotated

import typer

from livetomo.cli import options as o


def apply(
    config: o.ConfigName,
    target: Annotated[
        str,
        typer.Argument(metavar="(ADDRESS | RUN)", help="A logger's status address, or its folder."),
    ],
    as_json: o.Json = False,
    key: o.Key = None,
    server_key: o.ServerKey = None,
) -> None:
    """Have a running logger estimate its stored records again, and go on, with another config.

    Records keep coming in meanwhile, and the run keeps both configs.

    \b
    Example:
      livetomo calibrate run1 run1 --free gain --out mended.toml
      livetomo apply mended.toml run1
    """
    from livetomo.client.client import Client

    chosen = o.read_config(config)
    with Client(target, key=key, server_key=server_key) as client:
        estimate = client.apply(chosen)
    print(json.dumps(estimate.to_dict(), allow_nan=False) if as_json else estimate)
