"""Each sort of record with each feature. The truth is always x of the first qubit."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import livetomo
from livetomo.core.batch import Batch
from livetomo.estimation.accumulator import Accumulator
from tests.support import PAULI, QUBIT, codes, live, message, statistical

ROTATIONS = {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si"}
READOUT = {
    "kind": "learned",
    "levels": ["e", "g"],
    "records": "real",
    "means": [1, 0],
    "noise": 0.3,
}
MISREAD = {"kind": "qubits", "misread": ["up", "up"]}
INPUTS = {"zero": "g", "one": "e", "plus": "+x", "right": "+y"}


@dataclass(frozen=True, eq=False)
class Sort:
    tables: dict
    count: int  # records that give x to about 0.03, in whole cycles of the settings
    uncertain: dict  # tables that give the apparatus an error
    moved: dict  # and that move it by that one standard deviation
    spoil: object  # from good records to some that the model cannot give
    alarm: str
    dimension: int = 2

    def config(self, *more, **tables):
        x = np.kron(PAULI[0], np.eye(self.dimension // 2))
        merged = {"observables": {"x": x}, "estimate": {"observables": ["x"]}}
        for each in (self.tables, *more, tables):
            for name, keys in each.items():
                merged[name] = merged.get(name, {}) | keys
        return livetomo.load_config(merged)


def with_records(change):
    def spoil(shots):
        spoilt = shots.copy()
        spoilt["records"] = change(shots)
        return spoilt

    return spoil


def stuck_bit(shots):
    return shots["records"] | (shots["basis"] == "ZZZ")[:, None] * np.uint8([1, 0, 0])


def error_of_the_first_mean(size):
    names = livetomo.load_config({"model": READOUT}).model.learner.learnt_parameters().names
    return [[size * (name == "means[0]") for name in names if name != "lead"]]


SORTS = {
    "signal": Sort(
        {"model": QUBIT},
        12_000,
        {"uncertainty": {"efficiency": 0.03}},
        {"model": {"efficiency": 0.27}},
        lambda records: 1.05 * records,
        "noise-level",
    ),
    "learnt readout": Sort(
        {"model": READOUT, "readout": {"rotations": ROTATIONS}},
        4800,
        {"model": {"errors": error_of_the_first_mean(0.03)}},
        {"model": {"means": [1.03, 0]}},
        with_records(lambda shots: shots["records"] + 0.3),
        "model-mismatch",
    ),
    "counts": Sort(
        {"model": MISREAD | {"qubits": 1, "shots": 10}, "parameters": {"up": 0.05}},
        360,
        {"uncertainty": {"up": 0.02}},
        {"parameters": {"up": 0.07}},
        with_records(lambda shots: [10, 0]),
        "model-mismatch",
    ),
    "register": Sort(
        {"model": MISREAD | {"qubits": 3}, "parameters": {"up": 0.05}},
        27 * 200,
        {"uncertainty": {"up": 0.02}},
        {"parameters": {"up": 0.07}},
        with_records(stuck_bit),
        "model-mismatch",
        dimension=8,
    ),
}


@pytest.fixture(params=SORTS)
def sort(request):
    return SORTS[request.param]


@cache
def shots_of(sort, x, seed=0):
    state = np.kron(np.eye(2) + x * PAULI[0], np.eye(sort.dimension // 2)) / sort.dimension
    return livetomo.simulate(
        sort.config(), sort.count, state=state, seed=round(100 + 50 * x) + seed
    )


def assert_finds(estimate, truth, name="x", widest=0.25):
    """Within four sigmas, in a tube that is narrow enough to mean something."""
    tube = estimate.observables[name]
    assert (np.abs(tube.value - truth) <= tube.high - tube.low).all(), tube
    assert (tube.high - tube.low < widest).all(), tube


def alarms(estimate):
    return {alarm.code for alarm in estimate.alarms}


def tomograph_of(config, *parts):
    """Each part is records, or records with the keywords that go with them."""
    tomograph = livetomo.Tomograph(config)
    for part in parts:
        records, keywords = part if isinstance(part, tuple) else (part, {})
        tomograph.add(records, **keywords)
    return tomograph


def test_labels(sort):
    parts = (
        shots_of(sort, 0.3),
        (shots_of(sort, 0.6), {"labels": "a"}),
        (shots_of(sort, -0.6), {"labels": "b"}),
    )
    estimate = tomograph_of(sort.config(), *parts).estimate()
    assert (list(estimate.labels), estimate.records) == (["a", "b"], 3 * sort.count)
    assert not codes(estimate)
    assert_finds(estimate.labels["a"], 0.6)
    assert_finds(estimate.labels["b"], -0.6)
    assert_finds(estimate, 0.1)


def test_sweeps(sort):
    truth = [-0.6, 0.3, 0.6]
    parts = [(shots_of(sort, x), {"sweep": {"amplitude": x}, "labels": "a"}) for x in truth[::-1]]
    estimate = tomograph_of(sort.config(), *parts).estimate()
    assert not codes(estimate)
    for sweep in (estimate.sweep, estimate.labels["a"].sweep):
        assert sweep.axes["amplitude"].tolist() == truth
        assert_finds(sweep, truth)


def test_what_has_no_meaning_in_a_sweep_is_refused_by_name(sort):
    config = sort.config(stop={"claim": "x > 0"}, estimate={"window": 100})
    estimate = live(config, shots_of(sort, 0.6), sweep={"amplitude": 1})
    assert (estimate.verdict, estimate.window) == ("undecided", None)
    assert "A claim is about one state" in message(estimate, "sweep")
    assert "estimate.window has no effect" in message(estimate, "sweep")


def through_a_turn(sort, angle):
    """Return shots of the inputs after rz(angle), and that gate's fidelity to the identity."""
    config = sort.config(process={"inputs": INPUTS}, simulate={"gate": f"rz({angle})"})
    shots = livetomo.simulate(config, 4 * sort.count, seed=round(10 * angle))
    return shots, (1 + 2 * np.cos(angle / 2) ** 2) / 3


