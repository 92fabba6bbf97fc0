"""Each format is read by its own metadata, or refused with the true cause."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import livetomo
from tests.files.saving import (
    account,
    as_json,
    hdf5,
    labber,
    npz,
    read,
    refused,
    structured,
    tdms,
    text,
)
from tests.support import DT, kernel_free_records, qubit, qubit_records

RECORDS = kernel_free_records(60)
IQ = RECORDS @ [1, 1j]
POINTS = {"model": {"kind": "learned", "levels": ["e", "g"]}}
TRACES = {"model": POINTS["model"] | {"dt": "200 ns", "samples": 47, "records": "real"}}
PAIR = {"model": {"kind": "qubits", "qubits": 2}}
same = np.testing.assert_array_equal


@pytest.mark.parametrize("with_x", [False, True])
def test_labber_s_appended_logs_are_one_run(with_x):
    labber((IQ[:40], [0, 1] * 20), (IQ[40:], [0, 1] * 10), with_x=with_x)
    with refused("Drive, on is 0, 1"):
        read("f")
    same(read("f", pool=["Drive, on"]).records, RECORDS)
    assert read("f", labels_from="Drive, on", labels=["g", "e"]).labels.tolist() == ["g", "e"] * 30
    same(read("f", dataset='Card - Ch 1.sel({"Drive, on": 1})').records, RECORDS[1::2])
    same(
        read("f", dataset="Log_2/Traces/Card - Ch 1", layout="s,c,n", pool=["Drive, on"]).records,
        RECORDS[40:],
    )


def test_labber_s_traces_of_many_shots():
    labber((IQ.reshape(2, -1), [0, 1]))
    with refused("Drive, on"):
        read("f")
    found = read("f", labels_from="Drive, on")
    same(found.records, RECORDS)
    assert found.labels.tolist() == ["0"] * 30 + ["1"] * 30
    same(read("f", POINTS, labels_from="Drive, on").records[:, 0], RECORDS.reshape(-1, 2))


def test_a_file_s_own_clock_is_held_against_the_config():
    labber((IQ, [0] * 60), dt=100e-9)
    assert "100 ns apart, but the config's 200 ns" in account("f")


def cell_array(parts):
    cells = np.empty(len(parts), object)
    cells[:] = list(parts)
    return cells


def matlab_73(cells):
    """As MathWorks lays out a cell array: references to datasets, whose axes are reversed."""
    with h5py.File("f", "w", userblock_size=512) as file:
        for k, cell in enumerate(cells):
            file[f"#refs#/{k}"] = structured(real=cell.real[:, None], imag=cell.imag[:, None])
        references = [[file[f"#refs#/{k}"].ref] for k in range(len(cells))]
        file.create_dataset("shots", data=references, dtype=h5py.ref_dtype)


def matlab_5(**variables):
    scipy.io.savemat("f", variables, appendmat=False)


@pytest.mark.parametrize("save", [matlab_73, lambda cells: matlab_5(shots=cell_array(cells))])
def test_matlab_s_cells(save):
    save(list(IQ))
    same(read("f").records, RECORDS)
    save([trace[: 47 - k % 3] for k, trace in enumerate(IQ)])
    with refused("differ in length"):
        read("f")
    config, lengths = qubit(readout={"variable_length": True}), 47 - np.arange(60) % 3
    found = read("f", config)
    expected = livetomo.effects(config, RECORDS, settings={"length": lengths})
    same(livetomo.effects(config, found.records, settings=found.settings), expected)


def test_matlab_s_array_of_structs():
    shots = np.empty(60, [("I", object), ("Q", object), ("label", object)])
    shots[:] = [(trace.real, trace.imag, "ge"[k % 2]) for k, trace in enumerate(IQ)]
    matlab_5(shots=shots)
    found = read("f")
    same(found.records, RECORDS)
    assert found.labels.tolist() == ["g", "e"] * 30


@pytest.mark.thorough
def test_tdms():
    tdms(Q=IQ.imag.ravel(), I=IQ.real.ravel())
    same(read("f").records, RECORDS)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")  # QCoDeS's own
def test_a_qcodes_database():
    dataset = pytest.importorskip("qcodes.dataset")
    connection = dataset.connect("f")
    experiment = dataset.new_experiment("readout", "B12", conn=connection)
    for sign in (-1, 1):
        measurement = dataset.Measurement(experiment)
        measurement.register_custom_parameter("amplitude", unit="V")
        measurement.register_custom_parameter("time", unit="s", paramtype="array")
        for name in "QI":
            measurement.register_custom_parameter(
                name, setpoints=("amplitude", "time"), paramtype="array"
            )
        with measurement.run() as saver:
            for k, record in enumerate(sign * RECORDS):
                setpoints = ("amplitude", 0.1 * (k % 2)), ("time", DT * np.arange(47))
                saver.add_result(*setpoints, ("I", record[:, 0]), ("Q", record[:, 1]))
    connection.close()
    saved = Path("f").read_bytes()
    with refused("run1/I,run1/Q"):
        read("f")
    found = read("f", dataset="run2/I,run2/Q", sweep={"amplitude": "amplitude"})
    same(found.records, RECORDS)
    same(found.sweep["amplitude (V)"], [0, 0.1] * 30)
    assert Path("f").read_bytes() == saved


def test_qibocal_s_shots_and_tomography():
    shots = structured(i=IQ[:, 0].real, q=IQ[:, 0].imag, state=np.repeat([0, 1], 30))
    npz(**{'"q3"': shots})
    found = read("f", POINTS, labels=["g", "e"])
    same(found.records[:, 0], RECORDS[:, 0])
    assert found.labels.tolist() == ["g"] * 30 + ["e"] * 30
    counts = {"ZX": [5, 6, 7, 8], "XY": [1, 2, 3, 4]}
    tables = {
        b: structured(frequencies=np.array(n), simulation_probabilities=np.ones(4))
        for b, n in counts.items()
    }
    npz(**{f'[0, 1, "{basis[0]}", "{basis[1]}"]': table for basis, table in tables.items()})
    found = livetomo.read_records(PAIR, "f")
    assert dict(zip(found["basis"], found["records"].tolist(), strict=True)) == counts


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")  # Qiskit's own
@pytest.mark.parametrize("memory", [False, True])
def test_qiskit_s_first_qubit_is_ours(memory):
    qiskit = pytest.importorskip("qiskit")
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(2, name="ZZ")
    circuit.x(0)
    circuit.measure_all()
    result = BasicSimulator().run(circuit, shots=50, memory=memory).result()
    as_json(result.to_dict(), default=str)
    same(read("f", PAIR).records.sum(axis=0), [0, 0, 50, 0])
    estimate = livetomo.fit(PAIR, {"ZZ": result.get_counts()})
    assert estimate.observables["p2"].value[0] == pytest.approx(1, abs=1e-6)
    as_json({"ZZ": result.get_counts()})
    with refused("--bit-order qiskit"):
        read("f", PAIR)
    same(read("f", PAIR, bit_order="qiskit").records, [[0, 0, 50, 0]])
    same(read("f", PAIR, bit_order="left").records, [[0, 50, 0, 0]])


VOLTS = RECORDS[:2, :, 0]
ROWS = [(f"{k * DT:.4e}", repr(volts)) for k, volts in enumerate(VOLTS.ravel().tolist())]
SETTINGS = [
    ["Record Length", 94, "Points"],
    ["Sample Interval", "2e-07", "s"],
    *[[""] * 3] * 4,
    ["Source", "CH1", ""],
]
SCOPES = {
    "Tektronix TDS": [
        [*(SETTINGS[k] if k < 7 else [""] * 3), *row, ""] for k, row in enumerate(ROWS)
    ],
    "Tektronix MSO": [
        "Model,MSO54",
        "Horizontal Scale,2e-6",
        "Sample Interval,2e-07",
        "Record Length,94",
        "",
        "TIME,CH1",
        *ROWS,
    ],
    "Keysight": ["x-axis,1", "second,Volt", *ROWS],
    "Rigol": [
        "X,CH1,Start,Increment,",
        "Sequence,Volt,-1e-6,2.000000e-07",
        *([k, v, ""] for k, (_, v) in enumerate(ROWS)),
    ],
    "LeCroy": [
        "LECROYWR8254,12345,Waveform",
        "Segments,2,SegmentSize,47",
        "Segment,TrigTime,TimeSinceSegment1",
        "#1,14-Mar-2026 10:00:00,0",
        "#2,14-Mar-2026 10:00:01,1.0",
        "Time,Ampl",
        *([f"{(k % 47 + 0.1 * (k // 47)) * DT:.5e}", v] for k, (_, v) in enumerate(ROWS)),
    ],
}


@pytest.mark.parametrize("scope", SCOPES)
def test_oscilloscope_text(scope):
    text(*SCOPES[scope])
    same(read("f", TRACES).records[..., 0], VOLTS)
    assert "200 ns apart" in account("f", {"model": TRACES["model"] | {"dt": "1 us"}})


def test_hdf5_that_a_writer_holds():
    np.save("records.npy", RECORDS)
    script = (
        "import h5py, numpy, sys; f = h5py.File('f', 'w', libver='latest')\n"
        "f.create_dataset('shots', data=numpy.load('records.npy'), maxshape=(None, 47, 2))\n"
        "f.flush(); print(flush=True); input()\n"
        "f.swmr_mode = True; f.flush(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        with refused("open for writing"):
            read("f")
        writer.stdin.write(b"\n")
        writer.stdout.readline()
        same(read("f").records, RECORDS)
        writer.stdin.write(b"\n")


def test_hdf5_behind_links():
    with h5py.File("raw.h5", "w") as file:
        file["card/shots"] = RECORDS
    hdf5(shots=h5py.ExternalLink("raw.h5", "card/shots"))
    same(read("f").records, RECORDS)
    layout = h5py.VirtualLayout(RECORDS.shape, float)
    layout[:] = h5py.VirtualSource("raw.h5", "card/shots", RECORDS.shape)
    with h5py.File("virtual.h5", "w") as file:
        file.create_virtual_dataset("shots", layout)
    same(read("virtual.h5").records, RECORDS)
    Path("raw.h5").unlink()
    with refused(r"link to raw\.h5"):
        read("f")
    with refused(r"raw\.h5 is missing"):
        read("virtual.h5")
    hdf5(shots=RECORDS, latest=h5py.SoftLink("/shots"), loop=h5py.SoftLink("/"))
    same(read("f").records, RECORDS)


@pytest.mark.thorough
def test_hdf5_packed_by_a_plug_in():
    with h5py.File("f", "w") as file:
        shots = file.create_dataset(
            "shots", RECORDS.shape, float, compression=32999, allow_unknown_filter=True
        )
        shots.id.write_direct_chunk((0, 0, 0), b"packed")
    with refused("plug-in 32999"):
        read("f")
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File("f", "w") as file:
        file.create_dataset("shots", data=RECORDS, **hdf5plugin.Zstd())
    script = "import livetomo; print(len(livetomo.read_records('heterodyne', 'f')))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"60"


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("delimiter", "mark", "rows"), [(",", ".", 1), (" ", ".", 2), (";", ",", 1)]
)
def test_very_long_lines_are_read_in_pieces(delimiter, mark, rows):
    records = qubit_records()[:8000].astype(float)
    lines = (
        delimiter.join(map(repr, row)).replace(".", mark)
        for row in records.reshape(-1, rows).T.tolist()
    )
    text("# one line", *lines)
    tracemalloc.start()
    livetomo.open_file("f")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("f").stat().st_size
    same(read("f").records, records)
