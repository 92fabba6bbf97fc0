"""The TDMS files of National Instruments: each channel is an array GROUP/CHANNEL."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.core.arrays import Array
from livetomo.core.errors import optional_import
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored


def read(path: Path) -> Contents:
    file = optional_import("nptdms").TdmsFile.open(path)
    contents = Contents()
    opened = _Opened(file)
    for channel in (channel for group in file.groups() for channel in group.channels()):
        if len(channel) and channel.dtype.kind in "biufcO":
            contents.arrays[f"{channel.group_name}/{channel.name}"] = opened.stored(channel)
    if file.file_status.incomplete_final_segment:
        contents.remarks.append("Its last segment is cut short. What is whole of it was read.")
    return contents


class _Opened:
    """A file that stays open while its arrays are in use: finding its segments takes long."""

    def __init__(self, file: Any) -> None:
        weakref.finalize(self, file.close)

    def _read(self, channel: Any, part: slice) -> Array:
        return np.asarray(channel.read_data(part.start, part.stop - part.start))

    def stored(self, channel: Any) -> Stored:
        about = channel.properties
        length = len(channel)
        unit = str(about.get("unit_string", ""))
        stored = Stored.sliced(
            [length], channel.dtype, lambda at: self._read(channel, at[0]), unit=unit
        )
        if "wf_increment" not in about:
            return stored
        first = float(about.get("wf_start_offset", 0))
        step = float(about["wf_increment"])
        times = Stored.evenly(length, first, step, unit=str(about.get("wf_xunit_string", "s")))
        return stored.with_coordinate("time", times, [0])
