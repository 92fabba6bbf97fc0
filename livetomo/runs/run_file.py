"""run.h5: everything about a run but its records. It is replaced whole, never changed in place."""

import contextlib
import json
import platform
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from pydantic_core import to_json

from livetomo.config.sources import ConfigSource, relative_path
from livetomo.config.stop import Goal
from livetomo.core.errors import StorageError
from livetomo.core.version import __version__
from livetomo.results.estimate import Estimate
from livetomo.runs.atomic import reading_hdf5, rename, replacing_hdf5
from livetomo.runs.history import HistoryPoint, read_history, write_history
from livetomo.runs.paths import RunPaths

FORMAT = "livetomo run"
# Version 2 has no bulk beside its journals, and version 1 no sweeps or earlier configs either.
FORMAT_VERSION = 3
_VERSION_WITHOUT_JOURNALS = 2  # so that a client of release 0.2 still reads how its run has ended
_LIBRARIES = ("numpy", "scipy", "numba", "pyzmq", "h5py")


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"livetomo": __version__, "python": platform.python_version(), **libraries}


class EarlierConfig(NamedTuple):
    """One that another has replaced during the run."""

    source: ConfigSource
    result: Estimate  # the last that it gave
    until: float  # in seconds since 1970
    epoch: int  # the first one that its successor estimates


@dataclass
class RunFile:
    source: ConfigSource
    result: Estimate
    keeps_records: bool = True
    closed: bool = False  # if so, `result` is from all records
    segments: int = 0  # parts that were whole when this was written; there may be more by now
    history: list[HistoryPoint] = field(default_factory=list)
    details: Mapping[str, Any] = field(default_factory=dict)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    versions: dict[str, str] = field(default_factory=_versions)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)  # release 0.1 gave none
    began: float = field(default_factory=time.time)
    earlier: list[EarlierConfig] = field(default_factory=list)
    # The one that the logger was started with, then each that was set. Release 0.2 kept none.
    goals: list[Goal] = field(default_factory=list)

    def sources(self) -> list[tuple[float, ConfigSource]]:
        """Return every config, after the time from which it applied."""
        times = [self.began, *(each.until for each in self.earlier)]
        return list(zip(times, [*(each.source for each in self.earlier), self.source], strict=True))

    def source_of(self, epoch: int | None) -> ConfigSource:
        """Return the config that last estimated this epoch."""
        fitting = (each for each in self.earlier if epoch is not None and epoch < each.epoch)
        return next((each.source for each in fitting), self.source)


def write_run_file(paths: RunPaths, run: RunFile) -> bool:
    """Tell whether it is in place. If not, it waits beside the old one, and readers prefer it."""
    _write(paths, run)
    try:
        rename(paths.next_run_file, paths.run_file)
    except PermissionError:  # Windows, while another program holds the old one
        return False
    except FileNotFoundError:  # a reader has moved it
        pass
    return True


def _write(paths: RunPaths, run: RunFile) -> None:
    with replacing_hdf5(paths.next_run_file, paths.run_file.with_suffix(".tmp")) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=_VERSION_WITHOUT_JOURNALS if run.closed else FORMAT_VERSION,
            created=run.created,
            closed=run.closed,
            segments=run.segments,
            keeps_records=run.keeps_records,
            identity=run.identity,
            began=run.began,
        )
        file.create_group("versions").attrs.update(run.versions)
        _write_config(file.create_group("config"), run.source, paths)
        earlier = file.create_group("earlier_configs", track_order=True)
        for number, (source, result, until, epoch) in enumerate(run.earlier):
            _write_config(group := earlier.create_group(str(number)), source, paths)
            group["result"] = _as_json(result.to_dict())
            group.attrs.update(until=until, epoch=epoch)
        file["goals"] = json.dumps([goal._asdict() for goal in run.goals])
        file["result"] = _as_json(run.result.to_dict())
        file["details"] = _as_json(run.details, is_strict=False)
        write_history(file.create_group("history"), run.history, run.result)
        # Links, not a virtual dataset, which would read a missing segment as zeros.
        # Only at the close: a long run has too many to write them again every few seconds.
        links = file.create_group("records", track_order=True)
        for segment in map(paths.segment, range(run.segments if run.closed else 0)):
            # HDF5 also looks in the working directory, where another run lacks this identity.
            target = segment.relative_to(paths.folder).as_posix()
            links[segment.stem] = h5py.ExternalLink(target, f"/{run.identity}")


