"""Effects of an oscillator that are a real matrix, turned by a phase: R_mn exp(i (m - n) angle).

So each diagonal of a state gives one Fourier component in the angle, for each real matrix R.
"""

from functools import cache

import numpy as np

from livetomo._kernels.jit import leaf
from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.maxlike.large.design import Design


@cache
def _diagonals(levels: int) -> tuple[Integers, Integers]:
    """Return the rows and columns of the lower triangle, one diagonal after the other."""
    gaps = np.repeat(np.arange(levels), np.arange(levels, 0, -1))
    columns = np.concatenate([np.arange(levels - gap) for gap in range(levels)])
    return columns + gaps, columns


def packed(matrices: Reals) -> Reals:
    """Keep what `PolarDesign` needs of real symmetric matrices (n, d, d)."""
    return np.ascontiguousarray(matrices[:, *_diagonals(matrices.shape[1])])


def turns(angles: Reals, levels: int) -> Complexes:
    """Return exp(i k angle) for each diagonal k."""
    powers = np.ones((len(angles), levels), dtype=complex)
    powers[:, 1:] = (np.cos(angles) + 1j * np.sin(angles))[:, None]
    return np.cumprod(powers, axis=1, out=powers)


@leaf
def _project(radial: Reals, real: Reals, imaginary: Reals, harmonics: Reals) -> None:
    levels = harmonics.shape[1] // 2
    for n in range(len(radial)):
        first = 0
        for gap in range(levels):
            stop = first + levels - gap
            own = radial[n, first:stop]
            a = real[first:stop]
            b = imaginary[first:stop]
            x = 0.0
            y = 0.0
            for m in range(len(own)):
                x = x + own[m] * a[m]
                y = y + own[m] * b[m]
            harmonics[n, 2 * gap] = x
            harmonics[n, 2 * gap + 1] = y
            first = stop


@leaf
def _combine(radial: Reals, real: Reals, imaginary: Reals, harmonics: Reals) -> None:
    """Add the adjoint of `_project` to `real` and `imaginary`."""
    levels = harmonics.shape[1] // 2
    for n in range(len(radial)):
        first = 0
        for gap in range(levels):
            stop = first + levels - gap
            own = radial[n, first:stop]
            a = real[first:stop]
            b = imaginary[first:stop]
            x = harmonics[n, 2 * gap]
            y = harmonics[n, 2 * gap + 1]
            first = stop
            for m in range(len(own)):
                a[m] += x * own[m]
                b[m] += y * own[m]


@leaf
def _evaluate(harmonics: Reals, radii: Integers, waves: Reals, values: Reals) -> None:
    for n in range(len(radii)):
        own = harmonics[radii[n]]
        total = 0.0
        for k in range(len(own)):
            total += own[k] * waves[n, k]
        values[n] = total


@leaf
def _collect(harmonics: Reals, radii: Integers, waves: Reals, values: Reals) -> None:
    """Add the adjoint of `_evaluate` to `harmonics`."""
    for n in range(len(radii)):
        own = harmonics[radii[n]]
        value = values[n]
        for k in range(len(own)):
            own[k] += value * waves[n, k]


class _PolarDesign(Design):
    """A design whose effects are real matrices, turned by each row's phase.

    `radial` holds `packed` matrices, and `turns` (rows, d) the phases of each row.
    """

    def __init__(self, radial: Reals, turns: Complexes) -> None:
        self.dimension = turns.shape[1]
        self._radial = radial
        self._waves = np.ascontiguousarray(turns).view(float)
        self._lower = rows, columns = _diagonals(self.dimension)
        self._twice = np.where(rows > columns, 2.0, 1.0)

    def _harmonics(self, rho: Complexes) -> Reals:
        lower = rho[self._lower]
        harmonics = np.empty((len(self._radial), 2 * self.dimension))
        _project(self._radial, self._twice * lower.real, self._twice * lower.imag, harmonics)
        return harmonics

    def _matrix(self, harmonics: Reals) -> Complexes:
        real, imaginary = np.zeros((2, self._radial.shape[1]))
        _combine(self._radial, real, imaginary, harmonics)
        matrix = np.empty((self.dimension, self.dimension), dtype=complex)
        matrix.T[self._lower] = real - 1j * imaginary
        matrix[self._lower] = real + 1j * imaginary
        return matrix


class BinnedDesign(_PolarDesign):
    """The design of binned quadratures.

    Each outcome has its real matrix, and each row its phases.
    """

    def probabilities(self, rho: Complexes) -> Reals:
        return np.asarray(self._waves @ self._harmonics(rho).T)

    def operator(self, weights: Reals) -> Complexes:
        return self._matrix(weights.T @ self._waves)


class BinaryDesign(_PolarDesign):
    """A row's first outcome has the matrix of one of the `radii`; the second is the rest."""

    def __init__(self, radial: Reals, turns: Complexes, radii: Integers) -> None:
        super().__init__(radial, turns)
        self._radii = radii

    def probabilities(self, rho: Complexes) -> Reals:
        first = np.empty(len(self._radii))
        _evaluate(self._harmonics(rho), self._radii, self._waves, first)
        return np.column_stack([first, rho.trace().real - first])

    def operator(self, weights: Reals) -> Complexes:
        harmonics = np.zeros((len(self._radial), 2 * self.dimension))
        _collect(harmonics, self._radii, self._waves, weights[:, 0] - weights[:, 1])
        return np.asarray(self._matrix(harmonics) + weights[:, 1].sum() * np.eye(self.dimension))
