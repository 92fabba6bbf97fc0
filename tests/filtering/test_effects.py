"""Effects against cases solved by hand and plain matrix products."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm, unitary_group

import livetomo
from livetomo.core.batch import Batch
from livetomo.measurement.adjoint import AdjointFilter
from tests.support import DT, PAULI, Z_READOUT, qubit, qubit_records, variant

SEEDS = st.integers(0, 2**32)


def normalised(matrices):
    return matrices / np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]


def diffusive(hamiltonian, jumps, efficiencies, samples=3, dt="1 s", **tables):
    model = {
        "kind": "diffusive",
        "hamiltonian": hamiltonian,
        "jumps": jumps,
        "efficiencies": efficiencies,
    }
    return livetomo.load_config({"model": model | {"dt": dt, "samples": samples}, **tables})


def random_instrument(rng, dimension, outcomes=3, kraus=2):
    isometry = unitary_group.rvs(dimension * outcomes * kraus, random_state=rng)[:, :dimension]
    return isometry.reshape(outcomes, kraus, dimension, dimension)


def random_system(rng, dimension=2):
    """A Hamiltonian and two complex jumps, with rates near 0.3 for each sample."""
    a, b, c = rng.normal(size=(3, dimension, dimension, 2)) @ [0.2, 0.2j]
    return a + a.conj().T, [b, c]


@pytest.mark.parametrize("efficiency", [0.0, 0.24, 1.0])
@pytest.mark.parametrize("dt", [0.05, 3.0])
def test_one_heterodyne_bin_by_hand(efficiency, dt):
    """The bin's mode holds the photon with amplitude a; the outcome is a coherent state of it."""
    config = qubit(
        {"t1": "1 s", "t_phi": None, "efficiency": efficiency, "dt": f"{dt} s", "samples": 1}
    )
    z, amplitude = np.array([0.7, -1.9]), np.sqrt(efficiency / dt) * 2 * (1 - np.exp(-dt / 2))
    alpha = (z[0] + 1j * z[1]) / np.sqrt(2)
    effect = [
        [1 + amplitude**2 * (abs(alpha) ** 2 - 1), amplitude * alpha.conj()],
        [amplitude * alpha, 1],
    ]
    found = livetomo.effects(config, (z * np.sqrt(dt))[None, None])
    np.testing.assert_allclose(found[0, 0], normalised(np.array(effect)), atol=1e-13)


@pytest.mark.parametrize("separation", [0.2, 2.0, 7.0, 11.0])
def test_strong_readout_with_decay_by_quadrature(separation):
    """The excited qubit decays at a random time within the bin, which shifts the Gaussian."""
    mean, decay = separation / 2, 0.1
    config = diffusive(None, [f"{mean / 2} * sz", f"sqrt({decay}) * sm"], [1, 0], samples=1)
    for z in (-mean - 2, -mean, 0.4 * mean, mean, mean + 3):
        decayed = quad(
            lambda t, z=z: decay * np.exp(-decay * t) * norm.pdf(z - mean * (2 * t - 1)), 0, 1
        )[0]
        expected = np.diag([np.exp(-decay) * norm.pdf(z - mean) + decayed, norm.pdf(z + mean)])
        np.testing.assert_allclose(
            livetomo.effects(config, [[[z]]])[0, 0], normalised(expected), atol=1e-5
        )


def test_a_sample_far_in_the_tails_still_gives_a_positive_effect():
    for preset in ("driven", "heterodyne"):
        records = np.random.default_rng(0).normal(size=(50, 47, 2)) * DT**0.5
        records[:, 3] *= np.geomspace(1, 1e6, 50)[:, None]
        assert np.linalg.eigvalsh(livetomo.effects(preset, records)).min() > -1e-12


def test_long_records_do_not_underflow():
    weak = np.array([[np.diag([0.6, 0.4]) ** 0.5], [np.diag([0.4, 0.6]) ** 0.5]])
    config = {"model": {"kind": "kraus", "operators": weak, "samples": 100_000}}
    record = np.arange(100_000) % 2
    record[1] = 0  # two more zeros than ones
    np.testing.assert_allclose(
        np.diag(livetomo.effects(config, record[None])[0, 0]), [9 / 13, 4 / 13], atol=1e-9
    )


