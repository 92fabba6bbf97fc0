"""`livetomo fit`, `livetomo calibrate` and `livetomo inspect`."""

import contextlib
import glob
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from livetomo.cli import options as o
from livetomo.cli.file_options import reads_files
from livetomo.core.errors import LivetomoError, StorageError, printable

if TYPE_CHECKING:
    from livetomo.core.file_options import FileOptions

# The most that is held of the records. Learning a whole readout fits far fewer than this.
_BYTES_TO_FIT = 2_000_000_000
_BYTES_TO_LEARN = 200_000_000


@reads_files
def fit(
    config: o.ConfigName,
    inputs: o.Inputs,
    as_json: o.Json = False,
    half_width: o.HalfWidth = None,
    claim: o.Claim = None,
    workers: Annotated[
        int | None, o.option("Processes for many files; by default, all cores.", metavar="N", min=1)
    ] = None,
    scheduler: Annotated[
        str | None,
        o.option("Run on this Dask cluster, which must see the files.", metavar="ADDRESS"),
    ] = None,
    *,
    options: "FileOptions",
) -> None:
    """Find the full MaxLike estimate from files or stored runs.

    \b
    Examples:
      livetomo fit qubit.toml run1 --json
      livetomo fit qubit.toml archive/*.h5 --dataset I,Q
    """
    from livetomo.cli.progress import ProgressDisplay
    from livetomo.cli.terminal import finish
    from livetomo.reading.full_fit import fit_files

    chosen = o.read_config(config, half_width, claim, options.epoch)
    with ProgressDisplay() as watcher:
        estimate = fit_files(
            chosen,
            _expanded(inputs),
            options,
            workers=workers,
            scheduler=scheduler,
            watcher=watcher,
        )
    finish(estimate, as_json=as_json)


@reads_files
def calibrate(
    config: o.ConfigName,
    inputs: o.Inputs,
    free: Annotated[
        str | None, o.option("Fit only these parameters, as gain,offset,t1.", metavar="NAME,...")
    ] = None,
    out: Annotated[
        Path | None, o.option("Write the calibrated config to this new file.", metavar="NEW.toml")
    ] = None,
    as_json: o.Json = False,
    states: o.States = None,
    records: Annotated[
        int, o.option("Use the first N records; 1,000,000 by default.", metavar="N", min=1)
    ] = 1_000_000,
    plots: Annotated[Path | None, typer.Option(hidden=True)] = None,  # for the window
    *,
    options: "FileOptions",
) -> None:
    """Learn the electronics or the readout from calibration shots, or fit named parameters.

    A label's state is fitted too, unless --state gives the one that was prepared.

    \b
    Examples:
      livetomo calibrate qubit.toml ground.npy --state g --out calibrated.toml
      livetomo calibrate transmon shots.npz --labels g,e --out readout.toml
      livetomo calibrate qubit.toml run1 --free t1,efficiency,phase --state +x
    """
    from livetomo.api.calibrate import calibrate as run
    from livetomo.api.calibrate import check_request, taking_shots
    from livetomo.cli.progress import ProgressDisplay, throttled
    from livetomo.cli.terminal import say

    chosen = o.read_config(config, epoch=options.epoch)
    state = o.read_states(states)
    check_request(chosen, free, state)
    if out and (out.exists() or not out.absolute().parent.is_dir()):
        raise StorageError(f"--out must be a new file in a folder that exists, which {out} is not.")
    from livetomo.reading.shots import read_shots

    model = taking_shots(chosen, free)
    room = _BYTES_TO_LEARN if free is None else _BYTES_TO_FIT
    options = options.over(chosen.file)
    tell = ProgressDisplay().reading
    batch, read, found = read_shots(_expanded(inputs), model, options, records, room, tell)
    whence = f", taken at random from {read:,}" if len(batch) < read else ""
    unread = f" The last {found - read:,} are left out; see --records." if found > read else ""
    say(f"Calibrating on {len(batch):,} records{whence}.{unread}")
    calibration = run(chosen, batch, free, state=state, progress=throttled(say))  # type: ignore[arg-type]
    print(json.dumps(calibration.to_dict(), allow_nan=False) if as_json else calibration)
    if out:
        calibration.write_config(out)
        say(f"Wrote {out}.")
    if plots:
        from livetomo.logger.plots.preview import preview

        shown: dict[str, object] = {"warnings": calibration.warnings}
        with contextlib.suppress(LivetomoError):  # its warnings say why the config is of no use
            shown["status"] = preview(calibration.config, batch).to_dict()
        plots.write_text(json.dumps(shown))


@reads_files
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file of records, or a run folder.")
    ],
    config: Annotated[
        str | None, o.option("Say how this config would read it.", metavar="CONFIG")
    ] = None,
    out: Annotated[
        Path | None, o.option("Write the proposed config to this new file.", metavar="NEW.toml")
    ] = None,
    *,
    options: "FileOptions",
) -> None:
    """Show what is inside a file, and propose a config with its commands.

    \b
    Example:
      livetomo inspect cooldown7.hdf5
    """
    from livetomo.reading.inspection import inspect as describe

    for line in describe(file, o.read_config(config) if config else None, options, out):
        print(printable(line))


def _expanded(paths: list[Path]) -> list[Path]:
    """Expand * in names, which the Windows shell leaves to us."""
    expanded = []
    for path in paths:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        expanded += [Path(match) for match in matches] or [path]
    return expanded
