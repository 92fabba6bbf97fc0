"""qibolab: what `Platform.execute` returns. Only its sequences and sweepers say what that is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np

from livetomo.core.errors import RecordError
from livetomo.reading.layouts.catalogue import Contents
from livetomo.reading.layouts.stored import Stored, joined, stacked

_UNITS = {
    "duration": "ns",
    "duration_interpolated": "ns",
    "frequency": "Hz",
    "relative_phase": "rad",
    "phase": "rad",
}
_ADVICE = "Give livetomo.from_qibolab the sequences and the sweepers that `execute` was given."


def is_result(result: Any) -> bool:
    return isinstance(result, Mapping) and bool(result) and all(isinstance(k, UUID) for k in result)


def read(
    results: Mapping[Any, Any],
    sequences: Sequence[Any] = (),
    sweepers: Sequence[Sequence[Any]] = (),
    *,
    are_means: bool = False,
) -> Contents:
    """Return one array. A sequence's acquisitions are its qubits, in their order."""
    if not sequences and len(results) > 1:
        raise RecordError(f"qibolab's results have {len(results)} acquisitions. {_ADVICE}")
    keys = [[pulse.id for _, pulse in each.acquisitions] for each in sequences] or [list(results)]
    if {key for each in keys for key in each} != set(results) or len(set(map(len, keys))) > 1:
        raise RecordError(
            f"The results are not those of these sequences, or those differ in their number of "
            f"acquisitions. {_ADVICE}"
        )
    parts = []
    for number, each in enumerate(keys):
        qubits = [_acquired(results[key], sweepers, are_means) for key in each]
        part = qubits[0]
        if len(qubits) > 1:
            part = replace(stacked(qubits), dims=(*part.dims, "qubit"))
        part = replace(part.reshaped((*part.shape, 1)), dims=(*part.dims, "sequence"))
        parts.append(
            part.with_coordinate(
                "sequence", Stored.of(number, is_coordinate=True), [-1 % len(part.shape)]
            )
        )
    if len({part.shape for part in parts}) > 1:
        raise RecordError("The sequences' results differ in their shape. Send each by itself.")
    return Contents({"results": joined(parts, len(parts[0].shape) - 1)})


def _acquired(values: Any, sweepers: Sequence[Sequence[Any]], are_means: bool) -> Stored:
    """Its axes are the shots, the sweeps, and then nothing for bits, IQ, or samples and IQ."""
    array = np.asarray(values)[None] if are_means else np.asarray(values)
    lengths = tuple(min(len(sweeper.values) for sweeper in together) for together in sweepers)
    inner = array.shape[1 + len(lengths) :]
    if (
        not array.ndim
        or array.shape[1 : 1 + len(lengths)] != lengths
        or inner[-1:] not in ((), (2,))
        or len(inner) > 2
    ):
        raise RecordError(
            f"qibolab's results have the shape {np.shape(values)}, which is not that of single "
            f"shots. {_ADVICE} If they are averaged, give the number of shots too."
        )
    array = array[..., 0] + 1j * array[..., 1] if inner else array
    stored = Stored.of(array)
    dims = ["shot"]
    for axis, together in enumerate(sweepers, start=1):
        for k, sweeper in enumerate(together):
            name = sweeper.parameter.name
            while name in stored.coords:
                name += "'"
            swept = np.asarray(sweeper.values)[: lengths[axis - 1]]
            unit = _UNITS.get(sweeper.parameter.name, "")
            coordinate = Stored.of(swept, unit=unit, is_coordinate=True, is_swept=k == 0)
            stored = stored.with_coordinate(name, coordinate, [axis])
            dims += [name] * (k == 0)
    return replace(stored, dims=(*dims, *["sample"] * (len(inner) == 2)))
