"""run.h5: everything about a run but its records. It is replaced whole, never changed in place."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from livetomo import __version__
from livetomo.config.sources import ConfigSource, relative_path
from livetomo.errors import StorageError
from livetomo.estimation.estimate import Estimate
from livetomo.runs.atomic import reading_hdf5, replacing_hdf5
from livetomo.runs.history import HistoryPoint, read_history, write_history
from livetomo.runs.layout import Layout

FORMAT = "livetomo run"
FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "pyzmq", "h5py")


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"livetomo": __version__, "python": platform.python_version(), **libraries}


@dataclass
class RunFile:
    source: ConfigSource
    result: Estimate
    keeps_records: bool = True
    closed: bool = False  # if so, `result` is from all records
    segments: int = 0  # sealed when this was written; there may be more by now
    history: list[HistoryPoint] = field(default_factory=list)
    details: Mapping[str, Any] = field(default_factory=dict)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    versions: dict[str, str] = field(default_factory=_versions)


def write_run_file(layout: Layout, run: RunFile) -> None:
    with replacing_hdf5(layout.run_file) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            created=run.created,
            closed=run.closed,
            segments=run.segments,
            keeps_records=run.keeps_records,
        )
        file.create_group("versions").attrs.update(run.versions)
        file["config/text"] = run.source.text
        file["config"].attrs.update(
            name=_encodable(run.source.name),
            folder=_encodable(relative_path(Path(run.source.folder), layout.folder)),
        )
        files = file.create_group("config/files")
        for number, (name, content) in enumerate(run.source.files.items()):
            dataset = files.create_dataset(str(number), data=np.frombuffer(content, np.uint8))
            dataset.attrs["name"] = name
        file["result"] = json.dumps(run.result.to_dict(), allow_nan=False)
        file["details"] = json.dumps(run.details)
        write_history(file.create_group("history"), run.history, run.result)
        # Links, not a virtual dataset, which would read a missing segment as zeros.
        # Only at the close: a long run has too many to write them again every few seconds.
        links = file.create_group("records", track_order=True)
        for segment in map(layout.segment, range(run.segments if run.closed else 0)):
            target = segment.relative_to(layout.folder).as_posix()
            links[segment.stem] = h5py.ExternalLink(target, "/")


def _encodable(path: str) -> str:
    return path.encode("utf-8", "backslashreplace").decode()


def read_run_file(layout: Layout) -> RunFile:
    not_a_run = StorageError(
        f"{layout.folder} is not a livetomo run. Give the folder that `livetomo log --out` made."
    )
    if not layout.run_file.is_file():
        raise not_a_run
    with reading_hdf5(layout.run_file) as file:
        if file.attrs.get("format") != FORMAT:
            raise not_a_run
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise StorageError(
                f"{layout.folder} has format version {file.attrs['format_version']}, and this "
                f"livetomo reads up to {FORMAT_VERSION}. Upgrade livetomo."
            )
        config = file["config"]
        files = {
            dataset.attrs["name"]: dataset[()].tobytes() for dataset in config["files"].values()
        }
        return RunFile(
            source=ConfigSource(
                config.attrs["name"],
                config["text"].asstr()[()],
                files,
                str(layout.folder / config.attrs["folder"]),
            ),
            result=Estimate.from_dict(json.loads(file["result"][()])),
            keeps_records=bool(file.attrs["keeps_records"]),
            closed=bool(file.attrs["closed"]),
            segments=int(file.attrs["segments"]),
            history=read_history(file["history"]),
            details=json.loads(file["details"][()]),
            created=file.attrs["created"],
            versions=dict(file["versions"].attrs),
        )
