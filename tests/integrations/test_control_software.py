"""Real QCoDeS and bluesky, each measuring until the tube is narrow enough."""

import time
from pathlib import Path

import numpy as np
import pytest

from livetomo import Client, Publisher
from livetomo.simulation.simulator import Simulator
from tests.support import QUBIT_TOML, STATE, qubit

pytestmark = pytest.mark.filterwarnings("ignore")  # theirs, not ours


@pytest.fixture
def publisher(spawn):
    Path("qubit.toml").write_text(QUBIT_TOML)
    with Publisher("*") as publisher:
        spawn("log", "qubit.toml", "--connect", publisher.address, "--out", "run")
        yield publisher


@pytest.mark.thorough
def test_a_qcodes_measurement(publisher):
    qcodes = pytest.importorskip("qcodes")
    from qcodes.dataset import (
        Measurement,
        initialise_or_create_database_at,
        load_or_create_experiment,
    )

    from livetomo.integrations.qcodes import LivetomoInstrument, PublishedRecords

    initialise_or_create_database_at("lab.db")
    simulator = Simulator(qubit(), STATE, seed=1)
    traces = qcodes.parameters.Parameter("traces", get_cmd=lambda: simulator.simulate(1000).records)
    sent = PublishedRecords("sent", traces, publisher)
    tomo = LivetomoInstrument("tomo", "run", publisher=publisher, timeout=120)
    try:
        assert (
            tomo.records(),
            qcodes.Station(tomo, sent).snapshot(update=True) and publisher.sent,
        ) == (0, 0)
        measurement = Measurement(load_or_create_experiment("tomography", "qubit"))
        measurement.register_parameter(sent).register_parameter(tomo.x, setpoints=[sent])
        with measurement.run() as saver:
            while tomo.x_half_width() > 0.07:
                saver.add_result((sent, sent()), (tomo.x, tomo.x()))
        stored = saver.dataset.get_parameter_data()["tomo_x"]
        assert 8000 <= stored["sent"][-1] == tomo.records() <= 11_000
        assert abs(stored["tomo_x"][-1] - STATE[0]) < 4 * tomo.x_sigma()
        tomo.begin_new_estimate()
        sent()
        assert tomo.records() == 1000
    finally:
        tomo.close()


@pytest.mark.thorough
def test_dond_with_threads_stores_each_point_s_own_estimate(publisher):
    qcodes = pytest.importorskip("qcodes")
    from qcodes import dataset

    from livetomo.integrations.qcodes import LivetomoInstrument, PublishedRecords

    def acquire():
        time.sleep(0.05)
        return simulator.simulate(100).records

    dataset.initialise_or_create_database_at("lab.db")
    simulator, sent = (
        Simulator(qubit(), STATE, seed=1),
        PublishedRecords("sent", acquire, publisher),
    )
    both = [LivetomoInstrument(name, "run", publisher=publisher, timeout=120) for name in "ab"]
    try:
        found, *_ = dataset.dond(
            dataset.LinSweep(qcodes.parameters.ManualParameter("knob"), 0, 1, 4),
            sent,
            *(each.records for each in both),
            exp=dataset.load_or_create_experiment("sweep", "qubit"),
            use_threads=True,
        )
    finally:
        for each in both:
            each.close()
    for name in ("a_records", "b_records"):
        assert found.get_parameter_data()[name][name].tolist() == [100, 200, 300, 400]


@pytest.mark.thorough
def test_a_bluesky_plan(publisher):
    bluesky = pytest.importorskip("bluesky")
    from livetomo.integrations.bluesky import LivetomoDevice, PublishCallback, measure_until

    simulator = Simulator(qubit(), STATE, seed=2)

    class Digitiser:
        name, parent = "digitiser", None

        def describe(self):
            return {"traces": {"source": "simulated", "dtype": "array", "shape": [1000, 47, 2]}}

        def read(self):
            return {"traces": {"value": simulator.simulate(1000).records, "timestamp": time.time()}}

    engine, events = bluesky.RunEngine(call_returns_result=True), []
    engine.subscribe(PublishCallback(publisher, "traces"))
    engine.subscribe(lambda name, doc: events.append(doc["data"]), "event")
    device = LivetomoDevice("run", publisher=publisher, timeout=120)
    assert engine(measure_until([Digitiser()], device, {"y": 0.07})).plan_result is True
    last, before = events[-1], events[-3]
    assert last["livetomo_y_half_width"] <= 0.07 < before["livetomo_y_half_width"]
    assert last["livetomo_records"] == publisher.sent
    assert abs(last["livetomo_y"] - STATE[1]) < 4 * last["livetomo_y_sigma"]
    assert (
        engine(measure_until([Digitiser()], device, {"y": 0.001}, max_batches=1)).plan_result
        is False
    )
    publisher.send(1.1 * simulator.simulate(5000).records)
    assert engine(measure_until([Digitiser()], device, {"y": 0.5})).plan_result is False
    device.close()


