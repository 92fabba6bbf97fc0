"""Registers and cavities by Born's rule, in plain NumPy. No code is shared with livetomo."""

from functools import cache, reduce
from itertools import product

import numpy as np
from scipy.linalg import expm, hadamard
from scipy.special import comb, eval_hermite, factorial

BRAS = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


def all_bases(qubits):
    return np.array(list(map("".join, product("XYZ", repeat=qubits))))


def ghz(qubits):
    return (np.arange(2**qubits) % (2**qubits - 1) == 0) / 2**0.5


def random_ket(qubits):
    ket = np.random.default_rng(qubits).normal(size=(2**qubits, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


def depolarised(ket, fidelity):
    d = len(ket)
    noise = (1 - fidelity) * d / (d - 1)
    return (1 - noise) * np.outer(ket, ket.conj()) + noise * np.eye(d) / d


def chances(rho, bases, misread=(0, 0)):
    up, down = misread
    confusion = reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]])] * len(bases[0]))
    turns = (reduce(np.kron, map(BRAS.get, basis)) for basis in bases)
    ideal = np.array([((u @ rho) * u.conj()).sum(axis=1).real for u in turns]).clip(0)
    return ideal / ideal.sum(axis=1, keepdims=True) @ confusion.T


def linear_sigma(rho, target, shots):
    """The spread of a fidelity whose every Pauli string is averaged over the bases that show it."""
    bases = all_bases(len(rho).bit_length() - 1)
    signs, read = hadamard(len(rho)), np.array([k.bit_count() for k in range(len(rho))])
    strings = chances(np.outer(target, target.conj()), bases) @ signs
    scores = strings / 3.0 ** (len(bases[0]) - read) @ signs / len(rho)
    p = chances(rho, bases)
    return float(
        (((scores**2 * p).sum(axis=1) - (scores * p).sum(axis=1) ** 2).sum() / shots) ** 0.5
    )


def cat(levels, size, fidelity):
    """Return an even cat, and its mixture with the odd one."""
    n = np.arange(levels)
    even, odd = (size**n / np.sqrt(factorial(n)) * (n % 2 == k) for k in (0, 1))
    even, odd = even / np.linalg.norm(even), odd / np.linalg.norm(odd)
    return even, fidelity * np.outer(even, even) + (1 - fidelity) * np.outer(odd, odd)


@cache
def _position(room):
    lower = np.diag(np.sqrt(np.arange(1.0, room)), 1)
    return np.linalg.eigh(1j * (lower.T - lower))


def even_chances(rho, displacements, error, room=200):
    values, kets = _position(room)
    parity, found = 0.5 + (0.5 - error) * (-1.0) ** np.arange(room), []
    for alpha in displacements:
        turned = kets[: len(rho)].conj().T * np.exp(-1j * np.angle(alpha) * np.arange(len(rho)))
        moved = kets @ (np.exp(-1j * abs(alpha) * values)[:, None] * turned)
        found.append(parity @ ((moved @ rho) * moved.conj()).sum(axis=1).real)
    return np.array(found)


def quadratures(rng, rho, efficiency, count, phases):
    """Return rows of a phase and a quadrature, with the phases in turn."""
    n, x = np.arange(len(rho)), np.linspace(-12, 12, 6001)
    losses = [
        np.diag(np.sqrt(comb(n[k:], k) * efficiency ** (n[k:] - k) * (1 - efficiency) ** k), k)
        for k in n
    ]
    lossy = sum(m @ rho @ m.T for m in losses)
    waves = eval_hermite(n, x[:, None]) * np.exp(-(x[:, None] ** 2) / 2)
    waves /= np.sqrt(2.0**n * factorial(n) * np.pi**0.5)
    records = np.column_stack([np.resize(phases, count), rng.random(count)])
    for k, phase in enumerate(phases):
        bras = waves @ expm(np.diag(1j * phase * n))
        density = ((bras @ lossy) * bras.conj()).sum(axis=1).real.clip(0)
        below = (np.cumsum(density) - density / 2) / density.sum()
        records[k :: len(phases), 1] = np.interp(records[k :: len(phases), 1], below, x)
    return records
