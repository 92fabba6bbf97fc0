"""Pulses as a lab writes them, against a qubit that is simulated in the lab's basis (g, e)."""

import numpy as np
import pytest

import livetomo
from tests.stacks.rigs import physics
from tests.support import deviations, run

LAB = {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si"}
X, Y, Z = physics.BLOCH


def points(levels, **readout):
    blobs = dict(zip("ge", physics.BLOBS, strict=True))
    means = [[blobs[level].real, blobs[level].imag] for level in levels]
    model = {"kind": "learned", "levels": list(levels), "records": "iq"}
    return {"model": model | {"means": means, "noise": physics.NOISE}, "readout": readout}


def shots(ket=physics.KET, count=3000):
    unitaries = [physics.pulse(*each) for each in physics.PULSES.values()]
    return physics.points(unitaries, count, ket).ravel(), np.resize(list(LAB), 3 * count)


@pytest.mark.parametrize(("levels", "sign"), [("ge", 1), ("eg", -1)])
def test_x_is_the_lab_s_in_either_order_of_levels(levels, sign):
    records, pulses = shots()
    config = points(levels, rotations=LAB, pulse_basis=["g", "e"])
    estimate = livetomo.fit(config, records, settings={"rotation": pulses})
    assert deviations(estimate, {"x": X, "y": sign * Y, "z": sign * Z}).max() < 4


def test_a_register_whose_readouts_begin_with_e():
    records, pulses = shots()
    model = {"kind": "qubits", "qubits": 1, "readouts": [points("eg")]}
    config = {"model": model, "readout": {"pulse_basis": ["g", "e"]}}
    estimate = livetomo.fit(config, records[:, None], settings={"basis": pulses})
    assert deviations(estimate, {"x": X, "y": -Y, "z": -Z}).max() < 4


def meanings(config):
    return livetomo.load_config(config).model.meanings


def test_meanings_in_words():
    assert meanings(points("eg", rotations=LAB))[0] == "After x, e means +x."
    lab = {"pulse_basis": ["g", "e"]}
    assert meanings(points("eg", rotations=LAB, **lab))[0] == "After x, e means -x."
    tilted = points("eg", rotations={"t": "ry(-pi/4)"})
    assert meanings(tilted) == ["After t, e means the Bloch vector (0.71, 0.00, 0.71)."]
    qutrit = {"model": {"kind": "learned", "levels": list("fge")}}
    qutrit["readout"] = {"rotations": {"a": "rx(pi/2)"}, "pulse_basis": ["e", "f"]}
    assert meanings(qutrit) == ["After a, f means 0.71 f + 0.71i e."]
    weak = livetomo.load_config("weak").tables
    weak = weak | {"readout": weak["readout"] | lab}
    assert meanings(weak)[0] == "After the final rotation x, e means -x."
    assert meanings("two_qubit")[1] == "After xy, the first level means +x and +y."
    assert "In the basis Y, 0 means +y." in run("check", "ghz").stdout


def test_a_gate_s_target_is_a_pulse_too():
    config = points("eg", rotations=LAB, pulse_basis=["g", "e"])
    config["process"] = {"inputs": {"g": "g"}, "target": "ry(pi/2)"}
    target = livetomo.load_config(config).gate.target
    np.testing.assert_allclose(target @ [0, 1], [0.5**0.5] * 2)  # from g to +x, as in the lab


@pytest.mark.parametrize(
    ("basis", "cause"), [(["g", "f"], "levels e, g"), (["g", "g"], "different"), (["g"], "2")]
)
def test_a_basis_that_the_model_lacks(basis, cause):
    with pytest.raises(livetomo.LivetomoError, match=f"pulse_basis.*{cause}"):
        livetomo.load_config(points("eg", rotations=LAB, pulse_basis=basis))


def references():
    kets = {"g": [1, 0], "e": [0, 1], "plus": np.ones(2) / 2**0.5}
    records, pulses = np.concatenate(
        [shots(ket, 400) for ket in kets.values()], axis=1, dtype=object
    )
    order = np.random.default_rng(0).permutation(len(records))
    labels = np.repeat(list(kets), 1200)[order]
    return records[order].astype(complex), {
        "labels": labels,
        "settings": {"rotation": pulses[order]},
    }


@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize(
    "way", ["frozen", "followed", pytest.param("calibrate", marks=pytest.mark.thorough)]
)
def test_references_show_a_pulse_that_turns_the_other_way(way, is_stated):
    config = points("eg", rotations=LAB, **{"pulse_basis": ["g", "e"]} if is_stated else {})
    states = {"g": "g", "e": "e", "plus": "+x"}
    records, beside = references()
    if way == "calibrate":
        result = livetomo.calibrate(config, records, state=states, **beside)
        assert f"After x, e means {'-' if is_stated else '+'}x." in repr(result)
    else:
        config["apparatus"] = {"references": states, "follow": way == "followed"}
        result = livetomo.fit(config, records, **beside)
    said = [message for code, message in result.warnings if code == "reference-mismatch"]
    assert [each.partition(":")[0] for each in said] == ["The pulse x turns the other way"] * (
        not is_stated
    )
