"""Means of many shots, against the shots themselves and against cases solved by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import zmq

import livetomo
from tests.apparatus.drifting import REFERENCES, Blobs, Fluorescence, Ion, Traces
from tests.support import codes, deviations, distance, frames, live, message, statistical, variant
from tests.tiers import tiered
from tests.validation.averages import STATE, calibrated_on_means, in_three_bases, mean_traces

TRUTH = dict(zip("xyz", STATE, strict=True))


def register(qubits):
    return {"model": {"kind": "qubits", "qubits": qubits}}


def cavity(**keys):
    model = {"kind": "wigner", "max_photons": 4, "interaction": "1 us"}
    ground = np.eye(keys.get("max_photons", 4) + 1)[0].tolist()
    observables = {"observables": {"p0": {"ket": ground}}, "estimate": {"observables": ["n", "p0"]}}
    return {"model": model | keys, **observables}


def coherent_parities(side=15, reach=1.8):
    """Return displacements, and the parity after each, of a coherent state with n = 0.49."""
    axis = np.linspace(-reach, reach, side)
    alphas = (axis + 1j * axis[:, None]).ravel()
    return alphas, np.exp(-2 * np.abs(alphas + 0.7) ** 2)


def test_means_of_bits_are_their_counts():
    ones = np.array([200, 650, 25])
    shots = np.array([1000, 1000, 100])
    settings = {"basis": [*"XYZ"]}
    counts = live(register(1), np.array([shots - ones, ones]).T, settings=settings)
    frequencies = np.array([shots - ones, ones]).T / shots[:, None]
    for means in (ones / shots, (ones / shots)[:, None], frequencies):
        estimate = live(register(1), means, shots=shots, settings=settings)
        assert estimate.records == 3
        for name, tube in counts.observables.items():
            np.testing.assert_allclose(estimate.observables[name], tube, atol=1e-9)


def test_means_outside_the_sphere_are_a_mismatch():
    estimate = live(register(1), np.full(3, 0.05), shots=1000, settings={"basis": [*"XYZ"]})
    assert [alarm.code for alarm in estimate.alarms] == ["model-mismatch"]


def test_the_means_of_two_bits_say_nothing_of_their_correlation():
    config = register(2) | {"estimate": {"observables": ["ZI", "IZ", "ZZ"]}}
    tubes = live(config, [[0.2, 0.7]], shots=1000, settings={"basis": "ZZ"}).observables
    assert (tubes["ZI"].value, tubes["IZ"].value) == (pytest.approx([0.6]), pytest.approx([-0.4]))
    assert tubes["ZI"].sigma == pytest.approx([2 * (0.2 * 0.8 / 1000) ** 0.5], rel=1e-3)
    assert np.isnan(tubes["ZZ"].value)


@pytest.mark.parametrize("photons", tiered([4, 20], quick=[0]))
def test_mean_parities_are_their_shots(photons):
    alphas, parities = coherent_parities()
    odd = np.random.default_rng(1).random((200, len(alphas))) < (1 - parities) / 2
    config = cavity(max_photons=photons)
    shots = livetomo.fit(config, odd.ravel(), settings={"displacement": np.tile(alphas, 200)})
    for keys, means in (({}, odd.mean(axis=0)), ({"full_scale": 0.5}, 0.5 - odd.mean(axis=0))):
        config = cavity(max_photons=photons, **keys)
        estimate = livetomo.fit(config, means, shots=200, settings={"displacement": alphas})
        assert (distance(estimate, shots) < 0.2, estimate.alarms) == (True, [])


def test_the_final_outcome_alone_is_a_bit_too():
    model = {"kind": "diffusive", "dt": "100 ns", "samples": 10}
    model |= {"jumps": ["sqrt(1 MHz) * sm"], "efficiencies": [0]}
    config = {"model": model, "readout": {"final": ["proj(excited)", "proj(ground)"]}}
    z = live(config, [1 - 0.8 / np.e], shots=10_000).observables["z"]
    assert z.value == pytest.approx([0.6], abs=1e-3)


@pytest.mark.parametrize("z", [0.0, 0.9])
def test_a_mean_point_has_the_variance_of_noise_and_of_projection(z):
    """In units of z, the noise of blobs 4 widths apart is 1/2."""
    config = {"model": Blobs.config()["model"] | {"transition_e_g": 0.0}}
    mean = Blobs.centres @ [(1 + z) / 2, (1 - z) / 2]
    tube = live(config, [mean], shots=10_000).observables["z"]
    assert tube.value == pytest.approx([z], abs=1e-4)
    assert tube.sigma == pytest.approx([(0.25 + 1 - z**2) ** 0.5 / 100], rel=0.03)


def test_mean_traces_tell_nearly_as_much_of_x_and_y_as_the_shots():
    traces, means = mean_traces(np.random.default_rng(2), STATE, 1000, 40)
    config = Fluorescence.config(estimate={"start_times": ["0 us", "2 us"]})
    shots = live(config, traces).observables
    estimate = live(config, means, shots=1000)
    for name in "xy":
        ours, theirs = statistical(estimate.observables[name]), statistical(shots[name])
        ratios = (ours[3] - ours[2]) / (theirs[3] - theirs[2])
        assert ((ratios > 1) & (ratios < 1.25)).all()
        assert (np.abs(ours[0] - theirs[0]) < 2 * theirs[1]).all()
    assert (np.isnan(estimate.observables["z"].value).all(), estimate.alarms) == (True, [])


@pytest.mark.thorough
@pytest.mark.parametrize("preset", ["amplified", "driven", "transmon", "quantum_dot"])
def test_the_mean_record_is_that_of_the_simulator(preset):
    config = variant(preset, readout={}, estimate={}, simulate={})
    records = livetomo.simulate(config, 60_000, state=tuple(STATE), seed=3)
    estimate = live(config, records.reshape(60, 1000, *records.shape[1:]).mean(axis=1), shots=1000)
    found = deviations(estimate, TRUTH | {"high": 0.75})
    assert (np.nanmax(found) < 4, estimate.alarms) == (True, [])


def test_mean_photon_counts():
    means, settings = in_three_bases(np.random.default_rng(4), Ion, STATE, 5000, 2)
    assert deviations(live(Ion.config(), means, settings=settings, shots=5000), TRUTH).max() < 4


def test_means_and_shots_add_up_in_any_batches_and_under_labels():
    rng = np.random.default_rng(5)
    means, settings = in_three_bases(rng, Blobs, STATE, 100, 30)
    shots, of_shots = in_three_bases(rng, Blobs, STATE, 1, 3000)
    config = Blobs.config(estimate={"window": 200}, apparatus={"follow": ["gain"]})
    tomographs = [livetomo.Tomograph(config) for _ in range(2)]
    for tomograph, size in zip(tomographs, (90, 7), strict=True):
        tomograph.add(shots, settings=of_shots, labels="shots")
        for first in range(0, 90, size):
            rows = slice(first, first + size)
            own = {"rotation": settings["rotation"][rows]}
            tomograph.add(means[rows], settings=own, shots=100, labels="means")
    whole, parted = (tomograph.estimate() for tomograph in tomographs)
    assert (distance(whole, parted) < 1e-6, whole.records, whole.alarms) == (True, 9090, [])
    assert deviations(whole, TRUTH).max() < 4
    information = sum(part.observables["y"].sigma ** -2 for part in whole.labels.values())
    assert whole.observables["y"].sigma ** -2 == pytest.approx(information, rel=0.02)
    assert "single shots only" in message(whole, "averages")


def test_a_gate_from_means():
    config = livetomo.load_config("gate")
    shots = livetomo.simulate(config, 24_000, seed=6)
    cells = shots.reshape(-1, 12)
    means = cells["records"].mean(axis=0)
    first = cells[0]
    estimate = live(
        config, means, labels=first["labels"], settings={"rotation": first["rotation"]}, shots=2000
    )
    assert distance(estimate.process, live(config, shots).process) < 2


def test_an_error_of_the_gain_is_in_the_tube():
    """The point's z is 2 (x / gain - g) / (e - g) - 1."""
    model = {
        "kind": "learned",
        "levels": ["e", "g"],
        "records": "real",
        "means": [3, 1],
        "noise": 0.4,
    }
    estimate = live({"model": model, "uncertainty": {"gain": 0.01}}, [2.5], shots=1e8)
    z = estimate.observables["z"]
    assert z.high - z.value == pytest.approx([1.96 * 0.025], rel=0.03)