def test_a_drive_that_commutes_with_itself_acts_by_its_area():
    """Three ways to write a pulse of area pi / 2, followed by a readout of z, measure y."""
    pulses = {
        "pi**2 / 4 s * sin(pi * t / 1 s) * sx / 2": {},
        "pi / 0.74 s * pulse(0.13 s, 0.5 s) * sx / 2": {},
        "wave * sx / 2 s": {
            "wave": {"samples": [np.pi, 0, 2 * np.pi, np.pi], "dt": "125 ms", "start": "0.3 s"}
        },
    }
    for hamiltonian, parameters in pulses.items():
        config = diffusive(
            hamiltonian,
            ["0 * sz"],
            [0],
            3,
            "0.333333333333 s",
            parameters=parameters,
            readout={"final": np.eye(2)},
        )
        np.testing.assert_allclose(
            livetomo.effects(config, [0])[0, 0], (np.eye(2) + PAULI[1]) / 2, atol=1e-7
        )


def test_a_rotating_drive_equals_a_constant_one_in_its_own_frame():
    jumps = ["sqrt(0.4) * sz", "sqrt(0.1) * sm"]
    records = np.random.default_rng(3).normal(size=(20, 3, 1))
    turning = diffusive(
        "(1.3 * sz + 0.8 * (cos(2 * t / 1 s) * sx + sin(2 * t / 1 s) * sy)) / 2", jumps, [0.7, 0]
    )
    still = diffusive("((1.3 - 2) * sz + 0.8 * sx) / 2", jumps, [0.7, 0])
    np.testing.assert_allclose(
        livetomo.effects(turning, records), livetomo.effects(still, records), atol=1e-7
    )


def test_rotation_pause_and_final_readout_by_hand():
    confusion = np.array([[0.9, 0.05], [0.1, 0.95]])
    readout = {
        "rotations": {"x": "ry(-pi/2)"},
        "pauses": [{"duration": "0.37 s"}],
        "final": confusion,
    }
    config = diffusive(None, ["sm"], [0], samples=2, readout=readout)
    survival = np.exp(-2.37)
    if_up, if_down = 0.9 * survival + 0.05 * (1 - survival), 0.05
    expected = (if_up + if_down) * np.eye(2) + (if_up - if_down) * PAULI[0]
    found = livetomo.effects(config, [0], settings={"rotation": "x"})
    np.testing.assert_allclose(found[0, 0], normalised(expected), atol=1e-12)


def test_summed_samples_are_samples_of_a_longer_bin():
    records = qubit_records()[:50, :44].astype(float)
    binned = qubit({"samples": 44}, readout={"bin": 4})
    longer = qubit({"samples": 11, "dt": "800 ns"})
    summed = records.reshape(50, 11, 4, 2).sum(axis=2)
    np.testing.assert_allclose(
        livetomo.effects(binned, records), livetomo.effects(longer, summed), atol=1e-12
    )


def test_a_pause_is_a_stretch_of_ignored_samples():
    records = qubit_records()[:50].copy()
    ignoring = qubit(readout={"ignore": [{"start": 5, "stop": 9}]})
    pausing = qubit(
        {"samples": 43}, readout={"pauses": [{"before_sample": 5, "duration": "800 ns"}]}
    )
    shorter = np.delete(records, range(5, 9), axis=1)
    records[:, 5:9] = np.nan
    np.testing.assert_allclose(
        livetomo.effects(ignoring, records), livetomo.effects(pausing, shorter), atol=1e-12
    )


def test_records_of_different_lengths():
    config = qubit(readout={"variable_length": True}, estimate={"start_times": ["0 us", "2 us"]})
    lengths = [47, 5, 20, 5]
    ragged = [record[:length] for record, length in zip(qubit_records(), lengths, strict=False)]
    found = livetomo.effects(config, ragged)
    for k, record in enumerate(ragged):
        alone = livetomo.effects(qubit({"samples": len(record)}), record[None])
        np.testing.assert_allclose(found[0, k], alone[0, 0], atol=1e-14)
    np.testing.assert_allclose(found[1, 1], np.eye(2) / 2)
    np.testing.assert_allclose(livetomo.effects(config, ragged[2][None])[:, 0], found[:, 2])


