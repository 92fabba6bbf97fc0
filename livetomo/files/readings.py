"""Choose the one reading of a file that fits the model, or list those that do."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from livetomo.arrays import Array
from livetomo.batch import Batch
from livetomo.errors import RecordError, StorageError, shell_word
from livetomo.estimation.likelihood import exact, shape_at
from livetomo.estimation.maxlike import maxlike
from livetomo.files.candidates import candidates, channel_order, chosen
from livetomo.files.layouts import all_layouts, rank, read_records
from livetomo.files.options import FileOptions
from livetomo.files.stored import Stored
from livetomo.filtering.adjoint import AdjointFilter
from livetomo.models.model import Model

_TRIAL_RECORDS = 2000
_DECISIVE = 8.0  # log-likelihood by which an unusual layout must win to be mentioned
_LISTED = 12


@dataclass(frozen=True)
class Reading:
    """One way to take records from a file. Without a layout, the array is the records as it is."""

    dataset: str
    stored: Stored
    layout: str | None
    axes: Mapping[str, int]
    count: int

    def read(self, part: slice) -> Array:
        if self.layout is None:
            return self.stored.read(0, part)
        return read_records(self.stored, self.layout, self.axes, self.count, part)

    def __str__(self) -> str:
        layout = f" --layout {self.layout}" if self.layout else ""
        return f"--dataset {shell_word(self.dataset)}{layout}"


def record_axes(model: Model, *, is_complex: bool) -> dict[str, int] | None:
    """Name the axes of a record as the file would have them; None if it cannot be complex."""
    measurement = model.measurement
    axes = measurement.stored_axes
    if is_complex and not measurement.takes_complex:
        return dict(list(axes.items())[:-1]) if measurement.takes_iq else None
    return axes


def choose_reading(
    arrays: Mapping[str, Stored], taken: Collection[str], model: Model | None, options: FileOptions
) -> Reading:
    """Errors continue a sentence that begins with the file's name."""
    if options.dataset:
        found = {options.dataset: chosen(options.dataset, arrays, taken)}
    else:
        found = dict(candidates(arrays, taken))
    if model is None:
        if options.layout:
            raise StorageError("can be read with a --layout only if --config names the model.")
        paired = {name for pair in found if pair not in arrays for name in pair.split(",")}
        readings = [
            Reading(k, s, None, {}, s.shape[0]) for k, s in found.items() if k not in paired
        ]
    else:
        ranked = _ranked_readings(found, arrays, model, options.layout)
        best = min((level for level, _ in ranked), default=0)
        readings = [reading for level, reading in ranked if level == best]
        if len(readings) == 1 and not options.layout:
            readings += _better_rivals(readings[0], model)
    if len(readings) == 1:
        return readings[0]
    if readings:
        listed = _lines(
            f"{r}    ({r.count:,} records from {r.stored.describe()})" for r in readings
        )
        raise StorageError(
            f"can be read in more than one way. Add the options of the right one:{listed}"
        )
    raise StorageError(_why_none(arrays, found, model, options))


def _ranked_readings(
    found: Mapping[str, Stored], arrays: Mapping[str, Stored], model: Model, asked: str | None
) -> list[tuple[int, Reading]]:
    """Where a model takes either one signal or I and Q, arrays named like I and Q are a pair."""
    forms = [replace(model, measurement=form) for form in model.measurement.forms()]
    paired = {name for pair in found if pair not in arrays for name in pair.split(",")}
    ranked = {
        str(reading): (level, reading)
        for form in reversed(forms)
        for name, stored in found.items()
        if len(forms) == 1 or name not in paired
        for level, reading in _readings(name, stored, form, asked)
    }
    return list(ranked.values())