@pytest.mark.parametrize(("move", "said"), [(0.5j, "aside"), (3, "beyond")])
def test_means_of_a_readout_that_has_moved_are_an_alarm(move, said):
    means, settings = in_three_bases(np.random.default_rng(7), Blobs, STATE, 1000, 5)
    axis = (Blobs.centres[0] - Blobs.centres[1]) / 4
    estimate = live(Blobs.config(), means + move * axis, settings=settings, shots=1000)
    assert said in estimate.alarms[0].message


@pytest.mark.parametrize("batches", [1, 100])
def test_an_unknown_number_of_shots_is_estimated(batches):
    rng = np.random.default_rng(8)
    x = np.sort(rng.uniform(0, 10, 400))
    means = rng.binomial(300, 0.5 + 0.45 * np.cos(6 * x)) / 300
    tomograph = livetomo.Tomograph(register(1))
    for rows in np.array_split(np.arange(400), batches):
        tomograph.add(means[rows], shots="unknown", settings={"basis": "Z"}, sweep={"x": x[rows]})
        estimate = tomograph.estimate()
        assert estimate.records + estimate.rejected == rows[-1] + 1
    found = float(message(estimate, "averages").partition("about ")[2].split()[0])
    assert (220 < found < 380, estimate.records) == (True, 400)