def test_every_array_of_the_same_numbers_gives_the_same_effects():
    config, records = qubit(), qubit_records()[:130]
    expected = livetomo.effects(config, records)
    complex_records = records[..., 0] + 1j * records[..., 1]
    for form in (
        records.astype(">f8"),
        np.asfortranarray(records),
        records.tolist(),
        complex_records,
        complex_records.astype(">c16"),
    ):
        np.testing.assert_allclose(livetomo.effects(config, form), expected, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("efficiency", [0.0, 0.24])
def test_a_record_that_is_not_finite_has_no_effect(bad, efficiency):
    records = qubit_records()[:5].copy()
    records[3, 20, 1] = bad
    with pytest.raises(livetomo.LivetomoError, match="Record 3"):
        livetomo.effects(qubit({"efficiency": efficiency}), records)


def test_impossible_outcomes_are_rejected_one_by_one():
    config = {"model": {"kind": "kraus", "operators": Z_READOUT, "samples": 2}}
    records = [[0, 0], [0, 1], [2, 2], [-1, -1], [0.5, 0.5], [np.nan, 0], [2**32, 2**32], [1, 1]]
    estimate = livetomo.fit(config, records)
    assert (estimate.records, estimate.rejected) == (2, 6)
    assert estimate.observables["z"].value == pytest.approx([0], abs=1e-9)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([2, 3]), st.sampled_from([0.3, 1.0]))
def test_effects_are_positive_with_trace_one(seed, dimension, efficiency):
    rng = np.random.default_rng(seed)
    config = diffusive(*random_system(rng, dimension), [efficiency, 0], samples=12)
    effects = livetomo.effects(config, livetomo.simulate(config, 200, seed=seed))
    np.testing.assert_allclose(np.trace(effects, axis1=2, axis2=3), 1, atol=1e-12)
    np.testing.assert_array_equal(effects, effects.conj().swapaxes(2, 3))
    assert np.linalg.eigvalsh(effects).min() > -1e-12


@settings(max_examples=12)
@given(SEEDS)
def test_an_unread_sample_is_the_average_over_its_outcomes(seed):
    """Compared through probabilities, which needs the normalisations c_n too."""

    def unnormalised(config, records):
        filtered = AdjointFilter(config.model, [0]).apply(
            config.model.conform(Batch(records)), with_factors=True
        )
        return filtered.effects[0] * np.exp(filtered.log_factors)

    rng, ignore = np.random.default_rng(seed), {"readout": {"ignore": [{"start": 1, "stop": 2}]}}
    model = {"model": {"kind": "kraus", "operators": random_instrument(rng, 2), "samples": 3}}
    records = np.array([[2, outcome, 0] for outcome in range(3)])
    total = unnormalised(livetomo.load_config(model), records).sum(axis=1)
    np.testing.assert_allclose(
        unnormalised(livetomo.load_config(model | ignore), records[:1])[:, 0], total, atol=1e-12
    )

    system, z = random_system(rng), np.linspace(-9, 9, 181)
    records = np.stack([0.4 + 0 * z, z, -1.1 + 0 * z], axis=1)[..., None]
    total = (
        unnormalised(diffusive(*system, [0.8, 0]), records).sum(axis=1) * 0.1 / np.sqrt(2 * np.pi)
    )
    np.testing.assert_allclose(
        unnormalised(diffusive(*system, [0.8, 0], **ignore), records[:1])[:, 0], total, atol=1e-7
    )


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(["ms", "us", "ns"]))
def test_a_change_of_basis_or_of_time_unit_changes_nothing(seed, unit):
    rng, size = np.random.default_rng(seed), {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}[unit]
    (hamiltonian, jumps), u = random_system(rng), unitary_group.rvs(2, random_state=rng)
    records = rng.normal(size=(30, 3, 2))
    plain = livetomo.effects(diffusive(hamiltonian, jumps, [0.9, 0.4]), records)
    turned = diffusive(
        u @ hamiltonian @ u.conj().T, [u @ jump @ u.conj().T for jump in jumps], [0.9, 0.4]
    )
    np.testing.assert_allclose(livetomo.effects(turned, records), u @ plain @ u.conj().T, atol=1e-7)
    faster = diffusive(
        hamiltonian / size, [jump / size**0.5 for jump in jumps], [0.9, 0.4], dt=f"1 {unit}"
    )
    np.testing.assert_allclose(livetomo.effects(faster, records * size**0.5), plain, atol=1e-7)


