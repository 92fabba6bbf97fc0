"""However a file is dressed, it gives the right records, or it says what is open.

Each refusal's own options are tried, and one of them must give the right records.
"""

import re
import shlex
from dataclasses import replace

import numpy as np
from hypothesis import settings

import livetomo
from livetomo.cli.file_options import _collected
from tests.files import saving
from tests.files.saving import opened, text

same = np.testing.assert_array_equal
ONE = livetomo.load_config({"model": {"kind": "qubits", "qubits": 1}})
TWO = livetomo.load_config({"model": {"kind": "qubits", "qubits": 2}})
IQ = livetomo.load_config("iq")
COUNTS = {"X": [800, 200], "Y": [350, 650], "Z": [750, 250]}
POINTS = np.random.default_rng(0).normal(size=(60, 2)).round(3)
PULSES = list("xyz" * 20)
SHOTS = {"rotation": PULSES, "I": POINTS[:, 0].tolist(), "Q": POINTS[:, 1].tolist()}
QUICK = settings(max_examples=40)


def read(*arguments, **options):
    """An IQ point is a trace of one sample to the filter."""
    batch = saving.read(*arguments, **options)
    return replace(batch, records=batch.records.squeeze(1)) if batch.records.ndim == 3 else batch


def table(columns, delimiter=","):
    text(list(columns), *zip(*columns.values(), strict=True), delimiter=delimiter)


def proposed(error):
    """Return the options of each line of a refusal that offers some."""
    found = []
    for line in re.findall(r"^  (--.*?)(?:    .*)?$", str(error), re.M):
        words = shlex.split(line)
        keys = [w[2:].replace("-", "_").replace("setting", "settings") for w in words[::2]]
        found.append(_collected({k: [v] for k, v in zip(keys, words[1::2], strict=True)}).given)
    return found


def outcomes(config, **options):
    """Give the batch and the doubts of the file's reading; or of each that its refusal offers."""
    try:
        with opened("f", config, **options) as source:
            doubts = source.doubts
    except livetomo.LivetomoError as error:
        if not (offers := proposed(error)):
            raise
        return [(read("f", config, **options | each), [str(error)]) for each in offers]
    return [(read("f", config, **options), doubts)]


def counts_by_basis(batch):
    return {"XYZ"[k]: batch.records[batch.settings["basis"] == k].sum(0).tolist() for k in range(3)}
