"""Quadratures whose phase stands elsewhere: along an axis, or in the name of an array or a file.

Errors continue a sentence that begins with the file's name.
"""

from dataclasses import replace

from livetomo.core.errors import StorageError
from livetomo.reading.layouts import columns, plausibility, questions
from livetomo.reading.layouts.candidates import as_numbers, candidates
from livetomo.reading.layouts.metadata import SETTING, Metadata
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.request import Request
from livetomo.reading.layouts.selection import Selected
from livetomo.reading.layouts.stored import Stored, stacked

_PHASE = SETTING + "phase"


def read_with_phase(asked: Selected | None, request: Request) -> Reading | None:
    """Return None unless --setting gives the phase, and the model has it within each record."""
    model = request.model
    assert model is not None
    if "phase" not in request.options.settings or not columns.takes_phase(model.form):
        return None
    found = [asked] if asked else candidates(request.catalogue, request.taken, None)
    readings = [
        _reading(Metadata(numbers, request))
        for each in found
        for numbers in as_numbers(each, request.taken, None, request.options)
        if numbers.stored.dtype.kind in "iuf"
    ]
    if len(readings) > 1:
        raise questions.which_of(readings)
    if readings:
        plausibility.cut_unfilled(readings[0], model.form)
    return readings[0] if readings else None


def _reading(metadata: Metadata) -> Reading:
    stored = metadata.stored
    if len(stored.columns) > 1:
        raise StorageError(
            f"has the columns {', '.join(stored.columns[:12])}. Name that of the quadratures with "
            "--dataset."
        )
    metadata.used.update(stored.columns)
    values = metadata.attached_to(stored.reshaped([stored.size]))
    coords = dict(values.coords)
    phases = coords.pop(_PHASE).broadcast(values.shape)
    if _PHASE in metadata.in_turn and "phase" in metadata.options.units:
        phases = metadata.in_own_unit(_PHASE, "phase", phases)
    if phases.is_text:
        raise StorageError(f"has no number for the phase in its {metadata.origins[_PHASE]}.")
    if phases.unit != "rad":
        raise StorageError(
            "has a phase without a unit. Add one of:\n  --units phase=deg\n  --units phase=rad"
        )
    pair: list[Stored] = [phases.converted(lambda a: a.astype(float), float), values]
    records = stacked([replace(each, coords={}) for each in pair])
    coords = replace(values, coords=coords).reshaped([stored.size, 1]).coords  # type: ignore[assignment]
    line = f"{stored.describe()}: {stored.size:,} quadratures"
    return Reading(metadata, replace(records, coords=coords), lines=[line])
