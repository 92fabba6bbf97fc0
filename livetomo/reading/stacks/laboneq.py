"""LabOne Q: a session's results, and the JSON to which it saves them."""

import base64
import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from livetomo.reading.layouts import names
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored

_FIELDS = ("data", "axis_name", "axis", "last_nt_step", "handle")
_UNNAMED_LOOP = re.compile(r"_?s_\d+")


def read(result: Any) -> Contents | None:
    """Return an array for each handle, or None if this is not LabOne Q's."""
    if isinstance(result, Mapping) and "laboneq" in str(result.get("__serializer__")):
        result = result.get("__data__", {})
        handles = result.get("acquired_results")
        errors = result.get("execution_errors")
    elif type(result).__module__.startswith("laboneq"):
        is_one = type(result).__name__ == "AcquiredResult"
        objects = {result.handle: result} if is_one else getattr(result, "acquired_results", result)
        if not isinstance(objects, Mapping):
            return None
        handles = {k: {f: getattr(v, f) for f in _FIELDS} for k, v in objects.items()}
        errors = getattr(result, "execution_errors", None)
    else:
        return None
    if handles is None:
        return None
    contents = Contents({name or "data": _acquired(each) for name, each in handles.items()})
    if errors:
        contents.doubts.append(f"LabOne Q has noted {len(errors)} errors in this run.")
    return contents


def _data(acquired: Mapping[str, Any]) -> np.ndarray:
    if "data" not in acquired:  # as older versions save it
        return np.array(acquired["data.real"]) + 1j * np.array(acquired["data.imag"])
    data = acquired["data"]
    if isinstance(data, Mapping):
        return np.load(io.BytesIO(base64.b64decode(data["__data__"])), allow_pickle=False)
    return np.asarray(data)


def _acquired(acquired: Mapping[str, Any]) -> Stored:
    """The axes are the near-time sweeps, the shots, the real-time sweeps, and then the samples."""
    stored = Stored.of(_data(acquired))
    shot_axis = len(acquired.get("last_nt_step") or ())
    dims = list(stored.dims)
    for axis, (titles, values) in enumerate(
        zip(acquired["axis_name"], acquired["axis"], strict=True)
    ):
        # Parameters that are swept together share an axis.
        sweeps = (
            {titles: values} if isinstance(titles, str) else dict(zip(titles, values, strict=True))
        )
        first = next(iter(sweeps))
        if first == "samples":
            dims[axis] = "sample"
        elif axis == shot_axis and (_UNNAMED_LOOP.fullmatch(first) or names.means(first, "record")):
            dims[axis] = "shot"
        elif first == acquired.get("handle"):  # it was acquired several times in a shot
            dims[axis] = "acquisition"
        else:
            dims[axis] = names.split_unit(first)[0]
            for title, swept in sweeps.items():
                name, unit = names.split_unit(title)
                coordinate = Stored.of(swept, unit=unit, is_coordinate=True, is_swept=True)
                stored = stored.with_coordinate(name, coordinate, [axis])
    return replace(stored, dims=tuple(dims), is_mean="shot" not in dims)