@pytest.mark.parametrize(
    ("signal", "encode"),
    [
        ({"gain": 3.0, "offset": [0.5, -2.0]}, lambda y: 3 * y + [0.5, -2]),
        ({"gain": [2.0, -5.0]}, lambda y: y * [2, -5]),
        ({"q_sign": -1}, lambda y: y * [1, -1]),
        ({"phase": "30 deg"}, lambda y: (y @ [1, 1j]) * np.exp(1j * np.pi / 6)),
        ({"phase": 1.0, "q_sign": -1}, lambda y: ((y @ [1, 1j]) * np.exp(1j)).conj()),
        ({"form": "averages"}, lambda y: y / DT),
        ({"time_unit": "\N{MICRO SIGN}s"}, lambda y: y * 1e3),
        (
            {"convention": "dynamiqs", "time_unit": "ns"},
            lambda y: (y * 1e9**0.5 / 200).swapaxes(1, 2),
        ),
        ({"convention": "qutip"}, lambda y: (y * [1, -1] * 2**0.5 / DT).swapaxes(1, 2)[:, None]),
    ],
)
def test_signal_conventions(signal, encode):
    y = qubit_records()[:20].astype(float)
    np.testing.assert_allclose(
        livetomo.effects(qubit(signal=signal), encode(y)), livetomo.effects(qubit(), y), atol=1e-10
    )


def test_digitiser_integers_are_taken_as_they_come():
    codes = np.round(qubit_records()[:20] * 1e6 + 32768).astype(np.uint16)
    found = livetomo.effects(qubit(signal={"gain": 1e6, "offset": 32768}), codes)
    np.testing.assert_allclose(
        found, livetomo.effects(qubit(), (codes - 32768.0) / 1e6), atol=1e-12
    )


def test_displaced_parity_is_the_wigner_function():
    ideal = variant("wigner", model={"kind": "wigner", "max_photons": 7, "interaction": "1 us"})
    alphas = np.array([0, 0.5, 0.3 - 1.1j, 3.0])

    even = ideal.model.measurement.effects(Batch(np.zeros(4), None, {"displacement": alphas}))
    one_photon = -(1 - 4 * abs(alphas) ** 2) * np.exp(-2 * abs(alphas) ** 2)
    np.testing.assert_allclose(
        2 * even[:, :2] - 1, np.stack([np.exp(-2 * abs(alphas) ** 2), one_photon], 1), atol=1e-12
    )
    moved = livetomo.effects(ideal, [0], settings={"displacement": 0.4j})[0, 0]
    assert moved[0, 1].imag > 0  # the state |0> - i|1> is moved towards the even vacuum


def test_settings_are_checked_by_name():
    records = np.zeros((2, 20, 1))
    with pytest.raises(livetomo.LivetomoError, match="needs the setting rotation"):
        livetomo.fit("dispersive", records)
    with pytest.raises(livetomo.LivetomoError, match="Did you mean rotation"):
        livetomo.fit("dispersive", records, settings={"rotaton": 0})
    assert livetomo.fit("dispersive", records, settings={"rotation": ["x", "w"]}).rejected == 1
    assert livetomo.fit("dispersive", records, settings={"rotation": [3, 2]}).rejected == 1


def test_two_strong_readouts_side_by_side_are_the_product_of_each():
    """Together they have thousands of terms, which take another route than a few do."""

    def jumps(mean, on):
        return [f"{mean / 2} * {on.format('sz')}", f"sqrt(0.1) * {on.format('sm')}"]

    samples, drive = np.array([[-2.2, 1.5], [0.3, -0.1], [2.9, -3.0]]), "0.7 * {}"
    each = [
        livetomo.effects(diffusive(h, jumps(mean, "{}"), [1, 0], samples=1), z[:, None, None])[0]
        for h, mean, z in zip((drive.format("sx"), None), (2.0, 1.8), samples.T, strict=True)
    ]
    both = jumps(2.0, "kron({}, si)") + jumps(1.8, "kron(si, {})")
    config = diffusive(drive.format("kron(sx, si)"), both, [1, 0, 1, 0], samples=1)
    expected = list(map(np.kron, *each))
    np.testing.assert_allclose(livetomo.effects(config, samples[:, None])[0], expected, atol=1e-7)