def test_gates(sort):
    if sort.dimension > 4:
        with pytest.raises(livetomo.LivetomoError, match="process is for one or two qubits"):
            sort.config(process={"inputs": INPUTS})
        return
    near, good = through_a_turn(sort, 0.5)
    far, bad = through_a_turn(sort, 2.0)
    config = sort.config(
        process={"inputs": INPUTS},
        estimate={"window": sort.count},
        stop={"claim": "gate_fidelity > 0.6"},
    )
    estimate = live(config, near)
    assert_finds(estimate.process, good, "gate_fidelity")
    assert (estimate.verdict, codes(estimate)) == ("accepted", {"preparation"})

    drifted = tomograph_of(config, near, far).estimate()
    assert_finds(drifted.window.process, bad, "gate_fidelity")
    assert (drifted.verdict, alarms(drifted)) == ("undecided", {"drift"})

    parts = (near, {"sweep": {"angle": 0.5}}), (far, {"sweep": {"angle": 2.0}})
    swept = tomograph_of(config, *parts).estimate()
    assert_finds(swept.sweep, [good, bad], "gate_fidelity")
    assert (swept.verdict, alarms(swept)) == ("undecided", set())
    assert repr(swept).splitlines()[1].split() == ["angle", "process_fidelity", "gate_fidelity"]


def test_a_sliding_window(sort):
    config = sort.config(estimate={"window": sort.count})
    tomograph = tomograph_of(config, shots_of(sort, -0.6))
    assert_finds(tomograph.estimate().window, -0.6)
    for part in np.array_split(shots_of(sort, 0.6), 7):
        tomograph.add(part)
    estimate = tomograph.estimate()
    assert_finds(estimate, 0.0)
    alone = live(config, shots_of(sort, 0.6)).observables["x"]
    latest = estimate.window.observables["x"]
    np.testing.assert_allclose(statistical(latest), statistical(alone), atol=2e-3)
    assert (latest.low, latest.high) == (latest.statistical_low, latest.statistical_high)
    assert (estimate.window.records, alarms(estimate)) == (sort.count, {"drift"})


