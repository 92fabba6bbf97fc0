"""Records saved in many ways must be read back exactly, or refused with the reason."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import livetomo
from livetomo.core.batch import Batch
from livetomo.core.file_options import FileOptions
from livetomo.reading import record_sources
from tests.files.saving import hdf5, npy, npz, opened, read, structured
from tests.support import Z_READOUT, kernel_free_records, qubit
from tests.tiers import thorough

RECORDS = kernel_free_records(3000)
IQ = RECORDS @ [1, 1j]
BITS = {"model": {"kind": "kraus", "operators": Z_READOUT, "samples": 3}}


def labber_traces():
    hdf5(
        **{
            "Traces/Digitizer - Ch1": RECORDS.transpose(1, 2, 0),
            "Traces/Digitizer - Ch1_N": [47],
            "Data/Data": np.zeros((3000, 1, 1)),
        }
    )


def labber_channels():
    names = np.array(
        [(b"Time", b""), (b"Signal", b"Real"), (b"Signal", b"Imaginary")],
        [("name", "S16"), ("info", "S16")],
    )
    hdf5(
        **{
            "Data/Channel names": names,
            "Data/Data": np.stack([0 * IQ.real.T, IQ.real.T, IQ.imag.T], axis=1),
        }
    )


def netcdf():
    xarray = pytest.importorskip("xarray")
    axes = ("sample", "shot")
    dataset = xarray.Dataset(
        {"I": (axes, IQ.real.T), "Q": (axes, IQ.imag.T)}, {"sample": np.arange(47.0)}
    )
    dataset.to_netcdf("f", engine="h5netcdf")


WAYS = {
    "as the model has them": lambda: npy(RECORDS),
    "in Fortran order": lambda: npy(np.asfortranarray(RECORDS)),
    "complex": lambda: npy(IQ),
    "complex, transposed": lambda: npy(IQ.T),
    "channels first": lambda: npy(RECORDS.transpose(2, 0, 1)),
    "with idle axes": lambda: npy(RECORDS[None, :, None]),
    "interleaved": lambda: npy(RECORDS.reshape(3000, 94)),
    "interleaved, transposed": lambda: npy(RECORDS.reshape(3000, 94).T),
    "one row a sample": lambda: npy(RECORDS.reshape(-1, 2)),
    "in a field named value": lambda: npy(structured(value=IQ)),
    "I and Q": lambda: npz(I=IQ.real, Q=IQ.imag, t=np.arange(47), about=np.array({"a": 1})),
    "compressed": lambda: npz(np.savez_compressed, shots=RECORDS, gain=2.0),
    "in a group": lambda: hdf5(
        **{"a/trace_re": IQ.real, "a/trace_im": IQ.imag, "a/frequency": np.arange(94)}
    ),
    "MATLAB v5": lambda: scipy.io.savemat("f", {"run": {"data": IQ, "name": "x"}}, appendmat=False),
    "MATLAB v7.3": lambda: hdf5(data=structured(real=IQ.real.T, imag=IQ.imag.T)),
    "Labber traces": labber_traces,
    "Labber channels": labber_channels,
    "text": lambda: np.savetxt("f", RECORDS.reshape(3000, 94)),
    "complex text": lambda: np.savetxt("f", IQ, delimiter=","),
    "text with I, then Q, by its headings": lambda: np.savetxt(
        "f",
        np.hstack([IQ.real, IQ.imag]),
        delimiter=",",
        header=",".join(f"{c}{k}" for c in "IQ" for k in range(47)),
    ),
}


@pytest.mark.parametrize("save", [*WAYS.values(), thorough(netcdf)], ids=[*WAYS, "netCDF4"])
def test_records_are_found_unaided(save):
    save()
    with opened("f", qubit()) as source:
        chunks = [batch for reading in source.readings for batch, _ in reading.batches(1100)]
    assert len(chunks) > 2
    np.testing.assert_array_equal(qubit().model.conform(Batch.join(chunks)).records, RECORDS)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_few_records_are_not_ambiguous(count):
    npy(RECORDS[:count])
    with record_sources.open_source(Path("f"), qubit().model, FileOptions()) as source:
        assert source.count == count


@pytest.mark.parametrize(
    ("save", "listed", "options"),
    [
        (lambda: hdf5(a=RECORDS, b=-RECORDS), "--dataset b", {"dataset": "a"}),
        (lambda: npy(RECORDS[:47].swapaxes(0, 1)), "--layout s,n,c", {"layout": "s,n,c"}),
        (lambda: npy(np.hstack([IQ.real, IQ.imag])), "--layout n,cs", {"layout": "n,cs"}),
        (lambda: hdf5(ch1=IQ.real, ch2=IQ.imag), "--dataset", {"dataset": "ch1,ch2"}),
    ],
)
def test_two_readings_are_never_guessed_between(save, listed, options):
    save()
    with pytest.raises(livetomo.LivetomoError, match=listed):
        read("f")
    found = read("f", **options).records
    np.testing.assert_array_equal(found, RECORDS[: len(found)])


def test_raw_binary():
    config, counts = qubit(signal={"gain": 1e6}), np.round(RECORDS * 1e6).astype(">i2")
    Path("f").write_bytes(b"head" + counts.tobytes())
    with pytest.raises(livetomo.LivetomoError, match="--dtype"):
        read("f", config)
    np.testing.assert_array_equal(read("f", config, dtype=">i2", header_bytes=4).records, counts)
    counts.transpose(2, 0, 1).tofile("f")
    with pytest.raises(livetomo.LivetomoError, match="--layout cns"):
        read("f", config, dtype=">i2")
    np.testing.assert_array_equal(read("f", config, dtype=">i2", layout="cns").records, counts)


def test_labels_and_settings_beside_the_records():
    records = livetomo.simulate("dispersive_strong", 60, seed=1)
    hdf5(
        shots=records["records"][..., 0],
        pulse=records["rotation"],
        prepared=records["labels"].astype("S"),
    )
    found = read("f", "dispersive_strong", labels_from="prepared", settings={"rotation": "pulse"})
    np.testing.assert_array_equal(found.to_array(), records)
    rows = [
        f"{label},{'xyz'[k]}," + ",".join(map(repr, r.ravel().tolist())) for r, label, k in records
    ]
    Path("f").write_text("\n".join(["label,rotation,a,b,c,d", *rows]))
    np.testing.assert_array_equal(
        read("f", "dispersive_strong").to_array().astype(records.dtype), records
    )


TABLE = np.array([[0.25, -1.5], [3.125, 0.001], [6.0, 1234.5], [1.0, -2e-05]])
CLEAN = "phase,x\n0.25,-1.5\n3.125,0.001\n6.0,1234.5\n1.0,-2e-05\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"Kan\N{LATIN SMALL LETTER A WITH DIAERESIS}le in \N{MICRO SIGN}V\n{CLEAN}".encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")
        ),
        *(
            text.encode()
            for text in (
                CLEAN.replace("\n", "\r\n"),
                CLEAN.replace("\n", "\r"),
                CLEAN.replace("\n", ",\n\n,,\n"),
                CLEAN.replace(",", " , "),
                CLEAN.replace(",", "   "),
                CLEAN.replace("-1.5", "\N{MINUS SIGN}1.5").replace("1234.5", '"1,234.5"'),
                "# a comment\nCooldown 7, 2026\n"
                + CLEAN.replace("x\n", "x\nrad,V\n")
                + "Exported by the scope\n",
                "sep=;\n" + GERMAN,
                CLEAN + "Total,10.4,1233\n",
                "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
                "\n".join(f"name,{line},a remark" for line in CLEAN.splitlines()),
                GERMAN.replace(";", "\t").replace("1234,5", "1.234,5"),
                "\n".join(
                    f"{k - 1 if k else ''},{line}"
                    for k, line in enumerate(CLEAN.replace("phase,x", "0,1").splitlines())
                ),
                "\n".join(
                    ",".join(f'"{cell}"' for cell in line.split(";"))
                    for line in GERMAN.splitlines()
                ),
                CLEAN.removeprefix("phase,x\n").rstrip(),
            )
        ),
    ],
)
def test_text_as_people_save_it(content):
    Path("f").write_bytes(content)
    np.testing.assert_array_equal(read("f", "optical_homodyne").records, TABLE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("6.0,", "6.0,7,"), "line 4 has 3 cells"),
        (CLEAN.replace("0.001", "oops"), "line 3 has 'oops'"),
        (CLEAN.replace("6.0", "second part\n6.0"), "line 4 is text within"),
        ("1,234;2,500\n3,125;1,001\n3,000;1,000\n", "--decimal"),
        (CLEAN.replace("0.25,", "about 0.25,"), "line 2 has 'about 0.25'"),
        ("phase,x\n1,2.5-\n2,1.5\n3,0.5-\n4,0.1-\n", "line 2 has '2.5-'"),
        ("x\n0.5\n0.25\n0.1\n0.7\n", "could have --layout"),
        ("phase;x\n1.234;2\n3.125;1\n", "--decimal"),
        ('name,phase,x\n"two\nlines",1,2\nb,1,2\nc,1,2\n', "quote open"),
        (CLEAN.replace("0.25,", "#DIV/0!,"), "line 2 has '#DIV/0!'"),
        ("", "no table"),
    ],
)
def test_text_that_is_refused(text, cause):
    Path("f").write_text(text)
    with pytest.raises(livetomo.LivetomoError, match=cause):
        read("f", "optical_homodyne")


def test_outcome_strings():
    Path("f").write_text("outcome\n110\n011\n100\n101\n")
    assert read("f", BITS).records.tolist() == [[1, 1, 0], [0, 1, 1], [1, 0, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "save", [WAYS["as the model has them"], WAYS["I and Q"], WAYS["in a group"], WAYS["MATLAB v5"]]
)
def test_a_file_cut_short_is_refused(save):
    save()
    Path("f").write_bytes(Path("f").read_bytes()[:100_000])
    with pytest.raises(livetomo.LivetomoError, match="damaged or cut short"):
        read("f")


def shaped(samples, channels):
    model = {"kind": "diffusive", "jumps": ["sz"] * channels, "efficiencies": [1] * channels}
    return {"model": model | {"dt": "1 us", "samples": samples}}


def test_the_laboratory_files_as_saved(shared):
    data = shared / "data"
    saved = read(data / "ibm_oslo/hardware_as_saved.h5", BITS, dataset="s=0").records
    np.testing.assert_array_equal(saved, np.load(data / "ibm_oslo/hardware.npy"))
    for name in ("hardware", "simulated"):
        assert len(read(data / f"ibm_oslo/{name}.npy", BITS)) == 20_000
    for path in (data / "optical_homodyne").iterdir():
        config = shaped(10, 1) if "rho" in path.name else "optical_homodyne"
        np.testing.assert_array_equal(read(path, config).records.squeeze(), np.loadtxt(path))
    counts = read(data / "two_photon_counts/counts.csv", "two_photon").records
    assert (counts.shape, counts[0, 0], counts[0, -1]) == ((1, 16), 34749, 33586)

    butterfly = read(
        data / "repeated_readout/butterfly.hdf5",
        {"model": BITS["model"] | {"samples": 2}},
        labels=["g", "e"],
    )
    shares = [butterfly.records[butterfly.labels == label].mean(axis=0) for label in "ge"]
    np.testing.assert_allclose(np.ravel(shares), [0.1448, 0.1444, 0.7831, 0.6436], atol=5e-5)
    with h5py.File(data / "repeated_readout/single_shot.hdf5") as file:
        shots = file["Experimental Data/Data"][:, 1]
    np.testing.assert_array_equal(
        read(data / "repeated_readout/single_shot.hdf5", shaped(1, 1)).records.ravel(), shots
    )

    formats = data / "formats"
    quantify = read(formats / "quantify_readout_calibration.hdf5", shaped(1, 2), labels_from="x0")
    with h5py.File(formats / "quantify_readout_calibration.hdf5") as file:
        np.testing.assert_array_equal(quantify.records[:, 0].T, [file["y0"], file["y1"]])
        np.testing.assert_array_equal(quantify.labels.astype(int), file["x0"])
    traces = read(formats / "bbn_001_pumpProbe_v5.mat", shaped(1601, 2), pool=["dim_0"])
    np.testing.assert_array_equal(
        traces.records @ [1, 1j],
        scipy.io.loadmat(formats / "bbn_001_pumpProbe_v5.mat")["data1"].reshape(9, 1601),
    )
    with h5py.File(formats / "bbn_gauss100_v73.mat") as file:
        np.testing.assert_array_equal(
            read(formats / "bbn_gauss100_v73.mat", shaped(4000, 1)).records[0], file["WFVec"]
        )
