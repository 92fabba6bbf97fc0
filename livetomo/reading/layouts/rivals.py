"""Let the records themselves speak against the usual order of channels and samples."""

import numpy as np

from livetomo.core.batch import Batch
from livetomo.maxlike.likelihood import exact, shape_at
from livetomo.maxlike.solver import maxlike
from livetomo.measurement.adjoint import AdjointFilter
from livetomo.measurement.model import Model
from livetomo.reading.layouts.axes import Axes, arranged
from livetomo.reading.layouts.columns import pairs
from livetomo.reading.layouts.stored import Stored

_TRIAL_RECORDS = 2000
_DECISIVE = 8.0  # log-likelihood by which an unusual layout must win to be mentioned


def better_orders(stored: Stored, layout: str, axes: Axes, model: Model) -> list[str]:
    """Where channels and samples share an axis without names, they are taken as interleaved.
    Return the other layouts that fit the records much better."""
    if (
        "sc" not in layout
        or pairs(stored.columns, takes_iq=False)
        or model.required_settings
        or model.rotations
    ):
        return []
    shared = next(group for group in layout.split(",") if "sc" in group)
    others = {shared.replace("sc", "cs"), "c" + shared.replace("c", "")}
    ours = _evidence(arranged(stored, layout, axes), model)
    rivals = [layout.replace(shared, other) for other in sorted(others)]
    return [r for r in rivals if _evidence(arranged(stored, r, axes), model) > ours + _DECISIVE]


def _evidence(records: Stored | None, model: Model) -> float:
    """Return by how much the first records are likelier than noise, at the best state."""
    assert records is not None
    batch = model.conform(Batch(np.ascontiguousarray(records.read(0, slice(_TRIAL_RECORDS)))))
    if not len(batch):
        return 0.0
    filtered = AdjointFilter(model, [0]).apply(batch, with_factors=True)
    effects, weights = filtered.keep(filtered.usable)
    if not len(weights):
        return -np.inf
    likelihood = exact(effects[0], weights, model.basis.dimension)
    state = maxlike(likelihood, model.basis.identity / model.basis.dimension)
    factors = filtered.log_factors[filtered.usable].sum()
    if model.form.signal:  # the Gaussian is the same in any order, but for the records tried
        factors += (filtered.seen[0].data[..., filtered.usable] ** 2).sum() / 2
    return float(shape_at(likelihood, state)[0] + factors)
