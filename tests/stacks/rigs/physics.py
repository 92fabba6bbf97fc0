"""A simulated qubit in the basis (g, e), for the offline modes that know no physics."""

import numpy as np

THETA, PHI = 1.1, -0.7  # of the state on the Bloch sphere, whose north pole is g
KET = np.array([np.cos(THETA / 2), np.exp(1j * PHI) * np.sin(THETA / 2)])
BLOCH = np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)
BLOBS = np.array([0.002 + 0.001j, -0.001 + 0.003j])
NOISE = 0.0007
# The angle of each pulse, and that of its axis from x.
PULSES = {"x": (np.pi / 2, -np.pi / 2), "y": (np.pi / 2, 0.0), "z": (0.0, 0.0)}


def pulse(angle, axis):
    off = -1j * np.sin(angle / 2) * np.exp(1j * axis)
    return np.array([[np.cos(angle / 2), -off.conjugate()], [off, np.cos(angle / 2)]])


def points(unitaries, shots, ket=KET, rng=None):
    """Return (shots, pulses)."""
    rng = rng or np.random.default_rng(1)
    excited = np.abs(np.array(unitaries) @ ket)[:, 1] ** 2
    levels = (rng.random((shots, len(excited))) < excited).astype(int)
    return BLOBS[levels] + NOISE * rng.normal(size=(*levels.shape, 2)) @ [1, 1j]
