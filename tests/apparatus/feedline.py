"""Qubits on one line, simulated with no code of livetomo's."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

BRAS = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}
DT, SAMPLES = 2e-9, 150


class Feedline(NamedTuple):
    """Each qubit moves its neighbours by `crosstalk`, and all share a part of the noise."""

    qubits: int
    crosstalk: float = 0.0
    shared: float = 0.0  # of the noise's variance
    separation: float = 3.5  # in noise widths
    decay: float = 0.03  # of the level 1, during the readout
    failures: float = 0.0  # of a preparation

    def _amounts(self, rng, bits):
        stays = np.where(rng.random(bits.shape) < self.decay, rng.random(bits.shape), 1) * bits
        neighbours = np.eye(self.qubits, k=1) + np.eye(self.qubits, k=-1)
        return stays @ (np.eye(self.qubits) + self.crosstalk * neighbours)

    def points(self, rng, bits, width=1.0):
        own = rng.standard_normal((*bits.shape, 2)) @ [1, 1j]
        common = rng.standard_normal((len(bits), 1, 2)) @ [1, 1j]
        noise = width * ((1 - self.shared) ** 0.5 * own + self.shared**0.5 * common)
        turns = np.exp(0.9j * np.arange(self.qubits))
        return 1e-3 * (5 - 2j + self.separation * self._amounts(rng, bits) + noise) * turns

    @property
    def tones(self):
        return 60e6 + 37e6 * np.arange(self.qubits)

    def traces(self, rng, bits, *, is_iq=False, factors=1.0):
        """Return the counts of an ADC. Each resonator rings up within 50 ns.

        Each tone is multiplied by its complex factor.
        """
        times = DT * np.arange(SAMPLES)
        waves = (1 - np.exp(-times / 50e-9)) * np.exp(2j * np.pi * self.tones[:, None] * times + 1j)
        sizes = np.linalg.norm(waves if is_iq else waves.real, axis=1, keepdims=True)
        signal = ((self._amounts(rng, bits) + 0.7) * factors) @ (self.separation * waves / sizes)
        signal = signal.view(float) if is_iq else signal.real
        counts = np.rint(300 + 40 * (signal + rng.standard_normal(signal.shape))).astype(np.int16)
        return counts.reshape(len(bits), SAMPLES, 2) if is_iq else counts

    def calibration(self, rng, count, labels=None):
        """Return the bits that are found, and the labels of those that were meant."""
        labels = np.resize(labels or list(map("".join, product("01", repeat=self.qubits))), count)
        meant = (labels.view("U1").reshape(count, -1) == "1") * 1
        return meant ^ (rng.random(meant.shape) < self.failures), labels


def ghz(qubits, purity=0.9):
    ket = np.zeros(2**qubits)
    ket[[0, -1]] = 0.5**0.5
    return purity * np.outer(ket, ket) + (1 - purity) * np.eye(2**qubits) / 2**qubits


def measured(rng, rho, shots):
    """Return the bits and the basis of so many shots in each basis, taken in turn."""
    qubits = len(rho).bit_length() - 1
    bases = list(map("".join, product("XYZ", repeat=qubits)))
    outcomes = []
    for basis in bases:
        bras = reduce(np.kron, [BRAS[letter] for letter in basis])
        chances = np.einsum("oi,ij,oj->o", bras, rho, bras.conj()).real.clip(0)
        outcomes.append(rng.choice(len(rho), shots, p=chances / chances.sum()))
    bits = np.transpose(outcomes).reshape(-1, 1) >> np.arange(qubits)[::-1] & 1
    return bits, np.tile(bases, shots)
