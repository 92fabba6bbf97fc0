"""The manual's recipes for digitisers, on arrays laid out number by number as vendors describe."""

import re

import numpy as np
import pytest

from tests.support import ROOT

SHOTS, SAMPLES = range(3), range(5)
TABLE = (ROOT / "docs" / "sending.md").read_text("utf-8").partition("## Digitisers")[2]
RECIPES = dict(re.findall(r"^\| (.*?) \|.*\| `(.*)` \|$", TABLE, re.M))


def code(shot, sample, channel):
    return 100 * shot + 10 * sample + channel


def trace(shot):
    return [[code(shot, sample, 0), code(shot, sample, 1)] for sample in SAMPLES]


def stream(channel):
    rows = [([code(shot, sample, channel) for sample in SAMPLES],) for shot in SHOTS]
    return np.array(rows, [("value", int, len(SAMPLES))])


GIVEN = {
    "QICK `acquire_decimated`, with `rounds = 1`": [np.array([trace(shot) for shot in SHOTS])],
    "QICK, with several reads in a rep": [np.array([[trace(9), trace(shot)] for shot in SHOTS])],
    "LabOne Q, raw acquisition": np.array([trace(shot) for shot in SHOTS]) @ [1, 1j],
    "Quantum Machines, raw ADC streams": [stream(0), stream(1)],
    "Alazar, channels one after the other": np.uint16(
        [code(n, s, c) for c in (0, 1) for n in SHOTS for s in SAMPLES]
    ),
    "Alazar, channels interleaved, as on the ATS9360": np.uint16(
        [code(n, s, c) for n in SHOTS for s in SAMPLES for c in (0, 1)]
    ),
}


def follow(source, data):
    records = eval(RECIPES[source], {"np": np, "data": data, "samples": len(SAMPLES), "read": 1})
    return np.stack([records.real, records.imag], -1) if records.dtype == complex else records


@pytest.mark.parametrize("source", sorted({*RECIPES, *GIVEN}))
def test_each_recipe_gives_the_records(source):
    np.testing.assert_array_equal(follow(source, GIVEN[source]), [trace(n) for n in SHOTS])


def test_one_rep_of_qick_is_one_record():
    np.testing.assert_array_equal(follow(next(iter(GIVEN)), [np.array(trace(0))]), [trace(0)])
