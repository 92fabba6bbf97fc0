"""One proposed config. It is tried on its file, and given what that still asks for."""

import tomllib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import tomlkit

from livetomo.config.loading import load_config
from livetomo.core.errors import LivetomoError, printable
from livetomo.reading.layouts import names
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.leftovers import PoolingError, Step
from livetomo.reading.layouts.metadata import LABEL
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.readings import choose_readings
from livetomo.reading.layouts.review import review
from livetomo.reading.layouts.stored import as_texts

OWN = "put in your own"
USUAL_ROTATIONS = {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si"}
_MOST_QUESTIONS = 5
_MOST_LABELS = 64


@dataclass
class Proposal:
    """A value may be a pair, whose second part is a comment."""

    what: str
    model: dict[str, Any]
    file: dict[str, Any] = field(default_factory=dict)
    signal: dict[str, Any] = field(default_factory=dict)
    readout: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        document = tomlkit.document()
        for name in ("model", "signal", "readout", "file"):
            table = tomlkit.table()
            for key, given in getattr(self, name).items():
                value, remark = given if isinstance(given, tuple) else (given, "")
                if isinstance(value, dict):
                    value, entries = tomlkit.inline_table(), value
                    value.update(entries)
                item = tomlkit.item(value)
                table[key] = item.comment(printable(remark)) if remark else item
            if len(table):
                document[name] = table
        return tomlkit.dumps(document)


def completed(proposal: Proposal, catalogue: Catalogue) -> Proposal | None:
    """Return it with a use for all that the file has stepped; None if it cannot read the file."""
    for _ in range(_MOST_QUESTIONS):
        try:
            config = load_config(tomllib.loads(proposal.text()))
            readings = choose_readings(catalogue, config.model, config.file)
            review(readings)
            batch = config.model.conform(readings[0].batch(slice(100)))
            return _with_levels(proposal, readings[0]) if len(batch) else None
        except PoolingError as error:
            proposal = _with_use(proposal, error.steps[0], readings[0])
        except LivetomoError:
            break
    return None


def _with_use(proposal: Proposal, step: Step, reading: Reading) -> Proposal:
    values = as_texts(np.unique(step.values.peek())).tolist()
    is_rotation = names.own_words(step.values.title or step.name)[:1] in (["rotation"], ["basis"])
    if is_rotation and not proposal.readout and len(values) <= _MOST_LABELS:
        named = values if step.values.is_text else [f"number{value}" for value in values]
        source = step.name if step.values.is_text else f"{step.name}:{','.join(named)}"
        pulses = {value: USUAL_ROTATIONS.get(value.lower(), "si") for value in named}
        readout = {"rotations": (pulses, f"the pulses before the readout: {OWN}")}
        settings = {"settings": {"rotation": source}}
        return replace(proposal, readout=readout, file=settings | proposal.file)
    is_labelled = LABEL in reading.records.coords
    is_swept = not step.values.is_text and "sweep" not in proposal.file
    if is_swept and (is_labelled or len(values) > 4 or step.values.unit):
        use: dict[str, Any] = {"sweep": ({step.name: step.name}, "an estimate at each value")}
    elif not is_labelled and len(values) <= _MOST_LABELS:
        use = {"labels_from": (step.name, "an estimate for each value")}
    else:
        pool = [*reading.metadata.options.pool, step.name]
        use = {"pool": (pool, "check that these are all of one state; else choose one in dataset")}
    return replace(proposal, file=proposal.file | use)


def _with_levels(proposal: Proposal, reading: Reading) -> Proposal:
    """A readout knows its levels by their names, and labs number them from the ground state."""
    if proposal.model.get("levels") != ["e", "g"] or "labels" in proposal.file:
        return proposal
    if "labels_from" in proposal.file:  # a column such as qubit, which names no preparation
        return proposal
    labels = reading.records.coords.get(LABEL)
    if labels is None or labels.is_text or np.unique(labels.spread()).tolist() != [0, 1]:
        return proposal
    named = {"labels": (["g", "e"], "what the file's 0 and 1 stand for")}
    return replace(proposal, file=proposal.file | named)
