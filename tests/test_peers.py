"""Records and operators made by dynamiqs and QuTiP, which share no code with livetomo."""

import numpy as np
import pytest

import livetomo
from livetomo.core.batch import Batch
from tests.apparatus import weak
from tests.support import changed, codes, density, deviations, live, qubit, variant

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore"),  # theirs, not ours
]
SX, SY, SZ = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
SM, ONE = np.array([[0, 0], [1, 0]]), np.eye(2)
BLOCH = (0.5, -0.6, 0.4)
TRUTH = dict(zip("xyz", BLOCH, strict=True))
CONVENTION = {"convention": "dynamiqs", "time_unit": "us"}
TURNS = {"x": (ONE + 1j * SY) / 2**0.5, "y": (ONE - 1j * SX) / 2**0.5, "z": ONE}


def peer(name):
    """Import it only when a test needs it, so that the default run does without."""
    return pytest.importorskip(name, reason="needs the extra: peers")


def trajectories(*arguments, **keywords):
    """Return records (*states, count, channels, samples), with times in microseconds."""
    return np.asarray(solved(*arguments, **keywords).measurements)


def solved(hamiltonian, jumps, efficiencies, states, dt, samples, count, substeps, part=0):
    dq = peer("dynamiqs")
    jax = peer("jax")
    dq.set_precision("double")
    if isinstance(hamiltonian, np.ndarray):
        hamiltonian = hamiltonian.astype(complex)
    return dq.dsmesolve(
        hamiltonian,
        [np.asarray(jump, dtype=complex) for jump in jumps],
        efficiencies,
        np.asarray(states, dtype=complex),
        tuple((dt * np.arange(samples + 1)).tolist()),
        jax.random.split(jax.random.key(samples + part), count),
        method=dq.method.Rouchon1(dt=dt / substeps),
        save_states=False,
    )


def assert_recovers(config, truth, records, **keywords):
    estimate = live(config, records, **keywords)
    assert deviations(estimate, truth).max() < 4
    assert not codes(estimate)


@pytest.mark.parametrize("efficiency", [0.24, 1.0])
def test_heterodyne(efficiency):
    emission = SM / np.sqrt(2 * 4.15)
    records = trajectories(
        0 * SZ,
        [emission, 1j * emission, SZ / 70**0.5],
        [efficiency, efficiency, 0],
        density(BLOCH),
        0.2,
        47,
        6000,
        10,
    )
    assert_recovers(qubit({"efficiency": efficiency}, signal=CONVENTION), TRUTH, records)


def test_driven():
    emission = SM * np.sqrt(1.03 / 8.3)
    jumps = [emission, 1j * emission, SM.T * np.sqrt(0.03 / 4.15), SZ / 70**0.5]
    records = trajectories(
        np.pi * (0.5 * SY + 0.2 * SZ), jumps, [0.24, 0.24, 0, 0], density(BLOCH), 0.2, 47, 5000, 40
    )
    assert_recovers(variant("driven", estimate={}, signal=CONVENTION), TRUTH, records)


def test_complex_operators_and_a_drive_given_as_objects():
    dq, jax, qutip = map(peer, ("dynamiqs", "jax", "qutip"))
    drive = dq.modulated(lambda t: 3 * jax.numpy.sin(2 * t), dq.sigmax()) + 0.7 * dq.sigmay()
    jump = np.array([[0.3j, 0.2], [0.9 - 0.4j, -0.1]])
    records = trajectories(drive, [jump], [1.0], density(BLOCH), 0.25, 8, 8000, 60)
    for hamiltonian, wrap in (
        (
            dq.modulated(lambda t: 3e6 * jax.numpy.sin(2e6 * t), dq.sigmax()) + 0.7e6 * dq.sigmay(),
            dq.asqarray,
        ),
        (
            qutip.QobjEvo(
                [0.7e6 * qutip.sigmay(), [qutip.sigmax(), lambda t: 3e6 * np.sin(2e6 * t)]]
            ),
            qutip.Qobj,
        ),
    ):
        model = {
            "kind": "diffusive",
            "hamiltonian": hamiltonian,
            "jumps": [wrap(1e3 * jump)],
            "efficiencies": [1],
        }
        assert_recovers(
            {"model": model | {"dt": "250 ns", "samples": 8}, "signal": CONVENTION}, TRUTH, records
        )