@pytest.mark.parametrize("keywords", [{}, {"labels": "a"}, {"sweep": {"amplitude": 1}}], ids=str)
def test_calibration_errors(sort, keywords):
    def tube_by(*tables):
        estimate = live(sort.config(*tables), shots_of(sort, 0.6), **keywords)
        return (estimate.sweep or estimate.labels.get("a", estimate)).observables["x"]

    plain = tube_by()
    widened = tube_by(sort.uncertain)
    moved = tube_by(sort.moved)
    systematic = np.sqrt((widened.high - widened.low) ** 2 - (plain.high - plain.low) ** 2) / 3.92
    assert systematic == pytest.approx(abs(moved.value - plain.value), rel=0.2)
    np.testing.assert_allclose(widened.statistical_low, plain.statistical_low)


@pytest.mark.parametrize("stray", [None, {"labels": "a"}, {"sweep": {"amplitude": 1}}], ids=str)
@pytest.mark.parametrize("fault", ["model", "drift"])
def test_alarms_stand_whatever_comes_later(sort, fault, stray):
    good = shots_of(sort, 0.6)
    parts = [sort.spoil(good)] if fault == "model" else [good, shots_of(sort, 0.0)]
    if stray:
        parts.append((good[:1], stray))
    estimate = tomograph_of(sort.config(stop={"claim": "x > -0.9"}), *parts).estimate()
    assert (sort.alarm if fault == "model" else "drift") in alarms(estimate)
    assert estimate.verdict == "undecided"


@pytest.mark.parametrize("order", [1, -1])
def test_alarms_stand_when_workers_share_the_records(sort, order):
    config = sort.config()
    batches = [Batch.of(shots_of(sort, 0.6)), Batch.of(shots_of(sort, 0.0))]
    batches.append(Batch.of(shots_of(sort, -0.6), labels="a"))
    whole = Accumulator(config)
    for batch in batches[::order]:
        worker = Accumulator(config)
        worker.add(batch)
        whole.absorb(worker.export())
    estimate = whole.estimate()
    assert message(estimate, "drift").startswith("Records without a label: The state changed")
    assert (estimate.records, list(estimate.labels)) == (3 * sort.count, ["a"])
    assert_finds(estimate.labels["a"], -0.6)


@pytest.mark.parametrize(
    ("goal", "verdict"),
    [
        ({"claim": "x > 0.3", "label": "a"}, "accepted"),
        ({"claim": "x > 0.3"}, "rejected"),
        ({"claim": "x > 0.6", "label": "a"}, "undecided"),
        ({"half_width": 0.15, "label": "b"}, "reached"),
        ({"half_width": 0.01}, "undecided"),
        ({"half_width": 0.15, "label": "c"}, "undecided"),
    ],
    ids=str,
)
def test_goals(sort, goal, verdict):
    parts = (shots_of(sort, 0.6), {"labels": "a"}), (shots_of(sort, -0.6), {"labels": "b"})
    assert tomograph_of(sort.config(stop=goal), *parts).estimate().verdict == verdict


def test_a_misfit_of_a_register_is_weighed_against_its_tube():
    """The bit that sticks now and then could move x by a few of its statistical half-widths."""
    sort = SORTS["register"]
    shots = np.concatenate([shots_of(sort, 0.6, seed) for seed in range(8)])
    shots[: len(shots) // 3] = sort.spoil(shots[: len(shots) // 3])
    shots = np.random.default_rng(0).permutation(shots)
    assert "This could move x by about" in message(live(sort.config(), shots), "model-mismatch")


@pytest.mark.parametrize(
    "model",
    [
        READOUT,
        {"kind": "qubits", "qubits": 2, "readouts": [{"model": READOUT}] * 2},
        {"kind": "quadrature", "max_photons": 3},
    ],
    ids=lambda model: model["kind"],
)
def test_clipping_is_seen_in_every_analog_kind(model):
    shots = Batch.of(livetomo.simulate({"model": model}, 3000, state="mixed", seed=1))

    def causes(records):
        estimate = live({"model": model}, records, settings=shots.settings)
        stored = livetomo.Estimate.from_dict(estimate.to_dict())
        return {alarm.cause for alarm in stored.alarms if alarm.code == "noise-level"}

    assert causes(shots.records) == set()
    assert "clipping" in causes(np.maximum(shots.records, -0.3))
