"""`livetomo simulate` and `livetomo replay`."""

import signal
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from livetomo.cli import options as o
from livetomo.cli.file_options import reads_files
from livetomo.core.errors import ConfigError, StreamError

if TYPE_CHECKING:
    from livetomo.core.batch import Batch
    from livetomo.core.file_options import FileOptions

_MESSAGES_A_SECOND = 100
_DELIVERY_SECONDS = 30.0

Wait = Annotated[
    float, o.option("How long to wait for a subscriber; 60 s by default.", metavar="SECONDS", min=0)
]
BatchSize = Annotated[
    int, o.option("The most records in a message; 1,000 by default.", "--batch", metavar="N", min=1)
]


def simulate(
    config: o.ConfigName,
    records: Annotated[int, o.option("How many records to make.", metavar="N", min=0)],
    seed: o.Seed = None,
    states: o.States = None,
    bind: Annotated[
        str | None, o.option("Publish them at this address.", metavar="ADDRESS")
    ] = None,
    rate: o.Rate = None,
    out: Annotated[
        Path | None, o.option("Write them to a new .npy, .npz or .h5 file.", metavar="FILE")
    ] = None,
    batch: BatchSize = 1000,
    wait: Wait = 60.0,
    key: o.Key = None,
    allow: o.Allow = None,
    parent: o.Parent = None,
) -> None:
    """Make simulated records, for a socket or a file.

    \b
    Examples:
      livetomo simulate heterodyne --records 40000 --state 0.9,0,-0.1 --out records.npy
      livetomo simulate rydberg --records 1390 --bind tcp://127.0.0.1:5555 --rate 50
    """
    from livetomo.simulation.simulator import Simulator

    if (bind is None) == (out is None) or (out and rate):
        raise ConfigError("Give either --bind ADDRESS, with or without --rate, or --out FILE.")
    simulator = Simulator(o.read_config(config), o.read_states(states), seed)

    def batches() -> Iterator["Batch"]:
        step = max(batch, simulator.chunk) if out else batch
        for first in range(0, records or 1, step):
            yield simulator.simulate(min(step, records - first))

    if bind is not None:
        _publish(batches(), bind, rate, batch, wait, key, allow, parent, simulated=True)
    elif out is not None:
        from livetomo.cli.terminal import say
        from livetomo.reading.writing import write_records

        write_records(out, batches(), records)
        say(f"Wrote {records:,} simulated records to {out}.")


@reads_files
def replay(
    source: Annotated[
        Path, typer.Argument(metavar="(RUN | FILE)", help="A run folder, or a file of records.")
    ],
    bind: Annotated[str, o.option("Publish them at this address.", metavar="ADDRESS")],
    rate: o.Rate = None,
    config: Annotated[
        str | None, o.option("Find the records that fit this config.", metavar="CONFIG")
    ] = None,
    batch: BatchSize = 1000,
    wait: Wait = 60.0,
    key: o.Key = None,
    allow: o.Allow = None,
    *,
    options: "FileOptions",
) -> None:
    """Publish stored records, as if the apparatus were making them.

    \b
    Examples:
      livetomo replay run1 --bind tcp://127.0.0.1:5555 --rate 10000
      livetomo replay shots.csv --config qubit.toml --bind 5555
    """
    from livetomo.cli.progress import ProgressDisplay
    from livetomo.reading.record_sources import open_source, refuse_count_changes

    chosen = o.read_config(config) if config else None
    options = options.over(chosen.file) if chosen else options
    with open_source(source, chosen.model if chosen else None, options) as records:
        refuse_count_changes(source, records)
        if records.how:
            ProgressDisplay().reading(source, records.how)
        simulated = records.ledger.is_simulated
        _publish(records.batches(), bind, rate, batch, wait, key, allow, None, simulated=simulated)


def _publish(
    batches: Iterable["Batch"],
    address: str,
    rate: float | None,
    most: int,
    wait: float,
    key: Path | None,
    allow: list[Path] | None,
    parent: str | None,
    *,
    simulated: bool,
) -> None:
    """At a `rate`, act as an apparatus, which never waits. Without one, lose nothing."""
    from livetomo.cli.interrupts import on_stop
    from livetomo.cli.terminal import say
    from livetomo.sending.publisher import Publisher

    size = most if rate is None else max(1, min(most, round(rate / _MESSAGES_A_SECOND)))
    publisher = Publisher(
        address,
        lossless=rate is None,
        close_timeout=_DELIVERY_SECONDS,
        key=key,
        allow=allow,
        simulated=simulated,
    )
    on_stop(lambda again: signal.raise_signal(signal.SIGINT), parent)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        say(f"Publishing at {publisher.address}; waiting for a subscriber.")
        if not publisher.wait_for_subscriber(wait) and wait:
            raise StreamError(
                f"Nobody subscribed to {publisher.address} in {wait:g} s. Start `livetomo log`, "
                "or raise --wait."
            )
        started = None
        for batch in batches:
            for first in range(0, len(batch), size):
                started = started or time.monotonic()
                while rate and (early := started + publisher.sent / rate - time.monotonic()) > 0:
                    time.sleep(min(early, 0.1))
                publisher.send(batch[first : first + size])
        is_delivered = publisher.close()
    except BaseException as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        publisher.close(timeout=1.0)
        if not isinstance(error, KeyboardInterrupt):
            raise
        say(f"Stopped after {publisher.sent:,} records.")
        return
    say(
        f"Sent {publisher.sent:,} records"
        + (
            "."
            if is_delivered
            else f", but no logger has stored {publisher.undelivered:,} of them."
        )
    )
