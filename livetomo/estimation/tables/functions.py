"""Functions of a few qubits' state: their own counts are fitted as a small system."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.estimation.estimator import Estimator
from livetomo.estimation.propagation import PerturbedFilters
from livetomo.maxlike.functions import OnQubits, StateFunction
from livetomo.maxlike.large.design import no_features
from livetomo.maxlike.large.histogram import CountTable
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import hedged, maxlike
from livetomo.maxlike.systematics import free_axes
from livetomo.results.tube import Tube


def function_tubes(
    config: Config, perturbed: PerturbedFilters, table: CountTable, miss: float
) -> dict[str, Tube]:
    by_qubits: dict[tuple[int, ...], dict[str, StateFunction]] = defaultdict(dict)
    everything = tuple(range(config.model.basis.dimension.bit_length() - 1))
    for name, function in config.observables.items():
        if isinstance(function, OnQubits):
            by_qubits[function.qubits][name] = function.inner
        elif isinstance(function, StateFunction):
            by_qubits[everything][name] = function
    tubes: dict[str, Tube] = {}
    for qubits, functions in by_qubits.items():
        estimator = Estimator(Basis(2 ** len(qubits)), functions, 1 - miss, None)
        if len(table.keys):
            tubes |= _tubes(estimator, config, perturbed, table, qubits)
        else:
            tubes |= estimator.estimate(None, [0.0], 0).observables
    return tubes


def _marginal(config: Config, table: CountTable, qubits: Sequence[int]) -> tuple[Reals, Reals]:
    """Return the effects (D, rows, outcomes) on these qubits, and their counts."""
    tabulation = config.model.measurement.tabulation
    assert tabulation is not None
    marginal = tabulation.marginal(table.keys, qubits)
    keys, rows = np.unique(marginal.keys, return_inverse=True)
    columns, design = marginal.tabulation.columns, marginal.tabulation.design(keys, no_features(0))
    cells = rows[:, None] * columns + marginal.outcomes
    counts = np.bincount(cells.ravel(), table.counts.ravel()).reshape(len(keys), columns)
    return np.array(
        list(map(design.probabilities, Basis(design.dimension).elements))
    ), counts.astype(float)


def _tubes(
    estimator: Estimator,
    config: Config,
    perturbed: PerturbedFilters,
    table: CountTable,
    qubits: Sequence[int],
) -> dict[str, Tube]:
    basis, (effects, counts) = Basis(2 ** len(qubits)), _marginal(config, table, qubits)
    effects = effects.reshape(basis.size, -1)
    likelihood = exact(effects, counts.ravel(), basis.dimension)
    maximum = maxlike(likelihood, basis.identity / basis.dimension)
    profile = estimator.profile([likelihood], maximum[None])
    if not perturbed.filters:
        return estimator.tubes(profile)
    state, shots = hedged(basis, maximum, likelihood.records), counts.sum(axis=1, keepdims=True)
    others = [_marginal(each.config, table, qubits)[0] for each in perturbed.filters]
    chances = np.array([state @ each.reshape(effects.shape) for each in (effects, *others)])
    # Were another reading of the calibration true, the gradient at the state would be minus this.
    pulls = (np.broadcast_to(shots, counts.shape).ravel() / chances[0] * effects).T
    errors, doubts = (-each @ chances @ pulls for each in (perturbed.errors, perturbed.doubts))
    axes = free_axes(basis, profile.optimum.curvature)
    shifts = estimator.shifts(profile, doubts @ axes @ axes.swapaxes(1, 2))
    margins = np.maximum([-shifts, shifts], 0).sum(axis=2)
    return estimator.widened(estimator.tubes(profile, errors[None]), margins)
