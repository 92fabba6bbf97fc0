import copy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import livetomo
from livetomo.config.sources import preset_names
from tests.support import QUBIT, QUBIT_TOML, Z_READOUT, qubit

DIFFUSIVE = {
    "kind": "diffusive",
    "jumps": ["1000 * sm"],
    "efficiencies": [0.5],
    "dt": "100 ns",
    "samples": 5,
}
KRAUS = {"kind": "kraus", "operators": Z_READOUT, "samples": 3}


def test_the_presets_have_the_paper_s_start_times():
    np.testing.assert_allclose(
        livetomo.load_config("heterodyne").times, np.arange(26) * 200e-9, rtol=1e-12
    )
    times = livetomo.load_config("rydberg").times
    np.testing.assert_allclose(times, np.arange(-100, 151, 5) * 1e-3, atol=43e-6)
    assert times[20] == 0


def test_start_times_snap_and_are_sorted():
    assert qubit(estimate={"start_times": ["1.09 us", "0 us", "1 us"]}).times == [0, 1e-6]
    assert qubit().times == [0]
    assert livetomo.load_config({"model": KRAUS, "estimate": {"start_times": [2]}}).times == [2]


def test_paths_are_relative_to_the_config():
    Path("lab").mkdir()
    np.save("lab/maps.npy", Z_READOUT)
    Path("lab/a.toml").write_text('[model]\nkind = "kraus"\noperators = "maps.npy"\nsamples = 2\n')
    assert livetomo.fit(Path("lab/a.toml"), [[0, 0]]).records == 1
    Path("lab/maps.npy").unlink()
    with pytest.raises(
        livetomo.LivetomoError, match=r"a\.toml: model\.operators names .*lab.maps\.npy"
    ):
        livetomo.load_config("lab/a.toml")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"model": QUBIT | {"efficiency": 24}},
            r"model\.efficiency must lie between 0 and 1, but is 24\. For 24%, write 0\.24\.",
        ),
        (
            {"model": QUBIT | {"tphi": "1 us"}},
            r"model\.tphi is not a known key\. Did you mean t_phi\?",
        ),
        ({"model": QUBIT, "estimat": {}}, "Did you mean estimate"),
        ({"model": QUBIT | {"kind": "heterodine"}}, "Did you mean heterodyne"),
        ({"model": QUBIT | {"t1": 4.15}}, r"model\.t1 must be a number with a unit"),
        ({"model": QUBIT | {"t1": "4,15 us"}}, "decimal point"),
        ({"model": QUBIT | {"t1": "4.15 ps"}}, "Check the units"),
        ({"model": QUBIT | {"samples": 10**9}}, "at most 100,000"),
        ({"model": {"kind": "heterodyne"}}, r"model\.t1 is missing"),
        (
            {"model": QUBIT, "estimate": {"start_times": ["10 us"]}},
            r"within the record, 0 s to 9\.2 us",
        ),
        (
            {
                "model": QUBIT,
                "estimate": {"start_times": {"start": "0 s", "stop": "1 s", "step": "1 ns"}},
            },
            "1 to 1,000 times",
        ),
        ({"model": QUBIT, "stop": {"claim": "fidelity > 0.9"}}, "no observable"),
        ({"model": QUBIT, "uncertainty": {"t1": 0.1}}, "kind of unit"),
        ({"model": QUBIT, "observables": {"a": "sm"}}, r"observables\.a is not Hermitian"),
        ({"model": QUBIT, "readout": {"rotations": {"a": "2 * sx"}}}, "not unitary"),
        ({"model": QUBIT, "readout": {"final": [[0.9, 0.1], [0.2, 0.8]]}}, "each column must"),
        (
            {"model": DIFFUSIVE | {"hamiltonian": "1 MHz * sm"}},
            r"model\.hamiltonian is not Hermitian",
        ),
        (
            {"model": DIFFUSIVE | {"hamiltonian": "1 MHz * sm * sin(t / 1 us)"}},
            "hamiltonian that is not Hermitian",
        ),
        ({"model": DIFFUSIVE | {"jumps": ["sm / 4 us"]}}, r"must have s\^\(-1/2\)"),
        ({"model": DIFFUSIVE | {"jumps": ["destroy(17)"]}}, "limit is 2 to 16"),
        ({"model": DIFFUSIVE | {"jumps": ["sm"] * 9, "efficiencies": [1] * 9}}, "limit is 8"),
        ({"model": DIFFUSIVE | {"jumps": ["1e5 * sz"]}}, "the limit is 12"),
        ({"model": DIFFUSIVE | {"efficiencies": [0]}}, "reads no channel"),
        ({"model": KRAUS | {"operators": 0.9 * Z_READOUT}}, "not trace preserving"),
        ({"model": KRAUS | {"operators": Z_READOUT[:, 0]}}, r"operators\[:, None\]"),
        ({"model": KRAUS, "signal": {"gain": 2.0}}, "continuous signals"),
        ({"model": KRAUS, "readout": {"bin": 2}}, "cannot be summed"),
    ],
)
def test_errors_name_the_key_and_the_remedy(tables, message):
    with pytest.raises(livetomo.LivetomoError, match=message):
        livetomo.load_config(tables)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_configs_as_people_save_them(encoding, newline):
    text = "# r\N{LATIN SMALL LETTER E WITH ACUTE}glage\n" + QUBIT_TOML.replace(
        " us", "\N{MICRO SIGN}s"
    )
    Path("a.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert livetomo.load_config("a.toml").model.is_like(qubit().model)


VALUES = st.recursive(
    st.booleans()
    | st.integers(-3, 40)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(
        [10**30, 1e-320, "0 s", "1e-29 s", "9e29 s", "-1 us", "sx", "eye(3)", "x.npy", "t"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["start", "stop", "step", "ket", "duration", "re", "im", "x"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)
KEYS = {
    "readout": ["rotations", "pauses", "ignore", "bin", "variable_length", "final"],
    "signal": [
        "convention",
        "gain",
        "offset",
        "phase",
        "time_unit",
        "bandwidth",
        "response",
        "frequency",
        "real",
        "added_noise",
        "offset_noise",
    ],
    "estimate": ["start_times", "focus", "prepared_at", "level", "observables", "window"],
    "stop": ["half_width", "claim", "label"],
    "uncertainty": ["gain", "t1", "eta", "correlation"],
    "simulate": ["state", "states", "settings", "inject"],
    "observables": ["a"],
}
TABLES = {name: livetomo.load_config(name).tables for name in preset_names()}


@pytest.mark.thorough
@settings(max_examples=700)
@given(st.data())
def test_any_change_to_a_preset_gives_a_config_or_a_refusal(data):
    tables = copy.deepcopy(TABLES[data.draw(st.sampled_from(sorted(TABLES)))])
    places = [
        (table, key)
        for table in sorted({*tables, *KEYS})
        for key in [None, *tables.get(table, ()), *KEYS.get(table, ())]
    ]
    (table, key), value = data.draw(st.sampled_from(places)), data.draw(VALUES)
    tables[table] = value if key is None else tables.get(table, {}) | {key: value}
    try:
        assert livetomo.load_config(tables).times
    except livetomo.LivetomoError as error:
        assert str(error).startswith("config: ")  # noqa: PT017


@settings(max_examples=200)
@given(st.binary(max_size=30), st.integers(0, len(QUBIT_TOML)))
def test_any_bytes_give_a_config_or_a_refusal(junk, position):
    Path("a.toml").write_bytes(
        QUBIT_TOML[:position].encode() + junk + QUBIT_TOML[position:].encode()
    )
    try:
        assert livetomo.load_config("a.toml").times
    except livetomo.LivetomoError as error:
        assert str(error).startswith("a.toml")  # noqa: PT017


@pytest.mark.parametrize("path", [r"C:\Users\me\maps.npy", r"C:\data\maps.npy", r"C:\temp\new.npy"])
def test_a_windows_path_in_double_quotes_gets_advice_on_backslashes(path):
    Path("a.toml").write_text(f'[model]\nkind = "kraus"\nsamples = 1\noperators = "{path}"\n')
    with pytest.raises(livetomo.LivetomoError, match="single quotes"):
        livetomo.load_config("a.toml")
