"""`livetomo log`."""

import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from livetomo.cli import options as o
from livetomo.core.errors import StorageError

if TYPE_CHECKING:
    from livetomo.config.loading import Config
    from livetomo.engine.engine import Engine
    from livetomo.engine.opening import Options
    from livetomo.engine.status import Status


def log(
    config: o.ConfigName,
    connect: Annotated[
        list[str], o.option("The sender's address. Repeat it for several.", metavar="ADDRESS")
    ],
    out: Annotated[Path, o.option("A new folder for the run.", metavar="RUN")],
    records: o.Limit = None,
    resume: Annotated[
        bool, o.option("Continue the run in RUN, or start it if there is none.", "--resume")
    ] = False,
    begin_from: o.BeginFrom = None,
    as_json: o.Json = False,
    half_width: o.HalfWidth = None,
    claim: o.Claim = None,
    until_end: Annotated[
        bool, o.option("End when the sender ends its run.", "--until-end")
    ] = False,
    estimates_only: Annotated[bool, o.option("Keep no raw records.", "--estimates-only")] = False,
    status: Annotated[
        str, o.option("Where viewers attach. By default, any free local port.", metavar="ADDRESS")
    ] = "*",
    key: o.Key = None,
    server_key: o.ServerKey = None,
    allow: o.Allow = None,
    parent: o.Parent = None,
) -> None:
    """Store and analyse a stream of records, without a window.

    Ctrl-C closes the run cleanly. A second one does not wait for a backlog.

    \b
    Examples:
      livetomo log qubit.toml --connect tcp://127.0.0.1:5555 --out run1
      livetomo log qubit.toml --connect 5555 --out night --resume --half-width x=0.005
    """
    now = time.time()  # before the imports, which take a second
    from livetomo.cli.terminal import finish
    from livetomo.engine.opening import Options
    from livetomo.stream.keys import ClientKeys, ServerKeys

    if key and not (server_key or allow):
        raise StorageError(
            "--key needs --server-key (the sender's), --allow (the viewers'), or both."
        )
    options = Options(
        connect=connect,
        out=out,
        records=records,
        resume=resume,
        until_end=until_end,
        keeps_records=not estimates_only,
        status_address=status,
        begin_from=begin_from.value if begin_from else None,
        now=now,
        sender_keys=ClientKeys.load(key, server_key),
        viewer_keys=ServerKeys.load(key, allow) if allow else None,
    )
    finish(
        run_engine(o.read_config(config, half_width, claim), options, parent).estimate,
        as_json=as_json,
    )


def run_engine(
    config: "Config",
    options: "Options",
    parent: str | None = None,
    when_ready: "Callable[[Engine], object] | None" = None,
) -> "Status":
    """Log a run in this process, with the terminal display, and return its final status."""
    from livetomo.cli.interrupts import on_stop
    from livetomo.cli.terminal import say, showing
    from livetomo.engine.engine import Engine

    def begin(engine: Engine) -> None:
        gc.freeze()  # a full collection over all that was compiled would hold up an estimate
        if when_ready:
            when_ready(engine)

    engines: list[Engine] = []
    early: list[bool] = []
    on_stop(lambda again: engines[0].stop(hurry=again) if engines else early.append(again), parent)
    with Engine(config, options) as engine, showing(engine.status):
        engine.start()
        engines.append(engine)
        if early:
            engine.stop()
        final = engine.run(begin)
    if final.error:
        say(f"Stopped after {final.accounted:,} records.")
        raise StorageError(final.error)
    if final.backlog:
        say(
            f"{final.backlog:,} stored records are not in this estimate. `livetomo fit` uses them "
            "all."
        )
    return final
