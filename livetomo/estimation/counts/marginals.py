"""Functions of a few qubits' state: those qubits' own counts are fitted as a small system."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.estimation.counts.pool import tabulation_of
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.perturbations import Perturbations
from livetomo.maxlike.functions import OnQubits, StateFunction
from livetomo.maxlike.large.design import no_features
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.observables import Observables
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.tubes import ProfileLikelihood


def marginal_fits(
    config: Config, perturbations: Perturbations, keys: Complexes, counts: Reals
) -> list[EffectFit]:
    """Return a fit for each set of qubits that some function among the observables is about."""
    by_qubits: dict[tuple[int, ...], dict[str, StateFunction]] = defaultdict(dict)
    everything = tuple(range(config.model.basis.dimension.bit_length() - 1))
    for name, function in config.observables.items():
        if isinstance(function, OnQubits):
            by_qubits[function.qubits][name] = function.inner
        elif isinstance(function, StateFunction):
            by_qubits[everything][name] = function
    configs = [config, *(moved.config for moved in perturbations.moved)]
    fits = []
    for qubits, functions in by_qubits.items():
        marginals = [_marginal(each, keys, counts, qubits) for each in configs]
        fits.append(_fit(Observables(Basis(2 ** len(qubits)), functions), marginals, perturbations))
    return fits


def _marginal(
    config: Config, keys: Complexes, counts: Reals, qubits: Sequence[int]
) -> tuple[Reals, Reals]:
    """Return the effects (D, cells) on these qubits, and their counts (rows, outcomes)."""
    marginal = tabulation_of(config).marginal(keys, qubits)
    own_keys, rows = np.unique(marginal.keys, return_inverse=True)
    columns = marginal.tabulation.columns
    design = marginal.tabulation.design(own_keys, no_features(0))
    cells = rows[:, None] * columns + marginal.outcomes
    own_counts = np.bincount(cells.ravel(), counts.ravel()).reshape(len(own_keys), columns)
    elements = Basis(design.dimension).elements
    effects = np.array([design.probabilities(element).ravel() for element in elements])
    return effects, own_counts.astype(float)


def _fit(
    observables: Observables, marginals: list[tuple[Reals, Reals]], perturbations: Perturbations
) -> EffectFit:
    """There is one of the `marginals` for each column of the perturbations."""
    basis = observables.basis
    effects, counts = marginals[0]
    likelihood = exact(effects, counts.ravel(), basis.dimension)
    maximum = maxlike(likelihood, basis.identity / basis.dimension)
    profile = ProfileLikelihood(basis, [likelihood], maximum[None])
    if not perturbations.moved:
        return EffectFit(profile, observables)
    state = with_full_rank(basis, maximum, likelihood.records)
    chances = np.array([state @ each for each, _ in marginals])
    shots = np.repeat(counts.sum(axis=1), counts.shape[1])
    # Were a perturbed calibration the true one, the gradient at the state would be minus this.
    pulls = (shots / chances[0] * effects).T
    shifts = (-perturbations.differences @ chances @ pulls)[None]
    gaussian, one_sided = np.split(shifts, [perturbations.errors], axis=1)
    axes = free_axes(basis, profile.optimum.curvature)
    errors = CalibrationErrors(gaussian, one_sided @ axes @ axes.swapaxes(1, 2))
    return EffectFit(profile, observables, errors)
