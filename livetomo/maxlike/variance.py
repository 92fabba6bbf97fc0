"""The paper's sigma_ML, at full and deficient rank, and the test of where it exists."""

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Reals
from livetomo.core.basis import dagger
from livetomo.maxlike.optimum import Optimum

# A level counts as known to be empty once filling it would cost this much log-likelihood.
FIRMLY_EMPTY = 20.0
_OVERLAP = 1e-6
_UNMEASURED = 300.0  # a standard error, in sizes of the observable, at which f is as good as flat


def tangent_projector(optimum: Optimum) -> Reals:
    """Return the map B -> B_par = B - Tr(B P) P / Tr P - (I - P) B (I - P), as (times, D, D)."""
    inside = optimum.operator(optimum.in_range)[:, None]
    outside = optimum.operator(~optimum.in_range)[:, None]
    rank = optimum.in_range.sum(axis=-1)[:, None]

    def project(b: Complexes) -> Array:
        mean = np.einsum("...ij,...ji", b, inside) / rank
        return np.asarray(b - mean[..., None, None] * inside - outside @ b @ outside)

    return optimum.basis.superoperator(project)


def superoperator_r(optimum: Optimum, tangent: Reals) -> Reals:
    """Return R(X) = -Hessian(X) + S X rho^+ + rho^+ X S on the tangent space.

    S = lambda_ML I - grad f is the Lagrange multiplier of positivity.
    The paper prints a factor 1/2 on the last two terms. Finite differences of the likelihood
    along the boundary, and the paper's own formula for a qubit, both show that there is none.
    """
    populations = optimum.populations
    in_range = optimum.in_range
    inverse = optimum.operator(in_range / np.where(in_range, populations, 1.0))[:, None]
    outside = optimum.operator(~in_range)
    # Within the range of rho_ML, the multiplier is rounding error.
    s = (outside @ optimum.positivity_multiplier @ outside)[:, None]
    boundary = optimum.basis.superoperator(lambda x: s @ x @ inverse + inverse @ x @ s)
    return tangent @ (optimum.curvature + boundary) @ tangent


def error_axes(optimum: Optimum) -> Reals:
    """Return F (times, D, D) with F F^T = R^-1 on the tangent space: the estimate's covariance."""
    tangent = tangent_projector(optimum)
    stiffness, axes, flat = _principal_axes(superoperator_r(optimum, tangent), optimum.records)
    return np.asarray(tangent @ axes / np.sqrt(np.where(flat, np.inf, stiffness))[:, None])


def sigma_ml(axes: Reals, observables: Reals) -> Reals:
    """Return sqrt(Tr(A_par R^-1(A_par))) for observables (m, D), as (times, m)."""
    sigma = np.linalg.norm(observables @ axes, axis=-1)
    rounding = 1e-14 * np.abs(observables).max(axis=-1) * np.abs(axes).max(axis=(1, 2))[:, None]
    return np.where(sigma > rounding, sigma, 0.0)


def is_determined(optimum: Optimum, observables: Reals) -> Flags:
    """Tell, as (times, m), if each observable is constant wherever the likelihood is flat.

    A flat direction has unbounded variance, which the pseudo-inverse in `error_axes` would call
    zero. Directions among levels that are known to be empty are closed by positivity.

    With few records the stiffnesses run down to rounding without a gap. So the answer turns on
    those that are merely tiny, which are known to many digits.
    """
    basis = optimum.basis
    traceless = optimum.basis.traceless
    costs, levels = np.linalg.eigh(optimum.positivity_multiplier)
    empty = ((levels * (costs > FIRMLY_EMPTY)[:, None]) @ dagger(levels))[:, None]
    closed = optimum.records * basis.superoperator(lambda x: empty @ x @ empty)
    information = traceless @ (optimum.curvature + closed) @ traceless
    # Left flat, the trace's direction would mix by rounding with those that are nearly so.
    information += optimum.records * (np.eye(basis.size) - traceless)
    stiffness, axes, flat = _principal_axes(information, optimum.records)
    parts = observables @ traceless @ axes
    overlap = np.linalg.norm(parts * flat[:, None], axis=-1)
    sigma = np.linalg.norm(parts / np.sqrt(np.where(flat, np.inf, stiffness))[:, None], axis=-1)
    scale = np.linalg.norm(observables @ traceless, axis=-1)
    rounding = 1e-13 * np.linalg.norm(observables, axis=-1)
    determined: Flags = (
        np.maximum(overlap / _OVERLAP, sigma / _UNMEASURED) <= scale + rounding / _OVERLAP
    )
    return determined


def _principal_axes(information: Reals, records: float) -> tuple[Reals, Reals, Flags]:
    """Return eigenvalues, eigenvectors, and which eigenvalues are zero but for rounding."""
    stiffness, axes = np.linalg.eigh(information)
    return stiffness, axes, stiffness < np.maximum(1e-12 * records, 1e-14 * stiffness[:, -1:])
