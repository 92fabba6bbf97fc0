"""Meanings that could be guessed."""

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
    TWO,
    counts_by_basis,
    outcomes,
    read,
    same,
    table,
)
from tests.files.saving import as_json, npy, opened, refused, text


@QUICK
@given(st.sampled_from(["left", "qiskit"]), st.sampled_from(["strings", "packed", "counts"]))
def test_bits_are_read_from_the_end_that_is_stated(order, form):
    bits = np.array([[1, 0]] * 5 + [[1, 1]] * 2 + [[0, 0]])
    strings = ["".join(map(str, row[:: -1 if order == "qiskit" else 1])) for row in bits]
    if form == "packed":
        npy(np.uint8([[int(each, 2)] for each in strings]))
    else:
        as_json(
            {"memory": strings} if form == "strings" else {k: strings.count(k) for k in strings}
        )
    found = [batch.records.sum(0).tolist() for batch, _ in outcomes(TWO, settings={"basis": "ZZ"})]
    expected = [[1, 0, 5, 2], [1, 5, 0, 2]]
    assert found == expected[:: 1 if order == "qiskit" else -1]


def test_pauli_labels_beside_qiskit_s_bits():
    as_json({"XZ": {"01": 7, "00": 1}})
    ((batch, doubts),) = outcomes(TWO, bit_order="qiskit")
    assert "--basis-order qiskit" in doubts[0]
    for order, basis in (("left", "XZ"), ("qiskit", "ZX")):
        ((batch, doubts),) = outcomes(TWO, bit_order="qiskit", basis_order=order)
        assert (TWO.model.choices["basis"][batch.settings["basis"][0]], doubts) == (basis, [])


def test_bits_of_a_further_register():
    as_json({basis: {"0 0": a, "1 0": b} for basis, (a, b) in COUNTS.items()})
    first, second = (counts_by_basis(batch) for batch, _ in outcomes(ONE, bit_order="qiskit"))
    assert (first, second) == ({basis: [1000, 0] for basis in COUNTS}, COUNTS)


@pytest.mark.parametrize("first", [0, 1])
def test_where_the_numbers_of_pulses_start(first):
    table({**SHOTS, "rotation": np.arange(60) % 3 + first})
    ((batch, doubts),) = outcomes(IQ)
    same(batch.settings["rotation"], np.arange(60) % 3)
    assert bool(doubts) == bool(first)


def test_the_name_of_a_qubit_is_no_outcome():
    for heading, expected in (("q0", 0.2), ("P0", 0.8)):
        text(f"basis,{heading}", "X,0.2", "Y,0.5", "Z,0.5")
        assert read("f", ONE, shots="100").records[0] == pytest.approx(expected)


def test_four_detectors():
    kets = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, "-1j"], "L": [1, "1j"]}
    config = livetomo.load_config({"model": {"kind": "counts", "parties": 2, "kets": kets}})
    other = dict(zip("HDR", "VAL", strict=True))
    names = config.model.form.outcomes.names
    rows = [
        (a, b, *(names.index(x + y) for y in (b, other[b]) for x in (a, other[a])))
        for a in other
        for b in other
    ]
    text("alice,bob,tt,rt,tr,rr", *rows)
    same(read("f", config).records, [range(36)])


def test_exposures_with_units_or_with_gaps():
    names = livetomo.load_config("two_photon").model.form.outcomes.names
    seconds = ["2 s", *["500 ms"] * 15]
    table({"setting": names, "duration": seconds, "counts": [100] * 16})
    with opened("f", "two_photon") as source:
        same(source.readings[0].totals["exposures"], [2] + [0.5] * 15)
    table({"setting": names, "duration": ["", *[1] * 15], "counts": [100] * 16})
    with refused("lacks the exposure of a count, in duration"):
        read("f", "two_photon")
    table({"setting": names, "duration": ["long", *["short"] * 15], "counts": [100] * 16})
    assert len(outcomes("two_photon")) == 1


def test_a_phase_from_the_name_of_a_file_or_along_an_axis():
    paths = [f"x_{degrees}.npy" for degrees in (-90, 0, 45)]
    for path, values in zip(paths, POINTS[:, 0].reshape(3, 20), strict=True):
        np.save(path, values)
    expected = np.c_[np.repeat(np.radians([-90, 0, 45]), 20), POINTS[:, 0]]
    by_name = {"settings": {"phase": "file_number"}, "units": {"phase": "deg"}}
    np.testing.assert_allclose(
        livetomo.read_records("optical_homodyne", paths, **by_name), expected
    )
    npy(POINTS[:, 0].reshape(3, 20))
    in_degrees, _ = outcomes("optical_homodyne", settings={"phase": "dim_0:-90,0,45"})
    np.testing.assert_allclose(in_degrees[0].records, expected)


def test_qiskit_experiments_as_json():
    data = [
        {
            "counts": {"01": 9, "00": 1},
            "metadata": {"m_idx": [m, 0], "p_idx": [p, 3], "xval": 2 * p},
        }
        for p in (0, 1)
        for m in (1, 2)
    ]
    as_json(data)
    batch = read("f", TWO)
    same(batch.records, [[1, 0, 9, 0]] * 4)
    same(np.array(TWO.model.choices["basis"])[batch.settings["basis"]], ["XZ", "YZ"] * 2)
    same(batch.labels, ["03", "03", "13", "13"])
    same(batch.sweep["xval"], [0, 0, 2, 2])