def _readings(
    name: str, stored: Stored, model: Model, asked: str | None
) -> list[tuple[int, Reading]]:
    axes = record_axes(model, is_complex=stored.dtype.kind == "c")
    if axes is None or stored.dtype.kind not in "biufc":
        return []
    fitting = {
        layout: Reading(name, stored, layout, axes, n)
        for layout, n in all_layouts(stored.shape, axes)
    }
    if asked:
        # Letters of axes with one element may be left out or in.
        idle = [letter for letter, size in axes.items() if size == 1]
        short = ",".join(
            filter(
                None,
                ("".join(c for c in g if c not in idle) for g in asked.replace(" ", "").split(",")),
            )
        )
        return [(0, fitting[short])] if short in fitting else []
    is_flexible = ("s" in axes and next(iter(axes)) == "s") or len(axes) < 2
    ranked = [
        (level, r)
        for layout, r in fitting.items()
        if (level := rank(layout, axes, is_flexible=is_flexible)) is not None
    ]
    if stored.columns and list(axes) == ["c"] and model.measurement.effects_per_record == 1:
        ranked = [item for item in ranked if item[0] == 0]  # a table with a column missing
    own_shape = stored.shape[1:] + ((2,) if "c" not in axes and model.measurement.takes_iq else ())
    if not model.fits(own_shape):
        leading = len(stored.shape) - len(axes)
        if not ranked and leading > 1 and axes and stored.shape[leading:] == tuple(axes.values()):
            merged = stored.with_leading_axes_merged(leading)
            return [(1, Reading(name, merged, None, axes, merged.shape[0]))]
        return ranked
    # The model's own layout has one rival: records and samples the other way round.
    own = ",".join(["n", *(letter for letter, size in axes.items() if size != 1)])
    swapped = own.translate(str.maketrans("ns", "sn"))
    if name != "records" and swapped in fitting and own in fitting and stored.shape[0] > 2:
        return [(0, fitting[own]), (0, fitting[swapped])]
    return [(0, Reading(name, stored, None, axes, stored.shape[0]))]


def _better_rivals(reading: Reading, model: Model) -> list[Reading]:
    """Where channels and samples share an axis, they are taken as interleaved. Return the other
    orders if the records themselves speak for them."""
    layout, stored = reading.layout or "", reading.stored
    if (
        "sc" not in layout
        or channel_order(stored.columns)
        or model.required_settings
        or model.rotations
    ):
        return []
    shared = next(group for group in layout.split(",") if "sc" in group)
    others = {shared.replace("sc", "cs"), "c" + shared.replace("c", "")}
    rivals = [
        Reading(reading.dataset, stored, layout.replace(shared, other), reading.axes, reading.count)
        for other in sorted(others)
    ]
    ours = _sufficient(reading, model)
    return [rival for rival in rivals if _sufficient(rival, model) > ours + _DECISIVE]


def _sufficient(reading: Reading, model: Model) -> float:
    """Return by how much the first records are likelier than noise, at the best state."""
    batch = model.conform(Batch(reading.read(slice(_TRIAL_RECORDS))))
    if not len(batch):
        return 0.0
    filtered = AdjointFilter(model, [0]).apply(batch, with_factors=True)
    effects, weights = filtered.keep(filtered.usable)
    if not len(weights):
        return -np.inf
    likelihood = exact(effects[0], weights, model.basis.dimension)
    state = maxlike(likelihood, model.basis.identity / model.basis.dimension)
    factors = filtered.log_factors[filtered.usable].sum()
    if model.measurement.signal:  # the Gaussian is the same in any order, but for the records tried
        factors += (filtered.seen[0].data[..., filtered.usable] ** 2).sum() / 2
    return float(shape_at(likelihood, state)[0] + factors)


def _lines(texts: Iterable[str]) -> str:
    listed = list(texts)
    more = (
        [f"and {len(listed) - _LISTED} more; see `livetomo inspect`"]
        if len(listed) > _LISTED
        else []
    )
    return "".join(f"\n  {text}" for text in [*listed[:_LISTED], *more])


def _why_none(
    arrays: Mapping[str, Stored],
    found: Mapping[str, Stored],
    model: Model | None,
    options: FileOptions,
) -> str:
    if model and len(found) == 1:
        (stored,) = found.values()
        axes = record_axes(model, is_complex=stored.dtype.kind == "c") or {}
        if layouts := [layout for layout, _ in all_layouts(stored.shape, axes)] if axes else []:
            asked = f"the layout {options.layout}" if options.layout else "any usual layout"
            return (
                f"({stored.describe()}) does not have {asked}. It could have --layout "
                f"{' or '.join(layouts[:_LISTED])}."
            )
        try:
            model.conform(Batch(np.broadcast_to(np.zeros((), stored.dtype), stored.shape)))
        except RecordError as error:
            return f"does not fit the model. {error}"
    wanted = f" of records with shape {model.record_shape}" if model else " of numbers"
    held = _lines(f"{name}: {stored.describe()}" for name, stored in arrays.items())
    return (
        f"has no array{wanted}. Check the config, or name the arrays with --dataset. It "
        f"holds:{held or ' nothing'}"
    )