@pytest.mark.parametrize(
    ("preset", "dephasing", "efficiency", "dt", "samples"),
    [("dispersive", 3, 0.4, 0.1, 20), ("dispersive_strong", 25, 0.5, 0.2, 4)],
)
def test_dispersive(preset, dephasing, efficiency, dt, samples):
    """Populations under a readout of z are a classical telegraph signal, drawn here exactly."""
    rng, count, delay = np.random.default_rng(1), 90_000, 0.06 if preset == "dispersive" else 0
    axes = np.arange(count) % 3
    is_up = rng.random(count) < (1 + np.array(BLOCH)[axes]) / 2
    decay = np.where(is_up, rng.exponential(20, count), 0)[:, None] - delay
    time_up = np.clip(decay - dt * np.arange(samples), 0, dt)
    increments = np.sqrt(2 * efficiency * dephasing) * (2 * time_up - dt) + rng.normal(
        0, dt**0.5, time_up.shape
    )
    assert_recovers(
        preset,
        TRUTH,
        1e-3 * increments[..., None],
        settings={"rotation": np.array(list("xyz"))[axes]},
    )


def test_two_qubits():
    ket = np.array([0.6, 0.2j, -0.1, 0.5 + 0.3j])
    rho = 0.85 * np.outer(ket, ket.conj()) / np.linalg.norm(ket) ** 2 + 0.15 * np.eye(4) / 4
    turns = {a + b: np.kron(TURNS[a], TURNS[b]) for a in "xyz" for b in "xyz"}
    pointer = 0.7 * np.kron(SZ, ONE) + 0.4 * np.kron(ONE, SZ) + 0.25 * np.kron(SZ, SZ)
    jumps = [2**0.5 * pointer, np.kron(SM, ONE) / 5, np.kron(ONE, SM) / 18**0.5]
    # One key for each record: dynamiqs gives the members of a batch of states the same noise.
    states = np.array([u @ rho @ u.conj().T for u in turns.values()])
    records = np.concatenate(
        [
            trajectories(np.zeros((4, 4)), jumps, [0.5, 0, 0], state, 0.2, 10, 600, 100, part=k)
            for k, state in enumerate(states)
        ]
    )
    config = variant("two_qubit", signal=CONVENTION)
    truth = {
        name: np.trace(rho @ np.kron(p, p)).real for name, p in (("xx", SX), ("yy", SY), ("zz", SZ))
    }
    assert_recovers(config, truth, records, settings={"rotation": np.repeat(list(turns), 600)})


def test_a_driven_trajectory_with_a_pulse_and_a_final_readout():
    jumps = [0.5 * SZ, SM / 5**0.5]
    result = solved(np.pi * 0.6 * SX, jumps, [0.4, 0], density(BLOCH), 0.1, 10, 24_000, 40)
    ends = np.einsum("nij,aji->na", np.asarray(result.final_state), [SX, SY, SZ]).real
    settings = weak.read_out(np.random.default_rng(0), ends)
    config = weak.config(signal=CONVENTION)
    config["model"] |= {
        "hamiltonian": "pi * 0.6 MHz * sx",
        "jumps": ["sqrt(0.25 MHz) * sz", "sqrt(0.2 MHz) * sm"],
        "efficiencies": [0.4, 0],
    }
    records = np.asarray(result.measurements)
    assert_recovers(config, TRUTH, records, settings=settings)
    found = livetomo.final_tomography(config, records, settings=settings, state=BLOCH)
    for axis, name in enumerate("xyz"):
        mean = np.average(found.predicted[name], weights=found.records[name])
        assert mean == pytest.approx(ends[axis::3, axis].mean(), abs=0.003)
    assert abs(found.slope - 1) < 4 * found.slope_sigma < 0.1


