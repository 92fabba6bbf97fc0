"""The exact map of one time bin of a diffusive measurement.

A digitiser gives the integral Y of dy over a bin. With the Lindbladian L and, for each read
channel, C_v(rho) = sqrt(eta_v) (L_v rho + rho L_v^dag),

    exp(dt (L + sum_v s_v C_v)) = sum_a S_a s^a
    K_Y = sum_a S_a dt^(-|a|/2) He_a(Y / sqrt(dt))

where a is a multi-index and He are the probabilists' Hermite polynomials. A map of first order in
dt would bias the estimate by many sigma within a minute of records.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import numpy as np

from livetomo.arrays import Array, Integers, Reals
from livetomo.basis import Basis, dagger


def commutator(basis: Basis, hamiltonians: Array) -> Reals:
    """Return rho -> -i [H, rho], for each of the Hamiltonians (..., d, d)."""
    h = hamiltonians[..., None, :, :]
    return basis.superoperator(lambda rho: -1j * (h @ rho - rho @ h))


def dissipator(basis: Basis, jump: Array) -> Reals:
    """Return rho -> L rho L^dag - {L^dag L, rho} / 2."""
    decay = dagger(jump) @ jump / 2
    return basis.superoperator(lambda rho: jump @ rho @ dagger(jump) - decay @ rho - rho @ decay)


def backaction(basis: Basis, jump: Array, efficiency: float) -> Reals:
    """Return C(rho) = sqrt(eta) (L rho + rho L^dag)."""
    return basis.superoperator(lambda rho: efficiency**0.5 * (jump @ rho + rho @ dagger(jump)))


def multi_indices(channels: int, order: int) -> Integers:
    """List every a with |a| <= order, as `SignalMaps.orders` needs them."""
    indices = [
        [picked.count(channel) for channel in range(channels)]
        for total in range(order + 1)
        for picked in combinations_with_replacement(range(channels), total)
    ]
    return np.array(indices, dtype=np.int64).reshape(len(indices), channels)


def lowered(orders: Integers) -> Integers:
    """Return the position of a - e_v for each channel v and each a, or 0 if there is none."""
    position = {tuple(order): term for term, order in enumerate(orders)}
    steps = np.eye(orders.shape[1], dtype=int)
    lower = [[position.get(tuple(order - step), 0) for order in orders] for step in steps]
    return np.array(lower, dtype=np.int64).reshape(len(steps), len(orders))


def hermite_terms(
    pieces: Iterable[tuple[Reals, Reals]], backactions: Sequence[Reals], orders: Integers
) -> Reals:
    """Return S_a sqrt(a!) dt^(-|a|/2) for several bins at once, as (bins, terms, D, D).

    A bin is cut into `pieces` with a constant Lindbladian. Each is given as L times its length
    (bins, D, D) and as its length over sqrt(dt) (bins,). Multiplying by s_v shifts a power series,
    so the terms obey linear equations, which are solved by Taylor steps. The factor sqrt(a!)
    gives all terms a like weight, so that high orders keep their precision.
    """
    lower, roots = lowered(orders), np.sqrt(orders.T)[..., None, None]
    terms = None
    for generator, length in pieces:
        if terms is None:
            terms = np.zeros((len(generator), len(orders), *generator.shape[1:]))
            terms[:, 0] = np.eye(generator.shape[1])
        coupling = sum(map(_norm, backactions)) * length.max() * np.sqrt(orders.max(initial=0))
        substeps = max(1, int(np.ceil((_norm(generator) + coupling) / 2)))
        drift, weight = generator[:, None] / substeps, length[:, None, None, None] / substeps
        for _ in range(substeps):
            change, power = terms, 0
            while power <= min(orders.max(initial=0), 4) or _matters(change, terms):
                power += 1
                shifted = sum(
                    root * (channel @ change[:, below])
                    for channel, below, root in zip(backactions, lower, roots, strict=True)
                )
                change = (drift @ change + weight * shifted) / power
                terms = terms + change
    assert terms is not None
    return terms


def _norm(matrices: Reals) -> float:
    return float(np.abs(matrices).sum(axis=-2).max())


def _matters(change: Reals, terms: Reals) -> bool:
    return bool(np.abs(change).max() > 1e-19 * np.abs(terms).max())
