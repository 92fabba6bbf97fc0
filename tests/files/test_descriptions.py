"""What a user can say about a layout: selections, axes, labels, settings, sweeps and heralds."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.core.batch import FIRST_READOUT
from livetomo.reading.layouts import indexing
from livetomo.reading.layouts.stored import Stored, joined
from tests.files.saving import hdf5, npy, npz, read, refused, text
from tests.support import QUBIT, QUBIT_TOML, kernel_free_records, qubit, run

RECORDS = kernel_free_records(60)
POINTS = {"model": {"kind": "learned", "levels": ["e", "g"]}}
ROTATED = {"model": QUBIT, "readout": {"rotations": {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si"}}}
same = np.testing.assert_array_equal


def test_a_lazy_array_does_as_numpy_does():
    rng = np.random.default_rng(1)
    for _ in range(300):
        array = rng.random(rng.choice([1, 2, 3, 4, 6], rng.integers(1, 5)))
        marks = np.broadcast_to(np.arange(len(array)), array.T.shape).T
        fetch = indexing.by_slices(array.__getitem__, array.itemsize, gap_bytes=64, block_bytes=512)
        stored = Stored(array.shape, array.dtype, fetch).with_coordinate(
            "mark", Stored.evenly(len(array)), [0]
        )
        for step in rng.integers(4, size=5):
            axis = rng.integers(array.ndim)
            if step == 0:
                shape = [*(n for n in rng.choice([1, 2, 3], 1) if not array.size % n), -1]
                shape += [n for n in (2, 1) if not array.size // np.prod(shape[:-1], dtype=int) % n]
                array, marks = array.reshape(shape), marks.reshape(shape)
                stored = stored.reshaped(array.shape)
            elif step == 1:
                order = rng.permutation(array.ndim).tolist()
                array, marks, stored = (
                    array.transpose(order),
                    marks.transpose(order),
                    stored.transposed(order),
                )
            elif step == 2:
                at = rng.integers(array.shape[axis], size=rng.integers(1, 7))
                array, marks, stored = (
                    array.take(at, axis),
                    marks.take(at, axis),
                    stored.taken(axis, at),
                )
            else:
                array, marks = (np.concatenate([a, a], axis) for a in (array, marks))
                stored = joined([stored, stored], axis)
        part = slice(*np.sort(rng.integers(len(array) + 1, size=2)))
        same(stored.read(0, part), array[part])
        same(stored.coords["mark"].broadcast(array.shape).read(0, part), marks[part])


@pytest.mark.thorough
@pytest.mark.parametrize(
    "steps",
    [
        "[1:, ::2]",
        "[..., -1]",
        "[[4, 0], 2:9]",
        ".T[0]",
        ".reshape(6, -1, 2)[:, :-2].transpose(1, 0, 2)",
        "[::-1].real",
    ],
)
def test_a_selection_is_numpy_s(steps):
    pytest.importorskip("xarray")
    hdf5(**{"raw, with [marks]": RECORDS})
    for name in ("raw, with [marks]", "'raw, with [marks]'"):
        same(livetomo.open_file("f")[name + steps], eval("RECORDS" + steps))


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        ("data[60]", "positions 0 to 59"),
        ("data[0,0,0,0]", "too many indices"),
        ("data.reshape(7, -1)", "spare rows"),
        ("data[1:", "left open"),
        ("data[__import__('os')]", "no number, name"),
        ("data.sel(drive=1)", "no coordinate drive"),
        ("data.sum()", "no array or column"),
        ("dta[1:]", "Did you mean data"),
        ("shots_*", "no array whose name"),
    ],
)
def test_a_selection_that_is_refused(dataset, cause):
    npy(RECORDS)
    with refused(cause):
        read("f", dataset=dataset)


def test_axes_as_label_setting_and_sweep():
    npy(RECORDS.reshape(2, 3, 5, 2, 47, 2))
    found = read(
        "f",
        ROTATED,
        layout="label,rotation,n,delay,s,c",
        labels=["g", "e"],
        settings={"rotation": "rotation:z,y,x"},
        sweep={"delay (us)": "delay:0.5,1.5"},
    )
    same(found.records, RECORDS)
    same(found.labels, np.repeat(["g", "e"], 30))
    same(found.settings["rotation"], np.tile(np.repeat([2, 1, 0], 10), 2))
    same(found.sweep["delay (us)"], [0.5, 1.5] * 30)
    with refused("no use for the axis delay"):
        read("f", ROTATED, layout="label,rotation,n,delay,s,c")


def test_values_in_turn_and_in_blocks_are_not_confused():
    npy(RECORDS)
    same(read("f", ROTATED, settings={"rotation": "z,x"}).settings["rotation"], [2, 0] * 30)
    npy(RECORDS.reshape(2, 30, 47, 2))
    with refused("--pool dim_0"):
        read("f")
    same(read("f", pool=["dim_0"]).records, RECORDS)
    with refused("--labels-from dim_0"):
        read("f", labels=["g", "e"])
    same(read("f", labels=["g", "e"], labels_from="dim_0").labels, np.repeat(["g", "e"], 30))
    npy(RECORDS[:, :3].swapaxes(0, 1))
    with refused("--layout n,n,c"):
        read("f", POINTS)


def test_arrays_and_files_joined():
    npz(shots_10=RECORDS[25:], shots_2=RECORDS[:25], gain=[2.0])
    with refused(r"--dataset 'shots_\*'"):
        read("f")
    found = read("f", dataset="shots_*", labels_from="array_name", sweep={"k": "array_number"})
    same(found.records, RECORDS)
    same(found.labels, ["2"] * 25 + ["10"] * 35)
    same(found.sweep["k"], [2] * 25 + [10] * 35)
    for name in "yx":
        np.save(f"{name}.npy", RECORDS)
    description = {
        "settings": {"rotation": "file_name"},
        "labels_from": "file_name",
        "labels": ["a", "b"],
    }
    both = livetomo.read_records(ROTATED, ["y.npy", "x.npy"], **description)
    assert both[["rotation", "labels"]][[0, -1]].tolist() == [("y", "a"), ("x", "b")]


def test_arrays_named_after_levels_are_no_pair():
    npz(g=RECORDS[:, 0, 0], e=RECORDS[:, 1, 0])
    with refused("more than one way"):
        read("f", POINTS)


def test_a_herald_beside_the_records_or_before_them():
    first = np.arange(60) % 3 / 2
    npz(shots=RECORDS, first=first)
    Path("q.toml").write_text(QUBIT_TOML + '[file]\nherald = "first < 0.75"\n')
    same(read("f", "q.toml").records, RECORDS[first < 0.75])
    done = run("fit", "q.toml", "f", "--herald", "first == 0")
    assert "herald: first == 0" in done.stderr
    assert "40 not heralded" in done.stdout
    npy(RECORDS.reshape(30, 2, 47, 2))
    model = POINTS["model"] | {"dt": "200 ns", "samples": 47, "records": "iq"}
    heralded = {"model": model, "readout": {"herald": "g"}}
    with refused("n,s,s,c"):
        read("f", heralded)
    batch = read("f", heralded, layout="n,s,s,c")
    same(batch.settings[FIRST_READOUT], RECORDS[0::2])
    same(batch.records, RECORDS[1::2])


def test_units_are_taken_from_the_headings():
    text("Q [mV],I (V),note", "500,1,a", "-250,2,", "125,3,b c")
    same(read("f", POINTS).records[:, 0], [[1, 0.5], [2, -0.25], [3, 0.125]])
    for heading in ("phase (deg)", "Phase/\N{DEGREE SIGN}", "theta_deg", "LO phase [degrees]"):
        text(f"x,{heading}", "0.5,90", "0.25,345")
        assert read("f", "optical_homodyne").records[0] == pytest.approx([np.pi / 2, 0.5])
    text("x,phase", "0.5,90", "0.25,345")
    with refused("--units phase=deg"):
        read("f", "optical_homodyne")
    assert read("f", "optical_homodyne", units={"phase": "deg"}).records[0, 0] == pytest.approx(
        np.pi / 2
    )


def test_a_clock_tells_how_long_a_record_is():
    rows = [(k, *sample) for record in RECORDS[:4].tolist() for k, sample in enumerate(record)]
    text("time,I,Q", *rows)
    with refused(r"traces of 47 samples, but model\.samples is 4"):
        read("f", qubit({"samples": 4}))
    text("time,I,Q", *rows[:50], *rows[94:])
    with refused("cut short at row 50"):
        read("f", qubit({"samples": 47}), dataset="I[:141],Q[:141]")


@pytest.mark.parametrize(
    "headings", [["", *range(47)], ["shot", *(f"{0.2 * k:.1f}" for k in range(47))]]
)
def test_headings_that_are_numbers_sort_as_numbers(headings):
    order = [0, *(1 + np.argsort(list(map(str, headings[1:]))))]
    rows = [[k, *record] for k, record in enumerate(RECORDS[..., 0].tolist())]
    text(*([row[k] for k in order] for row in [headings, *rows]))
    traces = {"model": POINTS["model"] | {"dt": "200 ns", "samples": 47}}
    same(read("f", traces).records[..., 0], RECORDS[..., 0])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["0.5,(0.25)", "0.25,0.5", "0.75,0.125"], "minus sign in front"),
        (["0.5 V,0.25", "0.25 V,0.5", "0.75 V,0.125"], "column I holds text such as '0.5 V'"),
    ],
)
def test_numbers_with_more_in_their_cells(rows, cause):
    text("I,Q", *rows)
    with refused(cause):
        read("f", "iq", settings={"rotation": "z"})
