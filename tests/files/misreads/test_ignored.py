"""Options that could be ignored."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import livetomo
from livetomo.cli.file_options import _collected
from tests.files.misreads.trying import (
    IQ,
    POINTS,
    QUICK,
    SHOTS,
    outcomes,
    proposed,
    read,
    same,
    table,
)
from tests.files.saving import npz, refused
from tests.support import codes, run

IDLE = {
    "bit_order": "qiskit",
    "basis_order": "left",
    "bits": "0",
    "exposure": "2",
    "accidentals": "1",
    "units": {"phase": "deg"},
    "header_bytes": 4,
    "decimal": ",",
    "encoding": "cp1252",
    "epoch": 0,
    "skip_damaged": True,
}


@QUICK
@given(st.sets(st.sampled_from(sorted(IDLE))))
def test_an_option_without_effect_is_named(keys):
    npz(**SHOTS)
    ((batch, doubts),) = outcomes(IQ, **{key: IDLE[key] for key in keys})
    same(batch.records, POINTS)
    assert {doubt.split()[0][2:].replace("-", "_") for doubt in doubts} == keys


def test_a_config_s_keys_need_not_suit_every_file():
    npz(**SHOTS)
    assert not outcomes({**IQ.tables, "file": {"decimal": ",", "pool": "delay"}})[0][1]


@QUICK
@given(st.lists(st.sampled_from(["a", "b == 1", "c < 0.5", "d == yes"]), min_size=1, max_size=3))
def test_every_herald_holds(tests):
    a, b, c = np.random.default_rng(1).integers(0, 2, (3, 60)).astype(float)
    a[:5] = np.nan
    d = np.resize(["yes", "no", "yes", "yes"], 60)
    npz(a=a, b=b, c=c, d=d, **SHOTS)
    passes = {"a": a == 1, "b": b == 1, "c": c == 0, "d": d == "yes"}
    options = _collected({"herald": tests}).given
    ((batch, doubts),) = outcomes(IQ, dataset="I,Q", pool=["d"], **options)
    same(batch.records, POINTS[np.all([passes[test[0]] for test in tests], axis=0)])
    assert bool(doubts) == ("a" in tests)


@pytest.mark.parametrize(
    "herald", ["ok", "ok == ja", "ok < 1", "I = 1", "0 < I < 1", "I > 0 or Q > 0"]
)
def test_a_herald_that_cannot_be_read(herald):
    table({**SHOTS, "ok": ["yes", "no"] * 30})
    with refused("cannot have the herald") as caught:
        read("f", IQ, herald=herald, dataset="I,Q")
    offers = proposed(caught.value)
    assert [len(read("f", IQ, **each)) for each in offers] == [30, 30] * herald.startswith("ok")


def test_nothing_is_named_twice():
    npz(**SHOTS)
    Path("link").symlink_to("f")
    with refused("link is named twice, once as f"):
        livetomo.read_records(IQ, ["f", "link"])
    for dataset in (["I,Q", "I, Q"], "I,I"):
        with refused("twice|two channels"):
            read("f", IQ, dataset=dataset)
    with refused("--layout is given twice"):
        _collected({"layout": ["n,c", "c,n"]})
    with refused("--setting rotation is given twice"):
        _collected({"settings": ["rotation=x", "rotation=y"]})
    with refused("has a rotation that is not 0, 1"):
        read("f", IQ, labels_from="rotation", labels=["g", "e"])


def test_a_doubt_reaches_the_result_and_python():
    npz(**SHOTS)
    result = json.loads(run("fit", "iq", "f", "--decimal", ",", "--json").stdout)
    assert "reading" in codes(livetomo.Estimate.from_dict(result))
    with pytest.warns(RuntimeWarning, match="--decimal has no effect"):
        livetomo.read_records(IQ, "f", decimal=",")