def _as_json(plain: Mapping[str, Any], *, is_strict: bool = True) -> str:
    try:  # ten times as fast as json, which would hold up the estimate of a long sweep
        return to_json(plain, inf_nan_mode="null" if is_strict else "constants").decode()
    except ValueError:  # text that is not valid Unicode
        return json.dumps(plain, allow_nan=not is_strict)


def _write_config(group: h5py.Group, source: ConfigSource, paths: RunPaths) -> None:
    group["text"] = source.text
    folder = relative_path(Path(source.folder), paths.folder)
    group.attrs.update(name=_encodable(source.name), folder=_encodable(folder))
    files = group.create_group("files")
    for number, (name, content) in enumerate(source.files.items()):
        dataset = files.create_dataset(str(number), data=np.frombuffer(content, np.uint8))
        dataset.attrs["name"] = name


def _read_config(group: h5py.Group, paths: RunPaths) -> ConfigSource:
    files = {dataset.attrs["name"]: dataset[()].tobytes() for dataset in group["files"].values()}
    folder = str(paths.folder / group.attrs["folder"])
    return ConfigSource(group.attrs["name"], group["text"].asstr()[()], files, folder)


def _encodable(path: str) -> str:
    return path.encode("utf-8", "backslashreplace").decode()


def is_run_file(path: Path) -> bool:
    with contextlib.suppress(OSError, StorageError), reading_hdf5(path) as file:
        return bool(file.attrs.get("format") == FORMAT)
    return False


def read_run_file(paths: RunPaths) -> RunFile:
    try:
        paths.next_run_file.replace(paths.run_file)
    except FileNotFoundError:
        pass
    except OSError:  # run.h5 is still held, or the folder is not ours to change
        with contextlib.suppress(FileNotFoundError):
            return _read(paths, paths.next_run_file)
    return _read(paths, paths.run_file)


def _read(paths: RunPaths, path: Path) -> RunFile:
    not_a_run = StorageError(
        f"{paths.folder} is not a livetomo run. Give the folder that `livetomo log --out` made."
    )
    if not paths.run_file.is_file():
        raise not_a_run
    with reading_hdf5(path) as file:
        if file.attrs.get("format") != FORMAT:
            raise not_a_run
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise StorageError(
                f"{paths.folder} has format version {file.attrs['format_version']}, and this "
                f"livetomo reads up to {FORMAT_VERSION}. Upgrade livetomo."
            )
        return RunFile(
            source=_read_config(file["config"], paths),
            earlier=[
                EarlierConfig(
                    _read_config(group, paths),
                    Estimate.from_dict(json.loads(group["result"][()])),
                    float(group.attrs["until"]),
                    int(group.attrs["epoch"]),
                )
                for group in file.get("earlier_configs", {}).values()
            ],
            goals=[Goal(**keys) for keys in json.loads(file["goals"][()])]
            if "goals" in file
            else [],
            result=Estimate.from_dict(json.loads(file["result"][()])),
            keeps_records=bool(file.attrs["keeps_records"]),
            closed=bool(file.attrs["closed"]),
            segments=int(file.attrs["segments"]),
            history=read_history(file["history"]),
            details=json.loads(file["details"][()]),
            created=file.attrs["created"],
            versions=dict(file["versions"].attrs),
            identity=file.attrs.get("identity", ""),
            began=file.attrs.get(
                "began", datetime.fromisoformat(file.attrs["created"]).timestamp()
            ),
        )
