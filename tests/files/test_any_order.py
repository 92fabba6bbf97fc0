"""One set of records, saved at random in many formats and orders, with other things beside it.

Each file must give the same records, or a question; and most must give the records.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import livetomo
from tests.files import saving
from tests.support import DT, kernel_free_records, qubit
from tests.tiers import thorough

SHOTS, SAMPLES = 30, 12
CONFIG = qubit({"samples": SAMPLES})
RECORDS = kernel_free_records(SHOTS, SAMPLES)
LABELS = np.array(["idle", "pi", "half"])[np.arange(SHOTS) % 3]
PAIRS = [
    ("I", "Q"),
    ("i", "q"),
    ("I (V)", "Q (V)"),
    ("re", "im"),
    ("ch_I", "ch_Q"),
    ("Real", "Imag"),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def side_columns(rng, count):
    sides = {
        "timestamp": 1.7e9 + 0.37 * np.arange(count),
        "date": [f"2026-03-{1 + k % 28:02} 10:{k % 60:02}:00" for k in range(count)],
        "Datum": [f"{1 + k % 28:02}.03.2026" for k in range(count)],
        "temperature (mK)": 20 + rng.random(count),
        "T_mxc": rng.random(count),
        "index": np.arange(count),
        "operator": [pick(rng, ["day shift", "night"]) for _ in range(count)],
        "ok": rng.integers(2, size=count),
    }
    return {name: values for name, values in sides.items() if rng.random() < 0.3}


def write_table(rng, columns):
    headings = rng.permutation(list(columns)).tolist()
    delimiter = pick(rng, [",", ";", "\t", ", "])
    mark = "," if delimiter in ";\t" and rng.random() < 0.4 else "."

    def cell(value):
        return (
            value if isinstance(value, str) else repr(np.asarray(value).item()).replace(".", mark)
        )

    preamble = pick(rng, [[], ["# cooldown 7"], ["Sample: B12", "Gain" + delimiter + "20", ""]])
    rows = zip(*(map(cell, columns[heading]) for heading in headings), strict=True)
    saving.text(*preamble, headings, *rows, delimiter=delimiter)


def wide_table(rng):
    first, second = pick(rng, PAIRS[:2] + PAIRS[3:])
    form = pick(rng, ["{c}{k}", "{c}_{k}", "{c}[{k}]", "s{k}_{c}", "{c} {k:03}"])
    start = rng.integers(2)
    columns = {
        form.format(c=name, k=k + start): RECORDS[:, k, c]
        for k in range(SAMPLES)
        for c, name in enumerate((first, second))
    }
    write_table(rng, columns | side_columns(rng, SHOTS) | {"label": LABELS})


def long_columns(rng):
    shot, sample = np.indices((SHOTS, SAMPLES)).reshape(2, -1)
    order = pick(
        rng, [np.arange(shot.size), np.lexsort([shot, sample]), rng.permutation(shot.size)]
    )
    shot, sample = shot[order], sample[order]
    clock = pick(rng, [{"time (us)": 0.2 * sample}, {"t": DT * sample}, {"sample": sample}])
    columns = dict(zip(pick(rng, PAIRS), RECORDS[shot, sample].T, strict=True))
    return columns | clock | {pick(rng, ["shot", "rep", "shot_index"]): shot, "label": LABELS[shot]}


def long_table(rng):
    write_table(rng, long_columns(rng) | side_columns(rng, SHOTS * SAMPLES))


def long_arrays(rng):
    columns = long_columns(rng)
    columns = {name: columns[name] for name in rng.permutation(list(columns)).tolist()}
    pick(
        rng,
        [
            lambda: saving.npz(**columns),
            lambda: saving.npy(saving.structured(**columns)),
            lambda: saving.hdf5(**columns | {"label": columns["label"].astype("S")}),
            lambda: saving.as_json({name: values.tolist() for name, values in columns.items()}),
        ],
    )()


def named_axes(rng):
    xarray = pytest.importorskip("xarray")
    shot, time = pick(rng, ["shot", "repetition", "n_rep"]), pick(rng, ["time", "sample", "t"])
    coords = {time: DT * np.arange(SAMPLES), "channel": ["I", "Q"], "label": (shot, LABELS)}
    array = xarray.DataArray(RECORDS, coords, (shot, time, "channel"), "signal")
    array = array.isel({time: rng.permutation(SAMPLES), "channel": rng.permutation(2)})
    array = array.transpose(*rng.permutation(array.dims).tolist())
    dataset = array.to_dataset() if rng.random() < 0.5 else array.to_dataset("channel")
    if "Q" in dataset:
        dataset["Q"] = dataset["Q"].T
    dataset["temperature"] = (shot, rng.random(SHOTS))
    np.testing.assert_array_equal(
        livetomo.effects(CONFIG, dataset), livetomo.effects(CONFIG, RECORDS)
    )
    dataset.to_netcdf("f", engine=pick(rng, ["h5netcdf", "scipy"]))


def bare_axes(rng):
    array = pick(rng, [RECORDS, RECORDS @ [1, 1j]])
    array = array.transpose(rng.permutation(array.ndim))
    beside = {"labels": LABELS, "frequency": rng.random(pick(rng, [1, SHOTS, SAMPLES]))}
    pick(
        rng,
        [
            lambda: saving.npz(traces=array, **beside),
            lambda: saving.hdf5(traces=array, **beside | {"labels": LABELS.astype("S")}),
            lambda: scipy.io.savemat(
                "f",
                {"traces": array, **beside | {"labels": LABELS.astype(object)}},
                appendmat=False,
            ),
        ],
    )()


def quantify(rng):
    shot, sample = np.indices((SHOTS, SAMPLES)).reshape(2, -1)
    order = pick(rng, [np.arange(shot.size), np.lexsort([shot, sample])])
    shot, sample = shot[order], sample[order]
    settables = [(shot * 1.0, "n"), (DT * sample, pick(rng, ["tau", "time"]))]
    gettables = list(zip(RECORDS[shot, sample].T, "IQ", strict=True))
    with h5py.File("f", "w") as file:
        for letter, parts in (("x", settables), ("y", gettables)):
            for k, (values, name) in zip(rng.permutation(2), parts, strict=True):
                file[f"{letter}{k}"] = values
                file[f"{letter}{k}"].attrs["name"] = name
        file["label"] = LABELS[shot].astype("S")


def outcome_of(save, check, seed):
    Path("f").unlink(missing_ok=True)
    save(np.random.default_rng(seed))
    try:
        check()
    except livetomo.LivetomoError as question:
        return f"{seed}: {question}"
    return None


def assert_same_records():
    found = saving.read("f", CONFIG)
    np.testing.assert_array_equal(found.records, RECORDS)
    np.testing.assert_array_equal(found.labels, LABELS)


COUNTS = dict(
    zip(
        livetomo.load_config("two_photon").tables["model"]["outcomes"].split(),
        range(1000, 200, -50),
        strict=True,
    )
)


def counts_by_row(rng):
    keys = rng.permutation(list(COUNTS)).tolist()
    named = pick(
        rng,
        [{"setting": keys}, {"photon 1": [k[0] for k in keys], "photon 2": [k[1] for k in keys]}],
    )
    counts = {pick(rng, ["counts", "coincidences", "N", "Coinc."]): [COUNTS[key] for key in keys]}
    singles = {
        f"singles {side}": rng.integers(9000, 9999, 16) for side in "AB" if rng.random() < 0.5
    }
    write_table(rng, named | counts | singles | side_columns(rng, 16))


def counts_by_column(rng):
    form = pick(rng, ["{}", "N_{}", "|{}>"])
    write_table(
        rng, {form.format(key): [count] for key, count in COUNTS.items()} | side_columns(rng, 1)
    )


def counts_by_key(rng):
    shuffled = {key: COUNTS[key] for key in rng.permutation(list(COUNTS)).tolist()}
    pick(
        rng,
        [
            lambda: saving.as_json(shuffled, indent=pick(rng, [None, 2])),
            lambda: saving.as_json({"source": "SPDC", "power": 0.3, "counts": shuffled}),
            lambda: saving.as_json([{"setting": k, "counts": n} for k, n in shuffled.items()]),
            lambda: saving.npz(**shuffled, power=0.3),
        ],
    )()


def assert_same_counts():
    np.testing.assert_array_equal(saving.read("f", "two_photon").records, [list(COUNTS.values())])


@pytest.mark.parametrize("count", [8, thorough(25), pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("save", "check"),
    [
        *(
            (s, assert_same_records)
            for s in (wide_table, long_table, long_arrays, bare_axes, quantify)
        ),
        thorough(named_axes, assert_same_records),
        *((s, assert_same_counts) for s in (counts_by_row, counts_by_column, counts_by_key)),
    ],
)
def test_the_same_records_or_a_question(save, check, count):
    questions = list(filter(None, (outcome_of(save, check, seed) for seed in range(count))))
    print(f"{save.__name__}: {len(questions)} questions of {count}", *questions[:5], sep="\n")
    assert len(questions) <= 0.1 * count
