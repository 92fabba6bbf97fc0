"""Counts as labs keep them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import livetomo
from livetomo.core.file_options import FileOptions
from livetomo.reading.full_fit import fit_files
from tests.files.saving import account, as_json, npy, read, refused, text
from tests.support import PAULI, Z_READOUT, codes, density, deviations, message

KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, "1j"], "L": [1, "-1j"]}
PHOTON = {"model": {"kind": "counts", "kets": KETS}}
PROJECTORS = np.array([(np.eye(2) + sign * PAULI[k]) / 2 for k in (2, 0, 1) for sign in (1, -1)])
BASES = {"model": {"kind": "counts", "operators": PROJECTORS}}
FOUR = {"model": {"kind": "counts", "operators": np.eye(4)[:, None] * np.eye(4)[..., None]}}
BITS = {"model": {"kind": "kraus", "operators": Z_READOUT, "samples": 3}}
same = np.testing.assert_array_equal


def fit(config, *paths, **options):
    paths = list(map(Path, paths or ["f"]))
    return fit_files(livetomo.load_config(config), paths, FileOptions(**options))


def bloch(estimate):
    return [estimate.observables[name].value[0] for name in "xyz"]


@pytest.mark.parametrize(
    "save",
    [
        lambda: text("outcome,count", "11,494", "00,500", "10,20"),
        lambda: text("count,outcome", "494,11", "500,0", "20,10"),
        lambda: text("11 494", "00 500", "10 20"),
        lambda: text("state;n", "3;494", "0;500", "2;20"),
        lambda: text("11,00,10,01", "494,500,20,0"),
        lambda: text("date,11,00,10", "2026-03-01,494,500,20"),
        lambda: text("3,0,2,1", "494,500,20,0"),
        lambda: text(
            "outcome,shots,frequency", "11,1014,0.48718", "00,1014,0.49310", "10,1014,0.01972"
        ),
        lambda: text("outcome", *["11"] * 494, *["00"] * 500, *["10"] * 20),
        lambda: as_json({"0x3": 494, "0x0": 500, "0x2": 20}),
        lambda: as_json({"1 1": 494, "0 0": 500, "1 0": 20}, indent=1),
    ],
)
def test_a_histogram_in_any_order(save):
    save()
    same(read("f", FOUR).records, [[500, 0, 20, 494]])


@pytest.mark.parametrize(
    "save",
    [
        lambda: text("basis,minus,plus", "Y,250,250", "Z,200,800", "X,600,1400"),
        lambda: text("basis,1,0", "y,250,250", "z,200,800", "x,600,1400"),
        lambda: text(
            "outcome,basis,counts",
            "1,Y,250",
            "0,Y,250",
            "1,Z,200",
            "0,Z,800",
            "1,X,600",
            "0,X,1400",
        ),
        lambda: as_json(
            {"Y": {"1": 250, "0": 250}, "Z": {"0": 800, "1": 200}, "X": {"0": 1400, "1": 600}}
        ),
    ],
)
@pytest.mark.parametrize("config", [BASES, {"model": {"kind": "qubits", "qubits": 1}}])
def test_a_row_for_each_basis_with_its_own_number_of_shots(save, config):
    save()
    estimate = fit(config)
    assert bloch(estimate) == pytest.approx([0.4, 0, 0.6], abs=1e-6)
    assert not codes(estimate)


@pytest.mark.parametrize(
    "save",
    [
        lambda: text("outcome,count", "110,30", "000,50", "001,20"),
        lambda: text("count,outcome", "30,110", "50,0", "20,1"),
        lambda: text("110,000,001", "30,50,20"),
        lambda: text("bits", *["110"] * 30, *["0"] * 50, *["1"] * 20),
    ],
)
def test_a_histogram_of_sequences_is_its_shots(save):
    save()
    rows, counts = np.unique(read("f", BITS).records, axis=0, return_counts=True)
    assert (rows.tolist(), counts.tolist()) == ([[0, 0, 0], [0, 0, 1], [1, 1, 0]], [50, 20, 30])


def test_a_histogram_of_photons():
    text("counts,occurrences", "0,40", "1,25", "30,35")
    ion = {"model": {"kind": "learned", "levels": ["bright", "dark"], "records": "counts"}}
    assert np.bincount(read("f", ion).records.ravel().astype(int))[[0, 1, 30]].tolist() == [
        40,
        25,
        35,
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["setting,counts", *(f"{k},100" for k in "HVDAR")], "lacks a count of L"),
        (["setting,counts", *(f"{k},100" for k in "HVDARQ")], "counts of Q, which are no outcomes"),
        (["H,V,D,A,R,L", "0.5,0.5,0.25,0.75,1,0"], "--shots"),
        (["setting,rate (Hz)", *(f"{k},100" for k in "HVDARL")], "--exposure"),
        (["H,V,D,A,R,L", "10,-2,5,5,5,5"], "below zero"),
        (
            ["setting,source,counts", *(f"{k},{s},9" for k in "HVDARL" for s in "ab")],
            "--labels-from source",
        ),
        (["setting,a,b", *(f"{k},9,7" for k in "HVDARL")], "columns a, b"),
        (
            [
                "setting,time,counts",
                *(f"{k},{t},9" for k, t in zip("HVDARL", "111122", strict=True)),
            ],
            "clock or",
        ),
    ],
)
def test_counts_that_need_a_word(rows, cause):
    text(*rows)
    with refused(cause):
        fit(PHOTON)


def test_counts_that_are_not_whole_are_used_aloud():
    text("H,V,D,A,R,L", "80.5,20.5,50.5,50.5,50.5,50.5")
    estimate = fit(PHOTON)
    assert bloch(estimate) == pytest.approx([0, 0, 60 / 101], abs=1e-6)
    assert codes(estimate) == {"not-whole"}


def test_headings_that_name_nothing_are_taken_in_order_and_aloud():
    text("a,b,c,d,e,f", "1,2,3,4,5,6")
    same(read("f", BASES).records, [[1, 2, 3, 4, 5, 6]])
    assert "in the file's order" in account("f", BASES)
    as_json(dict.fromkeys("abcdef", 5))
    with refused(r"model\.outcomes"):
        read("f", BASES)


def test_a_config_that_writes_its_kets_by_name_has_named_outcomes():
    operators = [f"proj({name})" for name in "HV"]
    config = {
        "parameters": {"H": [1, 0], "V": [0, 1]},
        "model": {"kind": "counts", "operators": operators},
    }
    text("V,H", "1,9")
    same(read("f", config).records, [[9, 1]])


TRUTH, SECONDS, DARK = (
    (0.5, -0.3, 0.6),
    np.array([1, 4, 2, 0.5, 3, 1]),
    np.array([90, 90, 20, 20, 50, 10]),
)


def exposed(rng, seconds=SECONDS):
    chances = np.einsum("kij,ji->k", PROJECTORS, density(TRUTH)).real
    counts = rng.poisson(seconds * (2000 * chances + DARK))
    rows = zip("HVDARL", seconds, counts, seconds * DARK, strict=True)
    return ["setting,integration time (s),coincidences,accidentals", *rows], counts


def test_exposures_and_accidentals_give_poisson_s_maximum():
    rows, counts = exposed(np.random.default_rng(1))
    text(*rows)

    def cost(x, dark):
        means = SECONDS * (
            2000 * x[3] * np.einsum("kij,ji->k", PROJECTORS, density(x[:3])).real + dark
        )
        return (means - counts * np.log(means)).sum()

    for dark, options, tolerance in ((0, {}, 1e-5), (DARK, {"accidentals": "accidentals"}, 1e-3)):
        best = scipy.optimize.minimize(cost, [0, 0, 0, 1], (dark,), "Nelder-Mead", tol=1e-9)
        assert bloch(fit(PHOTON, **options)) == pytest.approx(best.x[:3], abs=tolerance)
    assert "left out: accidentals" in account("f", PHOTON)
    with refused(r"exposures = \["):
        livetomo.read_records(PHOTON, "f")


@pytest.mark.thorough
def test_the_tube_covers_with_exposures_that_change_from_sweep_to_sweep():
    rng, misses, alarms = np.random.default_rng(2), 0, 0
    for _ in range(100):
        text(*exposed(rng)[0], *exposed(rng, SECONDS[::-1])[0][1:])
        estimate = fit(PHOTON, accidentals="accidentals")
        misses += (deviations(estimate, dict(zip("xyz", TRUTH, strict=True))) > 1.96).sum()
        alarms += len(estimate.alarms)
    assert 4 <= misses <= 27  # of 300, where 15 are expected
    assert not alarms


def test_dictionaries_are_records():
    counts = {"Y": {"1": 250, "0": 250}, "Z": {"0": 800, "1": 200}, "X": {"0": 1400, "1": 600}}
    tomograph = livetomo.Tomograph({"model": {"kind": "qubits", "qubits": 1}})
    for basis, each in counts.items():
        tomograph.add(each, settings={"basis": basis})
    for estimate in (livetomo.fit(BASES, counts), tomograph.estimate()):
        assert bloch(estimate) == pytest.approx([0.4, 0, 0.6], abs=1e-6)


def test_rows_that_an_aborted_run_left():
    bits = np.random.default_rng(3).integers(2, size=(500, 1)).repeat(3, axis=1)
    bits[399], bits[400:] = 1, 0
    npy(bits)
    assert (fit(BITS).records, fit(BITS, keep_zeros=True).records) == (400, 500)
    assert "100 of the records were left out: they hold only zeros" in message(
        fit(BITS), "rejected"
    )
    npy(bits[:403])
    assert fit(BITS).rejected == 0
    records = livetomo.simulate("heterodyne", 300, seed=1)
    records[100:120] = records[299] = 0
    npy(records)
    assert "21 of the records were left out: they hold only" in message(
        fit("heterodyne"), "rejected"
    )
    assert fit("heterodyne", keep_zeros=True).records == 300
