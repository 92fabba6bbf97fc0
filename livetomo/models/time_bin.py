"""The exact map of one time bin of a diffusive measurement.

A digitiser gives the integral Y of dy over a bin. With the Lindbladian L and, for each read
channel, C_v(rho) = sqrt(eta_v) (L_v rho + rho L_v^dag),

    exp(dt (L + sum_v s_v C_v)) = sum_a S_a s^a
    K_Y = sum_a S_a dt^(-|a|/2) He_a(Y / sqrt(dt))

where a is a multi-index and He are the probabilists' Hermite polynomials. A map of first order in
dt would bias the estimate by many sigma within a minute of records.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import expm

from livetomo.arrays import Array, Complexes, Integers, Reals
from livetomo.basis import Basis, dagger


def lindbladian(basis: Basis, hamiltonian: Array, jumps: Sequence[Array]) -> Reals:
    """Return L(rho) = -i [H, rho] + sum_v (L_v rho L_v^dag - {L_v^dag L_v, rho} / 2)."""

    def action(rho: Complexes) -> Array:
        change = -1j * (hamiltonian @ rho - rho @ hamiltonian)
        for jump in jumps:
            decay = dagger(jump) @ jump
            change = change + jump @ rho @ dagger(jump) - (decay @ rho + rho @ decay) / 2
        return np.asarray(change)

    return basis.superoperator(action)


def backaction(basis: Basis, jump: Array, efficiency: float) -> Reals:
    """Return C(rho) = sqrt(eta) (L rho + rho L^dag)."""
    return basis.superoperator(lambda rho: efficiency**0.5 * (jump @ rho + rho @ dagger(jump)))


def multi_indices(channels: int, order: int) -> Integers:
    """List every a with |a| <= order, as `SignalMaps.orders` needs them."""
    indices = (a for a in product(range(order, -1, -1), repeat=channels) if sum(a) <= order)
    return np.array(sorted(indices, key=sum), dtype=np.int64)


def hermite_terms(
    generator: Reals, backactions: Sequence[Reals], dt: float, orders: Integers
) -> Reals:
    """Return S_a dt^(-|a|/2) for each a in `orders`, as (terms, D, D).

    Multiplying by s_v shifts a power series, so the series of the exponential is the first block
    column of one block-triangular exponential.
    """
    exponent = np.kron(np.eye(len(orders)), dt * generator)
    for step, channel in zip(np.eye(len(backactions)), backactions, strict=True):
        shift = (orders[:, None] == orders[None, :] + step).all(axis=-1)
        exponent += np.kron(shift, np.sqrt(dt) * channel)
    size = len(generator)
    terms: Reals = expm(exponent)[:, :size].reshape(len(orders), size, size)
    return terms
