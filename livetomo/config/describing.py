"""A config in words, so that its author can hold it against the experiment."""

from collections.abc import Iterator

from livetomo.config.loading import Config
from livetomo.measurement.model import shape_of_many

_SHOWN = 12


def described(config: Config) -> Iterator[str]:
    model = config.model
    kind = config.tables["model"]["kind"]
    size = model.basis.dimension
    yield f"{config.source.name} is a valid config of the kind {kind}, on {size} levels."
    shapes = (shape_of_many(each.record_shape) for each in model.in_each_form())
    yield f"Records have the shape {' or '.join(dict.fromkeys(shapes))}."
    for name in model.known_settings:
        choices = model.choices.get(name, ())
        values = ", ".join(choices[:_SHOWN]) + ", ..." * (len(choices) > _SHOWN)
        verb = "needs" if name in model.required_settings else "may have"
        yield f"Each {verb} the setting {name}{f': {values}' if values else ''}."
    if len(levels := model.system.pulse_levels) == 2:
        yield f"Of a qubit, z = +1 is {levels[0]}, and z = -1 is {levels[1]}."
    yield from model.meanings
    yield from (notice.message for notice in model.filter.notices)
    yield f"It estimates {', '.join(config.observables)}."
