"""Every fast kernel against the plain filter, and that against a case solved by hand."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.stats import unitary_group

import livetomo
from livetomo.core.basis import Basis
from livetomo.filtering import plain
from livetomo.kinds.learned.densities import densities, recursion_of
from livetomo.kinds.learned.markov import hidden_markov
from livetomo.maxlike.likelihood import exact, shape_at
from tests.filtering.test_effects import diffusive, normalised, random_instrument, random_system
from tests.support import DT, PAULI, qubit, qubit_records, random_states

# More than a tile, and no whole number of packs. The rows lie at the edges of both.
COUNT, ROWS = 165, [0, 31, 32, 127, 128, 164]


@pytest.fixture(params=["unrolled", "general"])
def _both_kernels(request):
    if request.param == "unrolled":
        request.getfixturevalue("own_filter")


@pytest.mark.thorough
@pytest.mark.parametrize("preset", ["amplified", "dispersive", "driven", "two_qubit"])
def test_a_preset_s_own_filter_is_the_general_one(preset, request):
    """Users get the first. Most tests share the second."""
    shots = livetomo.simulate(preset, COUNT, seed=1)
    general = livetomo.effects(preset, shots)
    request.getfixturevalue("own_filter")
    np.testing.assert_allclose(livetomo.effects(preset, shots), general, atol=1e-12)


def assert_agree(found, steps_of, starts=(0,), atol=1e-12):
    for row in ROWS:
        expected = plain.adjoint_filter(steps_of(row), found.shape[-1])[list(starts)]
        np.testing.assert_allclose(found[:, row], expected, atol=atol)


def test_the_plain_filter_reads_z_by_hand():
    step = plain.diffusive_step(np.zeros((2, 2)), [0.3 * PAULI[2]], [0.5], 2.0, np.array([0.7]))
    mean = 2 * 0.3 * 0.5**0.5 * 2.0
    expected = np.diag(stats.norm.pdf(0.7, [mean, -mean], 2**0.5))
    np.testing.assert_allclose(plain.adjoint_filter([step], 2)[0], normalised(expected), atol=1e-12)


@pytest.mark.usefixtures("_both_kernels")
def test_the_paper_s_qubit():
    lowering = np.array([[0, 0], [1, 0]]) / (2 * 4.15e-6) ** 0.5
    system = np.zeros((2, 2)), [lowering, 1j * lowering, PAULI[2] / (2 * 35e-6) ** 0.5]
    records = qubit_records()[:COUNT, :10].astype(float)
    config = qubit({"samples": 10}, estimate={"start_times": ["0 us", "1 us"]})
    assert_agree(
        livetomo.effects(config, records),
        lambda n: [plain.diffusive_step(*system, [0.24, 0.24, 0], DT, y) for y in records[n]],
        starts=(0, 5),
    )


@pytest.mark.usefixtures("_both_kernels")
@pytest.mark.parametrize(("dimension", "efficiencies"), [(2, [0.9, 0.4]), (3, [0.8, 0])])
def test_a_driven_system_after_a_rotation(dimension, efficiencies):
    rng = np.random.default_rng(dimension)
    system, turns = random_system(rng, dimension), unitary_group.rvs(dimension, 2, random_state=rng)
    rotations = dict(zip("ab", turns, strict=True))
    config = diffusive(*system, efficiencies, readout={"rotations": rotations})
    records = rng.normal(size=(COUNT, 3, np.count_nonzero(efficiencies)))
    which = rng.integers(2, size=COUNT)
    assert_agree(
        livetomo.effects(config, records, settings={"rotation": which}),
        lambda n: [
            plain.kraus_step([turns[which[n]]]),
            *(plain.diffusive_step(*system, efficiencies, 1.0, y) for y in records[n]),
        ],
        atol=1e-7,
    )


def test_discrete_outcomes():
    rng = np.random.default_rng(1)
    operators = np.array([random_instrument(rng, 3) for _ in range(4)])
    model = {"kind": "kraus", "operators": operators, "samples": 4}
    records = rng.integers(3, size=(COUNT, 4))
    assert_agree(
        livetomo.effects({"model": model, "estimate": {"start_times": [0, 2]}}, records),
        lambda n: [plain.kraus_step(operators[t, y]) for t, y in enumerate(records[n])],
        starts=(0, 2),
        atol=1e-13,
    )


def classical_step(likelihoods, chances):
    """Read populations with these likelihoods, then move them by `chances` (from, to)."""
    return lambda effect: np.diag(likelihoods * (chances @ np.diag(effect)))


@pytest.mark.usefixtures("_both_kernels")
@pytest.mark.parametrize("phases", ["alike", "by record", "by sample"])
def test_atoms(phases):
    rng = np.random.default_rng(2)
    shifts, ramsey = rng.normal(size=11), rng.normal(size=30)
    keys = {"max_photons": 10, "samples": 30, "dt": "2 ms", "phase_per_photon": None}
    keys |= {"phase_shifts": shifts, "ramsey_phases": ramsey}
    keys["phase_in_record"] = phases == "by sample"
    config = {"model": livetomo.load_config("rydberg").tables["model"] | keys}
    counts = rng.poisson(2.0, size=(COUNT, 30, 2))
    turns = rng.normal(size=COUNT) * (phases != "alike")
    own = rng.normal(size=(COUNT, 30)) * keys["phase_in_record"]
    photons = np.arange(1, 11)
    rates = np.diag(1.06 * photons, -1) + np.diag(0.06 * photons, 1)
    relaxation = expm((rates - np.diag(rates.sum(axis=1))) * 2 / 65)

    def steps_of(n):
        p = (1.03 + 0.71 * np.sin(shifts - (ramsey + turns[n] + own[n])[:, None])) / 2
        likelihoods = p ** counts[n, :, :1] * (1 - p) ** counts[n, :, 1:]
        return [classical_step(each, relaxation) for each in likelihoods]

    records = np.dstack([counts, own]) if keys["phase_in_record"] else counts
    settings = {} if phases == "alike" else {"ramsey_phase": turns}
    assert_agree(livetomo.effects(config, records, settings=settings), steps_of)


def test_the_hidden_states_of_a_learnt_readout():
    levels = livetomo.load_config("transmon").model.measurement.levels
    model = hidden_markov(levels)._replace(outliers=0.0)
    rng, segments = np.random.default_rng(3), levels.segments
    noise = levels.covariances[0, 0, 0] ** 0.5 * rng.normal(size=(segments, 2, COUNT))
    data = levels.traces()[0][..., None] + noise
    found = densities(recursion_of(model), data)[0][0]
    for n in ROWS:
        steps = []
        for t in range(segments):
            white = sum(w * data[t - lag, :, n] for lag, w in enumerate(model.whitening[t]))
            likelihoods = [
                stats.multivariate_normal.pdf(white, [mean.real, mean.imag], [[a, b], [b, c]])
                for mean, (a, b, c) in zip(model.means[t], model.covariances[t], strict=True)
            ]
            steps.append(classical_step(np.array(likelihoods), model.transitions))
        expected = model.entry @ np.diag(plain.adjoint_filter(steps, len(model.level_of))[0]).real
        np.testing.assert_allclose(found[:, n] / found[:, n].sum(), expected / expected.sum(), 1e-8)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_likelihood_and_its_maximum(dimension):
    rng, basis = np.random.default_rng(4), Basis(dimension)
    effects, rho = random_states(rng, dimension, 1, COUNT), random_states(rng, dimension, 3)
    likelihood = exact(basis.vectors(effects).T, np.ones(COUNT), dimension)
    value, gradient, _ = shape_at(likelihood, basis.vectors(rho))
    assert value == pytest.approx(plain.log_likelihood(rho, effects), rel=1e-12)
    np.testing.assert_allclose(basis.matrices(gradient), plain.gradient(rho, effects), atol=1e-10)
    estimate = livetomo.fit({"model": {"kind": "effects", "dimension": dimension}}, effects)
    np.testing.assert_allclose(estimate.rho[0], plain.maxlike(effects), atol=1e-6)
