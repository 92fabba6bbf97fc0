"""`livetomo log`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from livetomo.cli import options as o
from livetomo.core.errors import StorageError

if TYPE_CHECKING:
    from livetomo.client.status import Status
    from livetomo.logger.recorder.options import Options
    from livetomo.logger.recorder.recorder import Recorder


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
    own_sender: Annotated[bool, o.option("", "--own-sender", hidden=True)] = False,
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
    from livetomo.logger.recorder.options import Options
    from livetomo.stream.keys import ClientKeys, ServerKeys

    if key and not (server_key or allow):
        raise StorageError(
            "--key needs --server-key (the sender's), --allow (the viewers'), or both."
        )
    options = Options(
        config=config,
        half_width=half_width,
        claim=claim,
        connect=connect,
        out=out,
        records=records,
        resume=resume,
        until_end=until_end,
        has_own_sender=own_sender,
        keeps_records=not estimates_only,
        status_address=status,
        begin_from=begin_from.value if begin_from else None,
        now=now,
        sender_keys=ClientKeys.load(key, server_key),
        viewer_keys=ServerKeys.load(key, allow) if allow else None,
    )
    finish(run_logger(options, parent).estimate, as_json=as_json)


def run_logger(
    options: "Options",
    parent: str | None = None,
    when_ready: "Callable[[Recorder], object] | None" = None,
) -> "Status":
    """Record a run in this process, with the terminal display, and return its final status."""
    from livetomo.cli.interrupts import on_stop
    from livetomo.cli.terminal import say, showing
    from livetomo.logger.recorder.recorder import Recorder

    recorders: list[Recorder] = []
    early: list[bool] = []

    def stop(again: bool) -> None:
        if recorders:
            recorders[0].stop(hurry=again)
        elif again:  # a plug-in may hang as it is loaded
            raise KeyboardInterrupt
        early.append(again)

    on_stop(stop, parent)
    with Recorder(options) as recorder, showing(recorder.status):
        recorder.start()
        recorders.append(recorder)
        if early:
            recorder.stop()
        final = recorder.run(when_ready)
    if final.error:
        say(f"Stopped after {final.accounted:,} records.")
        raise StorageError(final.error)
    if final.backlog:
        say(
            f"{final.backlog:,} stored records are not in this estimate. `livetomo fit` uses them "
            "all."
        )
    return final
