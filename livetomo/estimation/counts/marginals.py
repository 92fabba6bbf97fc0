"""Functions of a few qubits' state: those qubits' own counts are fitted as a small system."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis
from livetomo.estimation.counts.correction import CountCorrection
from livetomo.estimation.counts.tabulations import Anchored
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.fits import CalibrationErrors
from livetomo.estimation.perturbations import TRACKED_STEP, Perturbations
from livetomo.maxlike.functions import OnQubits, StateFunction
from livetomo.maxlike.large.design import Design, Tabulation, no_features
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.observables import Observables
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.tubes import ProfileLikelihood


class Doubts(NamedTuple):
    """The errors of the apparatus."""

    perturbations: Perturbations
    correction: CountCorrection | None


def marginal_fits(
    config: Config, anchored: Anchored, doubts: Doubts | None, keys: Complexes, counts: Reals
) -> list[EffectFit]:
    """Return a fit for each set of qubits that some function among the observables is about."""
    by_qubits: dict[tuple[int, ...], dict[str, StateFunction]] = defaultdict(dict)
    everything = tuple(range(config.model.basis.dimension.bit_length() - 1))
    for name, function in config.observables.items():
        if isinstance(function, OnQubits):
            by_qubits[function.qubits][name] = function.inner
        elif isinstance(function, StateFunction):
            by_qubits[everything][name] = function
    return [
        _Marginal(anchored, keys, counts, qubits).fit(functions, doubts)
        for qubits, functions in by_qubits.items()
    ]


class _Marginal:
    """The histogram of some qubits."""

    def __init__(
        self, anchored: Anchored, keys: Complexes, counts: Reals, qubits: Sequence[int]
    ) -> None:
        self._anchored = anchored
        self._keys = keys
        self._qubits = qubits
        self._basis = Basis(2 ** len(qubits))
        self._shots = counts.sum(axis=1)
        marginal = anchored.plain.marginal(keys, qubits)
        self._own_keys, self._rows = np.unique(marginal.keys, return_inverse=True)
        cells = self._rows[:, None] * marginal.tabulation.columns + marginal.outcomes
        self._counts = np.bincount(cells.ravel(), counts.ravel()).astype(float)
        design = self._design(anchored.plain)
        self._effects = np.array([design.probabilities(each) for each in self._basis.elements])

    def _design(self, tabulation: Tabulation) -> Design:
        own = tabulation.marginal(self._keys, self._qubits).tabulation
        return own.design(self._own_keys, no_features(0))

    def fit(self, functions: dict[str, StateFunction], doubts: Doubts | None) -> EffectFit:
        basis = self._basis
        likelihood = exact(self._effects.reshape(basis.size, -1), self._counts, basis.dimension)
        maximum = maxlike(likelihood, basis.identity / basis.dimension)
        profile = ProfileLikelihood(basis, [likelihood], maximum[None])
        state = with_full_rank(basis, maximum, likelihood.records)
        errors = None
        if doubts and doubts.perturbations.moved:
            _, _, differences, count = doubts.perturbations
            by_column = self._pulls(self._anchored.perturbed, state).sum(axis=1)
            gaussian, one_sided = np.split((differences[:, 1:] @ by_column)[None], [count], axis=1)
            axes = free_axes(basis, profile.optimum.curvature)
            errors = CalibrationErrors(gaussian, one_sided @ axes @ axes.swapaxes(1, 2))
        if doubts and doubts.correction:
            by_row = self._pulls(self._anchored.stepped, state) / TRACKED_STEP
            errors = doubts.correction.with_path(errors, by_row)
        return EffectFit(profile, Observables(basis, functions), errors)

    def _pulls(self, tabulations: Sequence[Tabulation], state: Reals) -> Reals:
        """Return (tabulations, rows, D): what each row would add to the gradient, were one true."""
        plain = np.tensordot(state, self._effects, axes=1)
        rho = self._basis.matrices(state)
        ratios = np.array([self._design(each).probabilities(rho) for each in tabulations]) / plain
        of_a_shot = np.einsum("tro,dro->trd", 1 - ratios, self._effects)
        return np.asarray(of_a_shot[:, self._rows] * self._shots[:, None])
