"""Headings, rows and columns that could be dropped."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from tests.files.misreads.trying import (
    COUNTS,
    IQ,
    ONE,
    POINTS,
    QUICK,
    SHOTS,
    counts_by_basis,
    outcomes,
    read,
    same,
    table,
)
from tests.files.saving import account, as_json, text

FILLINGS = {
    "empty": lambda k: "",
    "sparse words": lambda k: "redone" * (k == 1),
    "sparse numbers": lambda k: "4.5" * (k == 2),
    "dates": lambda k: f"1{k} Mar 2026",
    "serial dates": lambda k: 46091 + k,
}


@QUICK
@given(
    st.permutations(["basis", "n0", "n1", "date"]),
    st.sampled_from(sorted(FILLINGS)),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "# ", "## Columns = ", "% fields: "]),
    st.sampled_from(["", "# -----", "#"]),
)
def test_headings_are_found_beside_any_column_and_in_comments(
    order, filling, delimiter, mark, rule
):
    cells = {"basis": "XYZ", "date": [FILLINGS[filling](k) for k in range(3)]}
    cells |= {f"n{bit}": [pair[bit] for pair in COUNTS.values()] for bit in (0, 1)}
    rows = zip(*(cells[name] for name in order), strict=True)
    text(mark + delimiter.join(order), rule, *rows, delimiter=delimiter)
    for batch, doubts in outcomes(ONE):
        assert counts_by_basis(batch) == COUNTS or doubts


def test_a_comment_may_name_only_the_numbers():
    text("## Columns = 1 count, 0 count", *(f"{k}  {b}  {a}" for k, (a, b) in COUNTS.items()))
    assert counts_by_basis(read("f", ONE)) == COUNTS


def test_a_line_of_units_above_an_empty_column():
    text("basis,n1,n0,notes", ",-,-,", *(f"{k},{b},{a}," for k, (a, b) in COUNTS.items()))
    assert counts_by_basis(read("f", ONE)) == COUNTS


def test_headings_that_lack_the_column_of_row_numbers():
    text("Q,I,rotation", *((k + 1, q, i, "z") for k, (i, q) in enumerate(POINTS)))
    same(read("f", IQ).records, POINTS)


def test_headings_that_are_not_understood_are_a_warning():
    text("basis,bright,dark", *((k, *pair) for k, pair in COUNTS.items()))
    assert "name no outcomes" in outcomes(ONE)[0][1][0]
    assert not outcomes(ONE, dataset="dark,bright")[0][1]


@QUICK
@given(
    st.lists(st.sampled_from(["a", "#1", "%b", "run #3", '"#2"', "//c"]), min_size=3, max_size=3)
)
def test_rows_that_look_like_comments_are_used_or_counted(labels):
    labels = np.repeat([*labels, "last"], 15)
    table({"label": labels, **SHOTS})
    ((batch, doubts),) = outcomes(IQ)
    is_hidden = np.isin(labels, ["#1", "%b", "//c"])
    same(batch.records, POINTS[~is_hidden])
    assert [d.split()[0] for d in doubts] == [str(is_hidden.sum())] * bool(is_hidden.any())


def test_labels_that_begin_as_numbers():
    labels = np.repeat(["0", "1", "+", "+i"], 300)
    table({"label": labels, **{name: np.resize(cells, 1200) for name, cells in SHOTS.items()}})
    same(read("f", IQ).labels, labels)


def test_text_after_the_table_and_ragged_json_are_listed():
    text(list(SHOTS), *zip(*SHOTS.values(), strict=True), "stopped by hand")
    assert "the lines from 62 on" in account("f", IQ)
    as_json({**SHOTS, "extra": [[1], [1, 2]]})
    assert "extra (no full array" in account("f", IQ)


@pytest.mark.parametrize("form", ["netcdf", "hdf5"])
@pytest.mark.parametrize(("dtype", "fill"), [("f8", 9.969209968386869e36), ("i2", -32767)])
def test_rows_that_were_never_written_are_no_records(form, dtype, fill):
    values = np.r_[np.arange(1, 41), [fill] * 20].astype(dtype)
    if form == "netcdf":
        with netcdf_file("f", "w") as file:
            file.createDimension("shot", 60)
            for name in "IQ":
                file.createVariable(name, dtype, ("shot",))[:] = values
    else:
        with h5py.File("f", "w") as file:
            for name in "IQ":
                file.create_dataset(name, (60,), dtype, fillvalue=fill)[:40] = values[:40]
    found = read("f", IQ, settings={"rotation": "z"}).records[:, 0]
    same(found, np.r_[np.arange(1, 41), [np.nan] * 20])


def test_unsigned_numbers_in_netcdf():
    with netcdf_file("f", "w") as file:
        file.createDimension("shot", 3)
        for name in "IQ":
            variable = file.createVariable(name, "h", ("shot",))
            variable[:], variable._Unsigned = np.uint16([1, 40000, 65535]).view("i2"), "true"
    same(read("f", IQ, settings={"rotation": "z"}).records[:, 0], [1, 40000, 65535])


def test_a_null_count_rejects_its_record():
    as_json({"X": {"0": None, "1": 200}, "Y": {"0": 350, "1": 650}})
    same(read("f", ONE).records, [[np.nan, 200], [350, 650]])


@pytest.mark.thorough
def test_workbooks():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.title = "first"
    for row in (
        ["Cooldown 7"],
        [],
        [None, *SHOTS],
        *([None, *r] for r in zip(*SHOTS.values(), strict=True)),
    ):
        book.active.append(row)
    book.create_sheet("notes").append(["all went well"])
    book.save("f")
    same(read("f", IQ).records, POINTS)
    assert "sheet notes" in account("f", IQ)
    book.copy_worksheet(book["first"]).title = "second"
    book["second"]["C4"] = 9
    book.save("f")
    assert [batch.records[0, 0] for batch, _ in outcomes(IQ)] == [POINTS[0, 0], 9]


@pytest.mark.thorough
def test_a_ragged_qcodes_run_in_a_folder_with_a_hash():
    dataset = pytest.importorskip("qcodes.dataset")
    Path("first").mkdir()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        connection = dataset.connect("first/lab.db")
        measurement = dataset.Measurement(dataset.new_experiment("e", "s", conn=connection))
        measurement.register_custom_parameter("delay")
        measurement.register_custom_parameter("shot", paramtype="array")
        measurement.register_custom_parameter(
            "signal", paramtype="array", setpoints=("delay", "shot")
        )
        with measurement.run() as saver:
            for delay, part in enumerate(np.split(POINTS @ [1, 1j], [25])):
                saver.add_result(("delay", delay), ("shot", np.arange(len(part))), ("signal", part))
        connection.close()
    path = Path("first").rename("cooldown#3") / "lab.db"
    batch = read(path, IQ, settings={"rotation": "z"}, sweep={"delay": "delay"})
    same(batch.records, POINTS)
    same(batch.sweep["delay"], [0] * 25 + [1] * 35)
    assert sorted(each.name for each in Path().iterdir() if each.name[0] != ".") == ["cooldown#3"]