def test_wigner_effects_against_the_joint_master_equation():
    """The meter and the cavity evolve together in QuTiP, with both of the meter's decays."""
    qutip = peer("qutip")
    levels, time, alpha = 25, 0.35, 0.7 - 0.5j
    a = qutip.tensor(qutip.destroy(levels), qutip.qeye(2))

    def meter(operator):
        return qutip.tensor(qutip.qeye(levels), operator)

    ket = (qutip.coherent(8, 0.9j) + qutip.basis(8, 3)).unit()
    moved = qutip.displace(levels, alpha) * qutip.Qobj(
        np.pad(ket.full(), [(0, levels - 8), (0, 0)])
    )
    start = qutip.tensor(moved, (qutip.basis(2, 0) + qutip.basis(2, 1)).unit())
    jumps = [
        a / 2**0.5,
        meter(qutip.sigmam()) / 8**0.5,
        meter(qutip.sigmaz()) * np.sqrt((1 / 10 - 1 / 16) / 2),
    ]
    hamiltonian = np.pi / time * a.dag() * a * meter(qutip.basis(2, 0).proj())
    end = qutip.mesolve(
        hamiltonian, start, [0, time], jumps, options={"atol": 1e-11, "rtol": 1e-9}
    ).final_state
    even = (1 + qutip.expect(meter(qutip.sigmax()), end)) / 2
    model = changed("wigner", "model", lifetime="2 us").model
    effect = model.measurement.effects(
        Batch(np.zeros(1), None, {"displacement": np.array([alpha])})
    )[0]
    # Only the meter's T1 couples back to the cavity, and that does not reach its coherence.
    assert effect @ model.basis.vectors(ket.proj().full()) == pytest.approx(
        0.98 * even + 0.04 * (1 - even), abs=1e-6
    )


def test_wigner_records_from_qutip():
    qutip = peer("qutip")
    rho = 0.8 * (qutip.coherent(8, 1j) + qutip.basis(8, 1)).unit().proj() + 0.2 * qutip.thermal_dm(
        8, 0.3
    )
    axis, rng = np.linspace(-2, 2, 15), np.random.default_rng(2)
    parities = np.pi / 2 * qutip.wigner(rho, axis, axis, g=2).ravel()
    places = rng.integers(len(parities), size=100_000)
    outcomes = rng.random(len(places)) > (1 + parities[places]) / 2
    config = variant(
        "wigner",
        model={"kind": "wigner", "max_photons": 7, "interaction": "1 us"},
        observables={"p": qutip.momentum(8)},
        estimate={"observables": ["p", "n"]},
    )
    truth = {"p": qutip.expect(qutip.momentum(8), rho), "n": qutip.expect(qutip.num(8), rho)}
    assert_recovers(
        config,
        truth,
        outcomes,
        settings={"displacement": -(axis + 1j * axis[:, None]).ravel()[places]},
    )


def test_qutip_homodyne_convention():
    qutip = peer("qutip")
    jump, times = (
        0.8 * qutip.sigmam(),
        np.arange(81) * 0.025,
    )  # QuTiP takes the mean signal at the end of each step
    options = {"store_measurement": True, "dt": 0.0125, "progress_bar": False}
    result = qutip.smesolve(
        2 * qutip.sigmax(),
        qutip.Qobj(density(BLOCH)),
        times,
        sc_ops=[jump],
        ntraj=1000,
        seeds=1,
        options=options,
    )
    model = {
        "kind": "diffusive",
        "hamiltonian": "2 MHz * sx",
        "jumps": ["800 * sm"],
        "efficiencies": [1],
        "dt": "25 ns",
        "samples": 80,
    }
    assert_recovers(
        {"model": model, "signal": {"convention": "qutip-homodyne", "time_unit": "us"}},
        TRUTH,
        np.array(result.measurement),
    )
