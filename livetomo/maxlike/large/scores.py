"""Estimates without bias: each outcome has a score, and each row adds the mean score of its shots.

The mean of that sum is Tr(rho B), for B = sum c E, whatever the state is. If the effects span an
observable A, then B = A. Otherwise B is a witness below A, and gives a lower bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.maxlike.large.design import Design
from livetomo.maxlike.large.search import (
    LEAST_PROBABILITY,
    Objective,
    Search,
    inner,
    log_likelihood,
    root_of,
)

_PSEUDO_COUNTS = 0.5  # in each cell, so that one with few counts cannot weigh much
_RESIDUAL = 3e-3
_MAX_CONJUGATE_STEPS = 150
_PILOT_GAIN = 0.01
_PILOT_STEPS = 500
_SIGMAS = 2.0  # for which a witness is best
_MAX_TILTS = 8
_ROUGH, _FINE = (2.0, 60), (0.2, 600)  # the certificate and the steps at which a search ends


@dataclass(frozen=True)
class Fitted:
    """A histogram with its MaxLike state."""

    design: Design
    counts: Reals
    rho: Complexes

    @cached_property
    def shots(self) -> Reals:
        return self.counts.sum(axis=1)

    @cached_property
    def probabilities(self) -> Reals:
        return np.maximum(self.design.probabilities(self.rho), LEAST_PROBABILITY)


class Reading(NamedTuple):
    """An estimate and its law."""

    value: float
    variance: float
    skews: tuple[float, float]  # how fast the variance may grow as the truth lies below, or above

    def margin_below(self, sigmas: float, more_variance: float = 0.0) -> float:
        """Return how far below the value the truth may lie, as in Wilson's interval."""
        lead = sigmas**2 * self.skews[0] / 2
        return float(lead + np.sqrt(lead**2 + sigmas**2 * (self.variance + more_variance)))


class Scores(NamedTuple):
    """A score for each cell of a histogram.

    They stay valid as the histogram grows. Rows that come later have none.
    """

    operator: Complexes  # B
    cells: Array  # (rows, outcomes)
    # Of the shots that were split in halves: what each row's sum gains, and its variance.
    extra_sums: Reals | float = 0.0
    extra_squares: Reals | float = 0.0

    def change_of_mean(self, changes: Reals) -> Reals:
        """Return how their mean follows the changes of each row's probabilities."""
        rows = len(self.cells)
        return np.pad(_row_sums(self.cells, changes[:rows]), (0, len(changes) - rows))

    def read(self, fitted: Fitted) -> Reading:
        rows = len(self.cells)
        counts = fitted.counts[:rows]
        chances = fitted.probabilities[:rows]
        shots = fitted.shots[:rows]
        each = (self.cells - _row_sums(self.cells, chances)[:, None]) / shots[:, None]
        squares = each * each
        value = inner(self.operator, fitted.rho) + np.vdot(each, counts)
        # Rare events may be missing both from the counts and from the state. Take the larger.
        seen = float(np.vdot(squares, counts))
        expected = float(_row_sums(squares, chances) @ shots)
        of_cells = float(np.vdot(squares, each) / (squares.sum() + 1e-300))
        of_shots = float(np.vdot(squares * each, counts) / (seen + 1e-300))
        return Reading(
            float(value + np.sum(self.extra_sums / shots)),
            float(max(seen, expected) + np.sum(self.extra_squares / shots**2)),
            (-min(0.0, of_cells, of_shots), max(0.0, of_cells, of_shots)),
        )


def _row_sums(a: Array, b: Reals) -> Reals:
    return np.asarray((a[:, None] @ b[..., None])[:, 0, 0])  # faster than einsum


def _weights(shots: Reals, chances: Reals) -> Reals:
    """Return one over the variance of each frequency."""
    return shots / (chances + _PSEUDO_COUNTS / shots)


