"""`send` takes what `fit` takes, and needs nothing but numpy and pyzmq for it."""

import json
import subprocess
import sys
import tomllib
from uuid import uuid4

import numpy as np
import pytest
import zmq

import livetomo
from livetomo.stream import wire
from tests.support import ROOT, distance

ONE = {"model": {"kind": "qubits", "qubits": 1}}
TWO = {"model": {"kind": "qubits", "qubits": 2}}
BITS = (np.random.default_rng(0).random(300) < 0.3).astype(int)
BASES = list("XYZ" * 100)
SHOTS = livetomo.simulate("iq", 300, seed=1)
PAIRS = {"VV": 1900, "HH": 2000, "HV": 40, "VH": 60, "DD": 1950}
PAIRS |= dict.fromkeys(["RH", "RV", "DV", "DH", "DR", "RD", "HD", "VD", "VL", "HL"], 1000)
PAIRS |= {"RL": 1950}


def sent(records, **more):
    return arrival(lambda publisher: publisher.send(records, **more))


def arrival(sending):
    """Return the batch that arrives when a function is given a publisher."""
    with (
        livetomo.Publisher("tcp://127.0.0.1:*", close_timeout=0) as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.connect(publisher.address)
        socket.subscribe(wire.TOPIC)
        assert publisher.wait_for_subscriber(30)
        sending(publisher)
        return wire.decode(socket.recv_multipart()).batch


def assert_same_answer(config, records, reference=None, **more):
    expected = livetomo.fit(config, records if reference is None else reference, **more)
    for found in (
        livetomo.fit(config, sent(records, **more)),
        livetomo.fit(config, records, **more),
    ):
        assert (found.rejected, found.labels.keys()) == (0, expected.labels.keys())
        assert distance(found, expected) < 1e-3


@pytest.mark.parametrize("dtype", [bool, np.uint8, float, complex, str])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_the_bits_of_one_qubit(dtype, shape):
    bits = BITS.astype(dtype).reshape(shape)
    assert_same_answer(ONE, bits, BITS[:, None], settings={"basis": BASES})


def test_a_bit_with_an_imaginary_part_is_rejected():
    estimate = livetomo.fit(ONE, np.r_[BITS, 1j], settings={"basis": "Z"})
    assert (estimate.records, estimate.rejected) == (300, 1)


@pytest.mark.parametrize(
    ("config", "records"),
    [
        (
            "iq",
            {
                "Q": SHOTS["records"][:, 1],
                "rotation": SHOTS["rotation"],
                "I": SHOTS["records"][:, 0],
            },
        ),
        ("two_photon", PAIRS),
        (ONE, {"X": {"0": 80, "1": 20}, "Y": {"1": 65, "0": 35}, "Z": {"0": 75, "1": 25}}),
        (TWO, {a + b: {"01": 70, "10": 20, "11": 10} for a in "XYZ" for b in "XYZ"}),
        (ONE, [{"basis": k, "counts": {"0": 60, "1": 40}, "label": "a"} for k in "XYZ"]),
        ("optical_homodyne", {"x": SHOTS["records"][:, 0], "phase (deg)": np.arange(300) / 2}),
    ],
)
def test_mappings(config, records):
    assert_same_answer(config, records)


def test_counts_of_outcomes_that_the_config_lacks():
    with pytest.raises(livetomo.LivetomoError, match="counts of QQ, which are no outcomes"):
        livetomo.fit("two_photon", sent(PAIRS | {"QQ": 1}))
    with pytest.raises(livetomo.LivetomoError, match="A count of RL is missing"):
        livetomo.fit("two_photon", sent(dict(list(PAIRS.items())[:-1])))


@pytest.mark.thorough
def test_xarray_objects_in_any_order():
    xarray = pytest.importorskip("xarray")
    traces = livetomo.simulate("heterodyne", 300, seed=1).reshape(3, 100, 47, 2)
    coords = {"label": list("abc"), "channel": ["I", "Q"], "time": 2e-7 * np.arange(47)}
    array = xarray.DataArray(traces, coords, ("label", "shot", "time", "channel"))
    turned = array.transpose("time", "channel", "label", "shot")[::-1, ::-1]
    for named in (array, turned, turned.to_dataset("channel")):
        batch = sent(named)
        np.testing.assert_array_equal(batch.records, traces.reshape(300, 47, 2))
        assert_same_answer("heterodyne", named)
    for dims in (None, ("shot", "point", "part")):  # whose names say little
        plain = xarray.DataArray(traces.reshape(300, 47, 2), dims=dims)
        plain.coords["label"] = plain.dims[0], BASES
        assert sent(plain).records.shape == (300, 47, 2)
    stepped = array.rename(label="delay").assign_coords(delay=("delay", [1, 2, 4], {"units": "us"}))
    with pytest.raises(livetomo.LivetomoError, match=r"(?s)--pool delay.*as_records"):
        sent(stepped)
    assert set(sent(stepped, sweep={"delay": "delay"}).sweep["delay (us)"]) == {1, 2, 4}
    assert sent(stepped, labels=np.repeat(list("abc"), 100)).labels[-1] == "c"
    assert livetomo.as_records(stepped, pool="delay").shape == (300, 47, 2)


@pytest.mark.thorough
def test_a_register_of_qiskit():
    """Its first qubit is 1, and its second is +x."""
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler

    circuit = qiskit.QuantumCircuit(2, metadata={"basis": "XZ"})
    circuit.rx(qiskit.circuit.Parameter("angle"), 0)
    circuit.measure_all()
    result = StatevectorSampler().run([(circuit, [np.pi])], shots=50).result()
    with pytest.raises(livetomo.LivetomoError, match="--basis-order qiskit"):
        sent(result)
    batch = sent(livetomo.as_records(result, basis_order="qiskit"))
    assert (batch.records.tolist(), set(batch.settings["basis"])) == ([[1, 0]] * 50, {"ZX"})
    for part in (result[0].data, result[0].data.meas):
        assert sent(part).records.tolist() == [[1, 0]] * 50
    assert sent(result, settings={"basis": "ZZ"}).settings["basis"][0] == "ZZ"
    swept = StatevectorSampler().run([(circuit, [[0], [np.pi]])], shots=2).result()
    found = livetomo.as_records(swept, basis_order="left", sweep={"angle": "parameters:0,3.14"})
    assert (found["records"][:, 0].tolist(), found["sweep.angle"][-1]) == ([0, 0, 1, 1], 3.14)


def test_qibolab_s_results_need_their_sequences_if_they_are_open():
    assert sent({uuid4(): BITS}).records.tolist() == BITS.tolist()
    for results in ({uuid4(): BITS, uuid4(): BITS}, {uuid4(): BITS.reshape(100, 3)}):
        with pytest.raises(livetomo.LivetomoError, match="from_qibolab"):
            sent(results)


def test_a_sender_loads_only_what_the_light_install_has():
    code = """
import json, sys

class Light:
    def find_spec(name, path, target=None):
        if path is None and name not in {*sys.stdlib_module_names, "livetomo", "numpy", "zmq"}:
            if not name.startswith(("_", "cython")):
                raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Light)
import livetomo
publisher = livetomo.Publisher("tcp://127.0.0.1:*")
publisher.send({"X": {"01": 5}})
publisher.send(livetomo.as_records({"I": [1, 2], "Q": [3, 4], "k": [0, 1]}, sweep={"k": "k"}))
try:
    livetomo.fit
except livetomo.LivetomoError as error:
    print(json.dumps([publisher.sent, str(error)]))
publisher.close(0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    count, message = json.loads(done.stdout)
    assert (count, "The light install only sends" in message) == (7, True)


def test_the_light_install_has_the_same_floors():
    whole, light = (
        set(tomllib.loads(path.read_text())["project"]["dependencies"])
        for path in (ROOT / "pyproject.toml", ROOT / "sender" / "pyproject.toml")
    )
    assert light == {each for each in whole if each.startswith(("numpy", "pyzmq"))}


def test_named_means_with_their_own_numbers_of_shots():
    means = {"basis": list("XYZ"), "p": [0.04, 0.5, 0.97]}
    batch = sent(means, shots=[100, 200, 300])
    assert (batch.records.tolist(), batch.settings["shots"].tolist()) == (
        means["p"],
        [100, 200, 300],
    )
    assert_same_answer(ONE, means, shots=[100, 200, 300])


@pytest.mark.thorough
@pytest.mark.parametrize(("values", "swept"), [(np.arange(300), []), (BITS, ["dummy (V)"])])
def test_a_settable_of_quantify_that_only_counts_is_no_sweep(values, swept):
    xarray = pytest.importorskip("xarray")
    gettables = {f"y{k}": ("dim_0", SHOTS["records"][:, k], {"name": "IQ"[k]}) for k in (0, 1)}
    dataset = xarray.Dataset(gettables, {"x0": ("dim_0", values, {"name": "dummy", "units": "V"})})
    assert list(sent(dataset).sweep) == swept


@pytest.mark.thorough
def test_a_sweep_that_is_passed_takes_the_place_of_the_result_s_own():
    xarray = pytest.importorskip("xarray")
    delays = np.repeat([1e-6, 2e-6, 4e-6], 100)
    settable = "dim_0", delays, {"name": "delay", "units": "s"}
    quantify = xarray.Dataset({"y0": ("dim_0", BITS)}, {"x0": settable})
    assert list(sent(quantify).sweep) == ["delay (s)"]
    for result in (quantify, {"records": BITS, "sweep.delay": delays}):
        batch = sent(result, sweep={"wait (us)": 1e6 * delays})
        assert {name: set(values) for name, values in batch.sweep.items()} == {
            "wait (us)": {1, 2, 4}
        }
        with pytest.raises(livetomo.LivetomoError, match="--pool"):  # one value would pool three
            sent(result, sweep={"power": 3})
