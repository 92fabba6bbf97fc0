"""However a file is dressed, it gives the right records, or it says what is open.

Each refusal's own options are tried, and one of them must give the right records.
"""

import json
import re
import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import livetomo
from livetomo.cli.file_options import _collected
from tests.files import saving
from tests.files.saving import account, as_json, npy, npz, opened, refused, text
from tests.support import codes, run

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


# Headings, rows and columns that could be dropped.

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


# What varies, and could be pooled.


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


# Meanings that could be guessed.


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


# Options that could be ignored.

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


# What `inspect` proposes.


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


# Formats that need an extra.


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