def unbiased_scores(fitted: Fitted, observable: Complexes) -> Scores | None:
    """Return the scores of least variance in the fitted state, if the effects span the observable.

    They are N Tr(X E) / p, where the Fisher information turns X into the observable. Conjugate
    gradients find X.
    """
    design = fitted.design
    shots = fitted.shots[:, None]
    weights = _weights(shots, fitted.probabilities)
    residual = observable - inner(observable, fitted.rho) * np.eye(len(observable))
    if (precondition := design.preconditioner(weights, residual)) is None:
        return None
    cells = np.zeros(weights.shape)
    direction = precondition(residual)
    size = first_size = inner(residual, direction)
    for _ in range(_MAX_CONJUGATE_STEPS):
        if size <= _RESIDUAL**2 * first_size:
            return Scores(observable, cells.astype(np.float32))
        step = weights * design.probabilities(direction)
        response = design.operator(step)
        if not (bend := inner(direction, response)) > 1e-9 * size:
            break
        cells += size / bend * step
        residual = residual - size / bend * response
        turned = precondition(residual)
        previous = size
        size = inner(residual, turned)
        direction = turned + size / previous * direction
    return None


class Halves:
    """The shots, split at random. A witness is chosen by one half and read on the other.

    Chosen by the shots that it is read on, it would follow their noise by many standard errors.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    @cached_property
    def _halves(self) -> tuple[Reals, Reals]:
        counts = self._fitted.counts
        whole = np.floor(counts)
        drawn = np.random.default_rng(0).binomial(whole.astype(np.int64), 0.5)
        first = drawn + (counts - whole) / 2
        return first, counts - first

    @cached_property
    def _pilots(self) -> list[Complexes]:
        """The root of a rough estimate from each half."""
        design = self._fitted.design
        d = design.dimension
        pilots = []
        for half in self._halves:
            search = Search(np.eye(d, dtype=complex) / d**0.5)  # a start that knows no shot
            if half.any():
                search.climb(log_likelihood(design, half), gain=_PILOT_GAIN, steps=_PILOT_STEPS)
            pilots.append(root_of(search.rho, min(0.5, d / (half.sum() + 1))))
        return pilots

    def witness(self, observable: Complexes) -> Scores:
        """Return scores whose mean is at most that of the observable, in every state."""
        spectrum = np.linalg.eigvalsh(observable)
        fitted = self._fitted
        tilt = fitted.shots.sum() ** 0.5 / (np.ptp(spectrum) or 1.0)
        first, tilt = self._witness(self._pilots[0], observable, tilt, is_guess=True)
        second, _ = self._witness(self._pilots[1], observable, tilt, is_guess=False)
        apart = (first.cells - second.cells) / 2
        return Scores(
            (first.operator + second.operator) / 2,
            ((first.cells + second.cells) / 2).astype(np.float32),
            _row_sums(apart, self._halves[1] - self._halves[0]),
            # Once for their own spread, and twice for the part of it that the halves share.
            3 * _row_sums(apart**2, fitted.counts),
        )

    def _witness(
        self, root: Complexes, observable: Complexes, tilt: float, *, is_guess: bool
    ) -> tuple[Scores, float]:
        """Find the state with the least mean that is within two sigma of the pilot's histogram.

        There the distance's gradient is a multiple of the best witness.
        """
        design = self._fitted.design
        shots = self._fitted.shots[:, None]
        search = Search(root)
        chances = design.probabilities(search.rho).clip(0)
        identity = np.eye(len(root))
        weights = _weights(shots, chances)

        def gradient(rho: Complexes) -> Complexes:
            trace = rho.trace().real
            slope = (observable - inner(observable, rho) / trace * identity) / trace
            return design.operator(weights * (chances - design.probabilities(rho))) - tilt * slope

        for left in range(_MAX_TILTS if is_guess else 1)[::-1]:
            is_last = not (is_guess and left)
            goal, steps = _FINE if is_last else _ROUGH
            search.climb(Objective(gradient, shots.sum()), certificate=goal, steps=steps)
            moved = design.probabilities(search.root @ dagger(search.root))
            cells = weights * (chances - moved) / tilt
            cells -= _row_sums(cells, chances)[:, None]
            if is_last:
                break
            sigmas = tilt * float((cells**2 * chances / shots).sum()) ** 0.5
            ratio = float(np.clip(_SIGMAS / max(sigmas, 1e-9), 0.1, 4))
            tilt = tilt * ratio
            is_guess = not 0.6 < ratio < 1.6
        # However well the search has ended, this offset makes the bound exact.
        operator = design.operator(cells)
        offset = np.linalg.eigvalsh(observable - operator)[0]
        return Scores(operator + offset * np.eye(len(operator)), cells), tilt
