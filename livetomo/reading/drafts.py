"""First configs for records from a stream, as forms to fill in."""

import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from livetomo.config.loading import load_config
from livetomo.config.sources import preset_names, read_source
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, LivetomoError
from livetomo.core.file_options import FileOptions
from livetomo.reading.containers import list_arrays
from livetomo.reading.proposal import OWN, USUAL_ROTATIONS
from livetomo.reading.proposals import proposals

_LONGEST_FIELD = 100
_MOST_ROTATIONS = 30
# Each with a key of [model] beside which it makes sense.
_OPTIONAL = (
    ("model", "t_phi", "t1", "the time of pure dephasing, as in 35 us"),
    ("signal", "frequency", "samples", "the intermediate frequency, as in 50 MHz"),
)
_FROM_THE_RECORDS = ("kind", "samples", "records")


class Field(NamedTuple):
    table: str
    key: str
    text: str  # empty if only the user can know it
    hint: str
    is_optional: bool = False


class Draft(NamedTuple):
    title: str
    text: str
    fields: list[Field]

    def filled(self, texts: list[str]) -> str:
        """Return the config with these texts in its fields."""
        document: Any = tomlkit.parse(self.text)
        rotations = tomlkit.inline_table()
        for (table, key, before, hint, is_optional), text in zip(self.fields, texts, strict=True):
            if is_optional and not text.strip():
                continue
            if not text.strip():
                raise ConfigError(
                    f"{key} needs a value: {hint}." if hint else f"{key} needs a value."
                )
            if table == "rotations":
                rotations[key] = text.strip()
            elif text != before:
                document.setdefault(table, tomlkit.table()).pop(key, None)  # and its comment
                document[table][key] = _value(text.strip())
        if rotations:
            document.setdefault("readout", tomlkit.table())["rotations"] = rotations
        return tomlkit.dumps(document)


def drafts(sample: Batch) -> list[Draft]:
    """Return what these records could be: by their values first, then as a preset has them."""
    with tempfile.TemporaryDirectory(prefix="livetomo-", ignore_cleanup_errors=True) as scratch:
        np.save(path := Path(scratch, "records.npy"), sample.records)
        proposed = list(proposals(list_arrays(path, FileOptions(), Path(scratch))))
    found: dict[str, Draft] = {}
    for each in proposed:
        kind = each.model["kind"]
        text = replace(each, file={}).text()
        if kind not in found and _fits(text, sample):
            what = "a readout that tells levels apart" if kind == "learned" else "a physical model"
            title = f"{each.what.capitalize()}: {what} ({kind})"
            found[kind] = Draft(title, text, _fields(text) + _rotation_fields(sample))
    kinds = set(found)
    for name in preset_names():
        document: Any = tomlkit.parse(read_source(name).text)
        for table in ("simulate", "stop", "uncertainty"):
            document.pop(table, None)
        kind = str(document["model"]["kind"])
        text = tomlkit.dumps(document)
        if kind not in kinds and _fits(text, sample):
            found[name] = Draft(f"As in the preset {name} ({kind})", text, _fields(text))
    return list(found.values())


def _fits(text: str, sample: Batch) -> bool:
    """Rotations are asked for by themselves."""
    try:
        model = replace(load_config(tomllib.loads(text)).model, needs_rotation=False)
        settings = {key: values for key, values in sample.settings.items() if key != "rotation"}
        return bool(model.screen(replace(sample, settings=settings)[:10]).sound)
    except LivetomoError:
        return False


def _fields(text: str) -> list[Field]:
    document: Any = tomlkit.parse(text)
    fields = []
    for table in ("parameters", "model", "signal"):
        for key in document.get(table, ()):
            item = document[table].item(key)
            written = str(item) if isinstance(item, str) else item.as_string()
            hint = item.trivia.comment.lstrip("# ")
            if key in _FROM_THE_RECORDS or len(written) > _LONGEST_FIELD or "\n" in written:
                continue
            if OWN in hint:
                written, hint = "", f"{hint.replace(OWN, 'your own')}, as in {written}"
            fields.append(Field(table, key, written, hint))
    for table, key, beside, example in _OPTIONAL:
        is_apt = beside in document["model"] and document["model"].get("records") != "counts"
        if is_apt and key not in document.get(table, ()):
            fields.append(Field(table, key, "", f"if there is one: {example}", True))
    return fields


def _rotation_fields(sample: Batch) -> list[Field]:
    values = np.unique(sample.settings.get("rotation", ()))
    names = values.tolist()
    if names and values.dtype.kind != "U":  # they are numbered in the config's order
        names = [f"number{k}" for k in range(int(min(values.real.max() + 1, _MOST_ROTATIONS)))]
    hint = "the pulse before the readout, as in rx(pi/2), or si for none"
    return [
        Field("rotations", name, USUAL_ROTATIONS.get(name.lower(), ""), hint)
        for name in names[:_MOST_ROTATIONS]
    ]


def _value(text: str) -> Any:
    """What is not a number or a list is text, such as 32 ns."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text
