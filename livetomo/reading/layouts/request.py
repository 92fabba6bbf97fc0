"""What is asked of a file: its arrays, the model that they must fit, and the user's options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts import heralds, names
from livetomo.reading.layouts.catalogue import Catalogue

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

COUNTING = ("counts", "shots", "exposure", "accidentals")
_USUAL_SETTINGS = (
    "rotation",
    "final",
    "final_rotation",
    "length",
    "displacement",
    "ramsey_phase",
    "basis",
)


@dataclass(frozen=True)
class Request:
    """A request for the records of one array. A sender has no model."""

    catalogue: Catalogue
    model: Model | None
    options: FileOptions
    taken: set[str]  # as `taken_names` gives them
    position: int = 0  # of the array, among those that are joined
    adopts_sweeps: bool = True  # unless the caller has values of its own for them


def known_settings(model: Model | None) -> tuple[str, ...]:
    return model.known_settings if model else _USUAL_SETTINGS


def is_called(name: str, setting: str) -> bool:
    own = "_".join(names.own_words(name))
    wanted = setting.lower()
    return own in (wanted, f"{wanted}s") or (own, wanted) == ("bases", "basis")


def taken_names(catalogue: Catalogue, model: Model | None, options: FileOptions) -> set[str]:
    """Return the arrays and columns that go with the records, and so are none of them."""
    sources = [*options.settings.values(), *options.sweep.values()]
    sources += [options.labels_from or ""]
    sources += [source.partition(":")[0] for source in sources]
    sources += options.pool
    sources += [each.source for each in heralds.conditions(options.herald, catalogue.aliases)]
    sources += [getattr(options, key) or "" for key in COUNTING]
    sources += (options.grid or "").split(",")
    asked = {catalogue.aliases[source] for source in sources if source in catalogue.aliases}
    return asked | {
        name
        for name in catalogue.names
        if (name.isalpha() or not any(map(str.isdigit, name.rsplit("/", 1)[-1])))
        and (names.means(name, "label") or any(is_called(name, s) for s in known_settings(model)))
    }
