"""quantify: the datasets of MeasurementControl, and the acquisitions of its scheduler."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from livetomo.reading.layouts import names
from livetomo.reading.layouts.selection import in_unit
from livetomo.reading.layouts.stored import Stored, stacked

_SETTABLE = re.compile(r"x\d+")
_GETTABLE = re.compile(r"y\d+")


def recognised(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Add what quantify's names tell. Other arrays stay as they are."""
    if "y0" in arrays:
        return _measurement(arrays)
    if any(_is_acquisition(stored) for stored in arrays.values()):
        return _acquisitions(arrays)
    return arrays


def _measurement(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Settables are x0, x1, ... and gettables y0, y1, ... Their own names are their titles."""
    arrays = _marked(arrays, lambda name: bool(_SETTABLE.fullmatch(name)))
    gettables = sorted(filter(_GETTABLE.fullmatch, arrays), key=names.natural_key)
    totals = Counter(arrays[name].title for name in gettables)
    seen: Counter[str] = Counter()
    for name in gettables:  # each channel has an I and a Q
        title = arrays[name].title
        if title and totals[title] > 1:
            arrays[name] = replace(arrays[name], title=f"{title}{seen[title]}")
        seen[title] += 1
    for first, second in pairwise(gettables):
        magnitude = arrays[first]
        phase = in_unit(arrays[second], "rad")
        if magnitude.title.lower().startswith("mag") and phase.unit == "rad":
            channel = "".join(filter(str.isdecimal, magnitude.title))
            arrays[f"IQ{channel}"] = _from_polar(magnitude, phase)
            arrays |= {name: replace(arrays[name], is_hidden=True) for name in (first, second)}
    return arrays


def _from_polar(magnitude: Stored, phase: Stored) -> Stored:
    both = stacked([magnitude, phase])

    def fetch(index: tuple[range, ...]) -> np.ndarray:
        parts = both.fetch((*index, range(2)))
        return np.asarray(parts[..., 0] * np.exp(1j * parts[..., 1]))

    return replace(magnitude, dtype=np.dtype(complex), source=fetch, title="")  # type: ignore[arg-type]


def _is_acquisition(stored: Stored) -> bool:
    return any(dim.startswith("acq_index") for dim in stored.dims)


def _acquisitions(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Each channel has the axes repetition, unless it is averaged, acq_index and trace_index."""
    arrays = _marked(arrays, lambda name: not name.startswith(("acq_index", "trace_", "repet")))
    for name, stored in arrays.items():
        if stored.is_coordinate or not _is_acquisition(stored):
            continue
        is_single = any("repetition" in each for each in (*stored.dims, *stored.coords, *arrays))
        arrays[name] = replace(stored, is_mean=not is_single)
    return {name: _with_samples(stored) for name, stored in arrays.items()}


def _with_samples(stored: Stored) -> Stored:
    dims = tuple("sample" if dim.startswith("trace_index") else dim for dim in stored.dims)
    return replace(stored, dims=dims)


def _marked(arrays: dict[str, Stored], is_swept: Callable[[str], bool]) -> dict[str, Stored]:
    """A file has its coordinates as arrays of their own, and xarray has them within each array."""

    def marked(name: str, values: Stored) -> Stored:
        is_set = values.is_coordinate or bool(_SETTABLE.fullmatch(name))
        if is_set and is_swept(name):
            return replace(values, is_coordinate=True, is_swept=True)
        return values

    return {
        name: replace(
            marked(name, stored), coords={k: marked(k, v) for k, v in stored.coords.items()}
        )
        for name, stored in arrays.items()
    }
