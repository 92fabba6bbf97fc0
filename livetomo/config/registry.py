"""Find a kind of model by its entry point. Built-in kinds and plug-ins come by the same door."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from livetomo.core.errors import suggest
from livetomo.measurement.settings import ModelSettings

GROUP = "livetomo.models"


@cache
def _entries() -> dict[str, dict[str, EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        found.setdefault(entry.name, {})[entry.value] = entry
    return found


def settings_class(kind: object) -> type[ModelSettings]:
    """Load only the kind that is asked for, so that a broken plug-in harms no other."""
    entries = _entries()
    if not isinstance(kind, str) or kind not in entries:
        fault = "is missing" if kind is None else f"is {kind!r:.80}, which is not known"
        raise ValueError(f"{fault}. {suggest(str(kind), sorted(entries))}")
    entry, *rivals = entries[kind].values()
    if rivals:
        raise ValueError(f"is {kind}, which {' and '.join(entries[kind])} both claim. Remove one.")
    try:
        loaded = entry.load()
    except Exception as error:
        raise ValueError(
            f"is {kind}, whose plug-in {entry.value} fails to load: {error!r}."
        ) from error
    if not (isinstance(loaded, type) and issubclass(loaded, ModelSettings)):
        raise ValueError(f"is {kind}, but {entry.value} is no livetomo.plugin.ModelSettings.")
    return loaded