def turned(angle):
    return Simulator(qubit(), (np.cos(angle), np.sin(angle), 0), seed=3).simulate(4000).records


def assert_swept(publisher, name, readings):
    with Client("run", timeout=120) as client:
        sweep = client.estimate(after=publisher).sweep
    x = sweep.observables["x"]
    assert sweep.axes[name].tolist() == [0, 1.5, 3]
    assert (np.abs(x.value - np.cos(sweep.axes[name])) < x.high - x.low).all()
    np.testing.assert_allclose(readings, x.value)
    return sweep


@pytest.mark.thorough
def test_a_qcodes_sweep(publisher):
    qcodes = pytest.importorskip("qcodes")
    from qcodes import dataset

    from livetomo.integrations.qcodes import LivetomoInstrument, PublishedRecords

    dataset.initialise_or_create_database_at("lab.db")
    angle = qcodes.parameters.ManualParameter("angle", unit="rad")
    sent = PublishedRecords("sent", lambda: turned(angle()), publisher, sweep=[angle])
    tomo = LivetomoInstrument("tomo", "run", publisher=publisher, timeout=120)
    try:
        experiment = dataset.load_or_create_experiment("sweep", "qubit")
        found, *_ = dataset.dond(dataset.LinSweep(angle, 0, 3, 3), sent, tomo.x, exp=experiment)
    finally:
        tomo.close()
    readings = found.get_parameter_data()["tomo_x"]["tomo_x"]
    assert assert_swept(publisher, "angle", readings).units == {"angle": "rad"}


@pytest.mark.thorough
def test_a_bluesky_sweep(publisher):
    bluesky = pytest.importorskip("bluesky")
    from bluesky import plan_stubs, preprocessors

    from livetomo.integrations.bluesky import LivetomoDevice, PublishCallback

    class Digitiser:
        name, parent, angle = "digitiser", None, 0.0

        def describe(self):
            traces = {"source": "simulated", "dtype": "array", "shape": [4000, 47, 2]}
            return {"traces": traces, "motor": traces | {"dtype": "number", "shape": []}}

        def read(self):
            values = {"traces": turned(self.angle), "motor": self.angle}
            return {key: {"value": v, "timestamp": time.time()} for key, v in values.items()}

    @preprocessors.run_decorator()
    def scan():
        for digitiser.angle in (0.0, 1.5, 3.0):
            yield from plan_stubs.trigger_and_read([digitiser])
            readings.append((yield from plan_stubs.read(device))["livetomo_x"]["value"])

    engine, digitiser, readings = bluesky.RunEngine(), Digitiser(), []
    engine.subscribe(PublishCallback(publisher, "traces", sweep={"angle": "motor"}))
    device = LivetomoDevice("run", publisher=publisher, timeout=120)
    engine(scan())
    device.close()
    assert_swept(publisher, "angle", readings)


@pytest.mark.thorough
def test_swept_parameters_that_share_their_short_name():
    qcodes = pytest.importorskip("qcodes")
    from livetomo.integrations.qcodes import PublishedRecords
    from tests.stream.test_sending import arrival

    drives = [qcodes.instrument.Instrument(name) for name in ("a", "b")]
    try:
        for drive, value in zip(drives, (0.1, 0.7), strict=True):
            drive.add_parameter("amplitude", unit="V", set_cmd=None, initial_value=value)
        swept = [drive.amplitude for drive in drives]
        batch = arrival(lambda to: PublishedRecords("sent", lambda: [[1, 2]], to, sweep=swept)())
    finally:
        for drive in drives:
            drive.close()
    found = {name: values[0] for name, values in batch.sweep.items()}
    assert found == {"a_amplitude (V)": 0.1, "b_amplitude (V)": 0.7}
