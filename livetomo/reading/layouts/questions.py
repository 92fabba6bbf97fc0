"""What to ask when a file has several readings, or none. Each continues the file's name."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError, StorageError, shell_word
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts import axes as ax
from livetomo.reading.layouts import names
from livetomo.reading.layouts.bits import too_many_bits
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.reading import Reading, listed
from livetomo.reading.layouts.selection import Selected, axis_names
from livetomo.reading.layouts.stored import COLUMN

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

_LISTED = 12


def _lines(texts: Iterable[str]) -> str:
    items = list(texts)
    more = (
        [f"and {len(items) - _LISTED} more; see `livetomo inspect`"] if len(items) > _LISTED else []
    )
    return "".join(f"\n  {text}" for text in [*items[:_LISTED], *more])


def which_of(readings: list[Reading]) -> StorageError:
    options = _lines(
        f"{r}    ({r.count:,} records from {r.metadata.selected.stored.describe()})"
        for r in readings
    )
    texts = [reading.metadata.selected.text for reading in readings]
    joining = ""
    if len(set(texts)) == len(texts) and not any("," in text for text in texts):
        start = os.path.commonprefix(texts)  # noqa: RUF071  (these are no paths)
        end = os.path.commonprefix([text[len(start) :][::-1] for text in texts])[::-1]  # noqa: RUF071
        joining = (
            f"\nTo join them, give --dataset {shell_word(f'{start}*{end}')}, and perhaps "
            "--labels-from array_name. For channels, give --dataset A,B."
        )
    return StorageError(
        f"can be read in more than one way. Add the options of the right one:{options}{joining}"
    )


def why_none(
    catalogue: Catalogue,
    tried: list[tuple[Selected, Model]],
    model: Model | None,
    options: FileOptions,
) -> StorageError:
    remarks = "".join(f"\n{remark}" for remark in catalogue.remarks)
    largest = max((selected.stored.size for selected, _ in tried), default=0)
    main = [(selected, form) for selected, form in tried if 100 * selected.stored.size > largest]
    if len({selected.text for selected, _ in main}) == 1 and (cause := _misfit(main, options)):
        return StorageError(cause + remarks)
    wanted = f" of records with shape {model.record_shape}" if model else " of numbers"
    held = _lines(
        f"{name}: {stored.describe()}{f', columns {listed(stored.columns)}' * bool(stored.columns)}"
        for name, stored in catalogue.arrays.items()
        if not stored.is_hidden
    )
    return StorageError(
        f"has no array{wanted}. Check the config, or name the arrays with --dataset. It "
        f"holds:{held or ' nothing that can be read'}{remarks}"
    )


def _misfit(tried: list[tuple[Selected, Model]], options: FileOptions) -> str:
    selected, form = tried[0]
    stored = selected.stored
    headings = stored.coords[COLUMN].read().ravel().tolist() if COLUMN in stored.coords else []
    columns = (
        f" Or choose among its columns, {listed(headings)}, as in --dataset A,B."
        if len(headings) > 1
        else ""
    )
    for name, values in stored.coords.items():
        cell = str(values.peek(1).flat[0]) if values.is_text and values.size else ""
        if re.match(r"[-+(]?\d+[.,]\d", cell) and name != COLUMN and not names.is_side(name):
            columns += f" The column {name} holds text such as {cell!r:.40}: leave only the number."
    layouts = [
        layout
        for each, model in tried
        if (axes := ax.record_axes(model, is_complex=each.stored.dtype.kind == "c")) is not None
        for layout in ax.possible_layouts(each.stored, axes)
    ]
    if layouts:
        asked = f"the layout {options.layout}" if options.layout else "any usual layout"
        parting = ""
        if any(layout.count("n") > 1 for layout in layouts):
            known = [
                *(axis_names(stored)[k] for k in stored.long_axes),
                *stored.coords.keys() - {COLUMN},
            ]
            parting = (
                " Each n pools an axis. To part the records instead, write label for it, or give "
                f"--labels-from or --sweep one of {listed(list(dict.fromkeys(known)))}."
            )
        return (
            f"({selected.text}: {stored.describe()}) does not have {asked}. It could have --layout "
            f"{' or '.join(list(dict.fromkeys(layouts))[:_LISTED])}.{parting}{columns}"
        )
    if "digit" in stored.dims and form.form.is_spelt and stored.shape[-1] > form.record_shape[0]:
        return str(too_many_bits(stored.shape[-1], form.record_shape[0]))
    if outcomes := form.measurement.outcomes:
        return (
            f"({stored.describe()}) does not hold counts of the config's {outcomes.size:,} "
            f"outcomes. Name those in model.outcomes as the file does.{columns}"
        )
    try:
        form.conform(Batch(np.broadcast_to(np.zeros((), stored.dtype), stored.shape)))
    except RecordError as error:
        return f"does not fit the model. {error}{columns}"
    return ""