def test_means_whose_noise_does_not_show_wait():
    estimate = live(register(1), [0.2, 0.3, 0.4], shots="unknown", settings={"basis": [*"XYZ"]})
    assert (estimate.records, estimate.rejected) == (0, 3)
    assert "Give the number" in message(estimate, "rejected")


def test_a_probability_may_pass_its_range_by_its_noise_only():
    estimate = live(register(1), [-0.01, 1.3, 40], shots=1000, settings={"basis": "Z"})
    assert (estimate.records, estimate.rejected) == (1, 2)
    assert "between 0 and 1" in message(estimate, "rejected")


def test_means_that_are_given_as_shots_are_named():
    rng = np.random.default_rng(9)
    points, settings = in_three_bases(rng, Blobs, STATE, 200, 100)
    alphas, parities = coherent_parities()
    for estimate in (
        live(Blobs.config(), points, settings=settings),
        live(Fluorescence.config(), mean_traces(rng, STATE, 50, 200)[1]),
        live(register(1), [[0.3]], settings={"basis": "Z"}),
        live(cavity(), (1 - parities) / 2, settings={"displacement": alphas}),
    ):
        assert any("shots=N, or --shots N" in text for _, text in estimate.warnings)


@pytest.mark.parametrize(
    ("config", "records", "keywords", "said"),
    [
        ("iq", np.zeros((1, 2)), {"shots": 0}, "from 1 on"),
        ("iq", np.zeros((1, 2)), {"shots": "many"}, "from 1 on"),
        ("iq", np.zeros((3, 2)), {"shots": [5, 5]}, "one for each"),
        ("optical_homodyne", np.zeros((1, 2)), {"shots": 5}, "Send single shots"),
        (register(3), np.zeros((1, 3)), {"shots": 5, "settings": {"basis": "ZZZ"}}, "the counts"),
        (register(1), [[30, 70]], {"shots": 100, "settings": {"basis": "Z"}}, "leave out shots"),
    ],
)
def test_what_cannot_be_a_mean_is_refused(config, records, keywords, said):
    with pytest.raises(livetomo.LivetomoError, match=said):
        live(config, records, **keywords)


