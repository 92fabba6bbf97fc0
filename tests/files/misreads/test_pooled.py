"""What varies, and could be pooled: in a fit, or in a proposed config."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import livetomo
from tests.files.misreads.trying import (
    COUNTS,
    IQ,
    ONE,
    POINTS,
    QUICK,
    SHOTS,
    outcomes,
    read,
    same,
    table,
)
from tests.files.saving import account, as_json, npz, text
from tests.support import run


@QUICK
@given(
    st.sampled_from(["qubit", "delay (us)", "time", "knob", "input", "B"]),
    st.sampled_from([[0, 1], [0, 10, 20, 40, 80], ["a", "b"], ["1 us", "2 us"]]),
    st.sampled_from(["blocks", "cycle", "random"]),
    st.sampled_from(["text", "npz", "json"]),
)
def test_a_column_that_varies_is_never_pooled_in_silence(name, values, order, form):
    steps = np.repeat(values, 60 // len(values))
    if order != "blocks":
        steps = np.resize(values, 60)
    if order == "random":
        steps = np.random.default_rng(0).permutation(steps)
    columns = {name: steps.tolist(), **SHOTS}
    {"text": table, "npz": lambda c: npz(**c), "json": as_json}[form](columns)
    for batch, doubts in outcomes(IQ):
        same(batch.records, POINTS)
        assert name in doubts[0]
        for parting in (batch.labels, *batch.sweep.values()):
            if parting is not None:
                assert (
                    len(set(zip(parting, steps, strict=True))) == len(set(parting)) == len(values)
                )
    assert "pooled, as asked" in account("f", IQ, pool=[name])


@pytest.mark.parametrize("name", ["delay", "source"])
def test_counts_of_several_conditions_are_not_pooled(name):
    steps = [0, 5] if name == "delay" else ["a", "b"]
    text(f"{name},basis,n0,n1", *((s, k, *pair) for s in steps for k, pair in COUNTS.items()))
    found = outcomes(ONE)
    assert [len(batch) for batch, doubts in found if doubts] == [6] * (3 if name == "delay" else 2)


def test_an_axis_that_is_stepped_is_not_pooled():
    with h5py.File("f", "w") as file:
        file["points"] = POINTS.reshape(4, 15, 2)
        for axis, name in enumerate(("power", "shot", "channel")):
            file["points"].dims[axis].label = name
    with pytest.raises(livetomo.LivetomoError, match="--pool power"):
        read("f", IQ, settings={"rotation": "z"})
    swept = read("f", IQ, settings={"rotation": "z"}, sweep={"power": "power"})
    same(swept.sweep["power"], np.repeat(range(4), 15))
    same(read("f", IQ, settings={"rotation": "z"}, pool=["power"]).records, POINTS)


def test_a_coordinate_that_numbers_the_rows_needs_no_word():
    with h5py.File("f", "w") as file:
        file["points"] = np.resize(POINTS, (20_000, 2))
        file["Sweep"] = np.arange(20_000.0)
        file["Sweep"].make_scale()
        file["points"].dims[0].attach_scale(file["Sweep"])
    assert len(read("f", IQ, settings={"rotation": "z"})) == 20_000


def test_what_needs_no_question_is_listed_with_its_reason():
    beside = {
        "time": np.arange(60) / 7,
        "temperature": np.repeat([0.01, 0.02], 30),
        "angle": [90, 90, 0] * 20,
        "qubit": [3] * 60,
        "monitor": POINTS[::-1, 0],
    }
    table(beside | SHOTS)
    said = account("f", IQ)
    for reason in (
        "time (a clock",
        "temperature (book",
        "angle (parts no",
        "qubit (never",
        "monitor (differs",
    ):
        assert reason in said
    assert not outcomes(IQ)[0][1]


@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        (
            {"I_g": POINTS[:, 0], "Q_g": POINTS[:, 1], "I_e": POINTS[:, 1], "Q_e": POINTS[:, 0]},
            '"I_*,Q_*"',
        ),
        ({"axis_0": [0, 1e-5] * 30, "signal": POINTS[:, 0]}, 'dataset = "signal"'),
        ({**SHOTS, "rotation": [0, 1, 2] * 20}, "rotation:number0,number1,number2"),
        (SHOTS, 'rotations = {x = "ry(-pi/2)"'),
        (
            {**SHOTS, "rotation": ["z"] * 60, "delay": np.arange(60) % 5},
            'sweep = {delay = "delay"}',
        ),
        ({"i": POINTS[:, 0], "q": POINTS[:, 1], "label": [0, 1] * 30}, 'labels = ["g", "e"]'),
    ],
)
def test_a_proposal_uses_all_that_varies(arrays, expected):
    npz(**arrays)
    assert expected in run("inspect", "f").stdout
