"""Carry the uncertainty of the calibration into the likelihood."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import Likelihood, shape_at


def free_axes(basis: Basis, curvatures: Reals) -> Reals:
    """Return F (times, D, D): F F^T is the covariance of a maximum that no boundary holds."""
    stiffness, axes = np.linalg.eigh(basis.traceless @ curvatures @ basis.traceless)
    is_flat = stiffness <= 1e-11 * stiffness[:, -1:]
    return np.asarray(axes / np.sqrt(np.where(is_flat, np.inf, stiffness))[:, None])


def marginalised(
    basis: Basis, likelihood: Likelihood, state: Reals, gradient_shifts: Reals
) -> Likelihood:
    """Return the quadratic likelihood about `state`, with the calibration integrated out.

    A row of `gradient_shifts` is the change g of the gradient for one standard deviation of an
    independent calibration error. It moves the free maximum by H^-1 g, so the covariance H^-1 gains
    that move's square; Woodbury's identity inverts the sum. Positivity is imposed only afterwards.
    """
    _, gradient, curvature = shape_at(likelihood, state)
    gradient = basis.traceless @ gradient
    curvature = basis.traceless @ curvature @ basis.traceless
    gradient, curvature = integrated_out(gradient, curvature, gradient_shifts)
    return likelihood._replace(used=0, linear=gradient + curvature @ state, scatter=curvature)


def integrated_out(
    gradient: Reals, curvature: Reals, gradient_shifts: Reals
) -> tuple[Reals, Reals]:
    """Return the gradient and the curvature that `marginalised` describes."""
    if len(gradient_shifts) > len(gradient):  # fewer errors have the same covariance
        gradient_shifts = np.asarray(np.linalg.qr(gradient_shifts, mode="r"))
    shifts = np.linalg.pinv(curvature, rcond=1e-11, hermitian=True) @ gradient_shifts.T
    g = (curvature @ shifts).T  # without the directions in which f is flat
    weighted = np.linalg.solve(np.eye(len(g)) + g @ shifts, g)
    curvature = curvature - g.T @ weighted
    return gradient - weighted.T @ (shifts.T @ gradient), (curvature + curvature.T) / 2
