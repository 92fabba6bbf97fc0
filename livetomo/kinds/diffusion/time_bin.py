"""The exact map of one time bin of a diffusive measurement.

A digitiser gives the integral Y of dy over a bin. With the Lindbladian L and, for each read
channel, C_v(rho) = sqrt(eta_v) (L_v rho + rho L_v^dag),

    exp(dt (L + sum_v s_v C_v)) = sum_a S_a s^a
    K_Y = sum_a S_a dt^(-|a|/2) He_a(Y / sqrt(dt))

where a is a multi-index and He are the probabilists' Hermite polynomials. A map of first order in
dt would bias the estimate by many sigma within a minute of records.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.basis import Basis, dagger

_MANY_TERMS = 100


@dataclass(frozen=True)
class SignalMaps:
    """Maps mixed by a continuous sample: K_z = sum_a terms[a] He_a(z) / sqrt(a!).

    z is the sample in units of its noise, less `centres`. It has the density Tr K_z(rho) times
    the unit Gaussian.
    """

    schedule: Integers  # (steps,)
    terms: Reals  # (stages, terms, D, D)
    # (terms, channels): the multi-indices a, by rising order. The first is zero, and the first
    # order follows, channel by channel. With any a, every smaller one is there.
    orders: Integers
    centres: Reals  # (stages, channels)
    half_ranges: Reals  # (channels,): the largest mean that z can have
    is_exact: bool  # if not, the series is cut off, and holds only for plausible z

    def unread(self, step: int) -> Reals:
        """Return the average of K_z over z."""
        average: Reals = self.terms[self.schedule[step], 0]
        return average

    def term(self, *channels: int) -> Reals:
        """Return, for each stage, the term whose multi-index counts these channels."""
        order = np.bincount(channels, minlength=self.orders.shape[1])
        return np.asarray(self.terms[:, (self.orders == order).all(axis=1)].sum(axis=1))

    @cached_property
    def recurrence(self) -> Integers:
        """Tell how each term's polynomial h follows from earlier ones, as rows (z, b, k, c).

        h[term] = (h[z] h[b] - sqrt(k) h[c]) / sqrt(k + 1), where z is a term of first order.
        """
        position = {tuple(order): term for term, order in enumerate(self.orders)}
        steps = np.eye(self.orders.shape[1], dtype=int)
        recurrence = np.zeros((len(self.orders), 4), dtype=np.int64)
        for term, order in enumerate(self.orders[1:], start=1):
            channel = np.argmax(order)
            lower = order - steps[channel]
            lowest = position.get(tuple(lower - steps[channel]), 0)
            recurrence[term] = 1 + channel, position[tuple(lower)], lower[channel], lowest
        return recurrence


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
    indices: list[tuple[int, ...]] = [()]
    for _ in range(channels):
        indices = [(*a, k) for a in indices for k in range(order - sum(a), -1, -1)]
    return np.array(sorted(indices, key=sum), dtype=np.int64).reshape(len(indices), channels)


def lowered(orders: Integers) -> Integers:
    """Return the position of a - e_v for each channel v and each a, or 0 if there is none."""
    position = {tuple(order): term for term, order in enumerate(orders.tolist())}
    steps = np.eye(orders.shape[1], dtype=int)
    lower = [[position.get(tuple(a), 0) for a in (orders - step).tolist()] for step in steps]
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
    if len(orders) > _MANY_TERMS:
        return _many_terms(list(pieces), backactions, orders)
    lower = lowered(orders)
    roots = np.sqrt(orders.T)[..., None, None]
    terms = None
    for generator, length in pieces:
        if terms is None:
            terms = np.zeros((len(generator), len(orders), *generator.shape[1:]))
            terms[:, 0] = np.eye(generator.shape[1])
        coupling = sum(map(_norm, backactions)) * length.max() * np.sqrt(orders.max(initial=0))
        substeps = max(1, int(np.ceil((_norm(generator) + coupling) / 2)))
        drift = generator[:, None] / substeps
        weight = length[:, None, None, None] / substeps
        for _ in range(substeps):
            change = terms
            power = 0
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


def _many_terms(
    pieces: list[tuple[Reals, Reals]], backactions: Sequence[Reals], orders: Integers
) -> Reals:
    """As `hermite_terms`, for a strong readout: the equations are one sparse matrix.

    Components that never mix share a column. And only the Lindbladian calls for short steps: a term
    of order n holds exactly n back-actions, so no Taylor terms cancel on their account.
    """
    from scipy import sparse  # slow to import

    count = len(orders)
    bins, size, _ = pieces[0][0].shape
    links = sum(
        np.abs(each).sum(axis=0) for each in (np.array(backactions), *(g for g, _ in pieces))
    )
    groups = sparse.csgraph.connected_components(links > 0, directed=False)[1]
    is_linked = groups[:, None] == groups
    columns = np.tril(is_linked, -1).sum(axis=1)
    shifts = [
        sparse.csr_array((np.sqrt(powers), (np.arange(count), below)), (count, count))
        for powers, below in zip(orders.T, lowered(orders), strict=True)
    ]
    kicks = sum(map(sparse.kron, shifts, map(sparse.csr_array, backactions)))
    found = np.zeros((bins, count, size, size))
    for k in range(bins):
        terms = np.zeros((count * size, columns.max() + 1))
        terms[np.arange(size), columns] = 1.0
        least = orders.max()  # powers, or the last order would be zero, as in a series that ends
        for generator, length in pieces:
            decay = generator[k].trace() / size
            centred = generator[k] - decay * np.eye(size)
            substeps = max(1, int(np.ceil(_norm(centred) / 4)))
            drift = sparse.kron(sparse.identity(count), sparse.csr_array(centred))
            step = sparse.csr_array((drift + length[k] * kicks) / substeps)
            step.eliminate_zeros()
            for _ in range(substeps):
                change = terms
                power = 0
                while power < least or power % 4 or _matters(change, terms):
                    power += 1
                    change = step @ change
                    change /= power
                    terms += change
                terms = terms * np.exp(decay / substeps)
                least = least * (not length[k])
        found[k] = terms.reshape(count, size, -1)[..., columns] * is_linked
    return found


def _norm(matrices: Reals) -> float:
    return float(np.abs(matrices).sum(axis=-2).max())


def _matters(change: Reals, terms: Reals) -> bool:
    return bool(np.abs(change).max() > 1e-19 * np.abs(terms).max())
