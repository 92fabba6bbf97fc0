"""Which of the coordinates that a lab's software has stepped become sweeps, unasked."""

import numpy as np

from livetomo.core.batch import MAX_SWEPT
from livetomo.reading.layouts import names
from livetomo.reading.layouts.axes import is_clock
from livetomo.reading.layouts.request import Request
from livetomo.reading.layouts.stored import Stored


def adopted(spare: dict[str, Stored], records: Stored, request: Request) -> dict[str, Stored]:
    """Choose among the coordinates of `records` that are neither used nor pooled."""
    if request.options.sweep or not request.adopts_sweeps:
        return {}
    swept = {
        name: values
        for name, values in spare.items()
        if values.is_swept and _may_be_sweep(name, values, records, request)
    }
    return swept if len(swept) <= MAX_SWEPT else {}


def _may_be_sweep(name: str, values: Stored, records: Stored, request: Request) -> bool:
    """A settable may also just count the shots, or be the clock in a flat table of traces."""
    if values.dtype.kind not in "iuf" or names.means(values.title or name, "record", "index"):
        return False
    steps = np.diff(values.peek().ravel().astype(float))
    has_each_shot = values.size > 2 and 2 * values.size >= records.size
    are_single_shots = not (request.options.shots or records.is_keyed)
    if has_each_shot and are_single_shots and (steps == 1).all():
        return False
    model = request.model
    has_samples = model is not None and model.form.stored_axes.get("s", 1) > 1
    return not (has_samples and (has_each_shot or is_clock(name, values)))