@pytest.mark.parametrize("apparatus", tiered([Blobs, Traces], [0]))
def test_a_readout_is_learnt_from_means(apparatus):
    rng = np.random.default_rng(10)
    calibrated_on_means(rng, apparatus, 500).write_config("learnt.toml")
    means, settings = in_three_bases(rng, apparatus, STATE, 500, 40)
    estimate = live("learnt.toml", means, settings=settings, shots=500)
    assert (deviations(estimate, TRUTH).max() < 4, estimate.alarms) == (True, [])
    assert estimate.budget["z"].calibration > 0.3 * estimate.budget["z"].shot_noise


@pytest.mark.parametrize(
    ("labels", "said"),
    [("eg", "Repeat the references"), ("eeeeee", "none is of g"), ("eegg" * 5, "hardly")],
)
def test_too_little_to_learn_from(labels, said):
    means = np.random.default_rng(11).normal(size=(len(labels), 2))
    with pytest.raises(livetomo.LivetomoError, match=said):
        livetomo.calibrate(Blobs.bare, means, labels=[*labels], shots=100)


def test_named_parameters_are_fitted_to_mean_traces():
    rng = np.random.default_rng(12)
    means = [
        2.5 * mean_traces(rng, bloch, 20_000, 1)[1][0] + 0.3 for bloch in ((1, 0, 0), (0, 0, -1))
    ]
    config = Fluorescence.config()
    config["model"]["t1"] = "3 us"
    known = {"plus": "+x", "g": REFERENCES["g"]}
    found = livetomo.calibrate(
        config, means, "gain,offset,t1", state=known, labels=[*known], shots=20_000
    )
    gain = livetomo.load_config(config).tables["signal"]["gain"]
    errors = found.values - [2.5 * np.ravel(gain)[0], 0.3, 0.3, 4.15e-6]
    sigmas = np.sqrt(np.diag(found.covariance))
    assert (np.abs(errors) < 4 * sigmas).all()
    assert sigmas[-1] < 0.5e-6


@pytest.mark.thorough
def test_a_free_contrast_is_known_from_a_wide_map_and_not_from_a_narrow_one():
    rng = np.random.default_rng(13)
    widths = []
    for reach in (2.4, 0.9):
        alphas, parities = coherent_parities(31, reach)
        means = rng.binomial(2000, (1 - 0.8 * parities) / 2) / 2000
        keywords = {"shots": 2000, "settings": {"displacement": alphas}}
        found = livetomo.calibrate(cavity(contrast=0.9), means, "contrast", **keywords)
        p0 = livetomo.fit(found.config, means, **keywords).observables["p0"]
        assert abs(found.values[0] - 0.8) < 4 * found.covariance[0, 0] ** 0.5
        assert p0.low < np.exp(-0.49) < p0.high
        widths.append(p0.high - p0.low)
    assert widths[1] > 3 * widths[0]


def test_means_over_the_wire_and_from_the_stored_run(spawn):
    means, settings = in_three_bases(np.random.default_rng(14), Blobs, STATE, 100, 8)
    means = means.view(float).reshape(-1, 2)
    tables = json.loads(json.dumps(Blobs.config()))
    Path("blobs.toml").write_text(tomlkit.dumps(tables))
    with (
        livetomo.Publisher("*") as publisher,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as bare,
    ):
        port = bare.bind_to_random_port("tcp://127.0.0.1")
        addresses = "--connect", publisher.address, "--connect", port
        logger = spawn("log", "blobs.toml", *addresses, "--out", "run", "--records", 24, "--json")
        publisher.send(
            means[:12], settings={"rotation": settings["rotation"][:12]}, shots=[100] * 12
        )
        assert bare.poll(120_000)
        bare.send_multipart(
            frames(means[12:], 0, settings={"rotation": settings["rotation"][12:]}, shots=100)
        )
        assert logger.wait(200) == 0, logger.errors()
    expected = live(Blobs.config(), means, settings=settings, shots=100)
    logged = livetomo.Estimate.from_dict(json.loads(logger.output()))
    assert (distance(logged, expected) < 1e-3, codes(logged)) == (True, set())
    np.save("means.npy", livetomo.read_records("blobs.toml", "run"))
    again = livetomo.read_records("blobs.toml", "means.npy")
    assert distance(livetomo.fit("blobs.toml", again), expected) < 1e-3
