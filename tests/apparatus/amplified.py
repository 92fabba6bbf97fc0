"""A qubit's fluorescence behind an amplifier, simulated with no code of livetomo's.

The qubit goes through small steps. In each it leaks into one mode of the line, whose Q function is
sampled exactly; the drive acts between the steps. The filter is a linear system, stepped exactly.
Times are in microseconds and frequencies in MHz. Samples have the noise 1 if nothing is filtered.
"""

import numba
import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

T1, T_PHI, EFFICIENCY, DT, SAMPLES = 4.15, 35.0, 0.24, 0.2, 47
SUBSTEPS = 8


@numba.njit(cache=True, nogil=True)
def _trajectories(rng, bloch, half_turn, efficiency, lead, out):
    h = DT / SUBSTEPS
    decayed = 1 - np.exp(-h / T1)
    seen, lost = efficiency * decayed, (1 - efficiency) * decayed
    dephasing, m = np.exp(-h / T_PHI), half_turn
    for record in range(len(out)):
        x, y, z = bloch
        for step in range(out.shape[1]):
            i, q = rng.standard_normal(), rng.standard_normal()
            if step >= lead:
                x, y, z = (
                    m[0, 0] * x + m[0, 1] * y + m[0, 2] * z,
                    m[1, 0] * x + m[1, 1] * y + m[1, 2] * z,
                    m[2, 0] * x + m[2, 1] * y + m[2, 2] * z,
                )
                up, root = (1 + z) / 2, np.sqrt(seen / 2)
                # The even part of the density is a mixture; its odd part then picks the sign.
                if rng.random() < seen * up:
                    stretch = np.sqrt(1 + 2 * rng.standard_exponential() / (i * i + q * q))
                    i, q = stretch * i, stretch * q
                photon = seen * up * (i * i + q * q) / 2
                even, odd = 1 - seen * up + photon, root * (x * i + y * q)
                if rng.random() * 2 * even > even + odd:
                    i, q, odd = -i, -q, -odd
                scale = np.sqrt(1 - decayed) * dephasing / (even + odd)
                x, y = scale * (x + 2 * root * up * i), scale * (y + 2 * root * up * q)
                z = 2 * up * (1 - seen - lost) / (even + odd) - 1
                x, y, z = (
                    m[0, 0] * x + m[0, 1] * y + m[0, 2] * z,
                    m[1, 0] * x + m[1, 1] * y + m[1, 2] * z,
                    m[2, 0] * x + m[2, 1] * y + m[2, 2] * z,
                )
            out[record, step, 0], out[record, step, 1] = i, q


@numba.njit(cache=True, nogil=True)
def _filtered(rng, ideal, forward, drives, left, out):
    """Fill `out` (n, samples, 2) with the integral of the filter's output over each sample."""
    size = len(forward)
    state, later, noise = np.empty((2, size)), np.empty(size), np.empty(size)
    for record in range(len(out)):
        state[:] = 0.0
        for sample in range(out.shape[1]):
            for channel in range(2):
                state[channel, -1] = 0.0
                for j in range(size):
                    noise[j] = rng.standard_normal()
                for i in range(size):
                    total = 0.0
                    for j in range(size):
                        total += forward[i, j] * state[channel, j] + left[i, j] * noise[j]
                    for k in range(SUBSTEPS):
                        total += drives[k, i] * ideal[record, sample * SUBSTEPS + k, channel]
                    later[i] = total
                for i in range(size):
                    state[channel, i] = later[i]
                out[record, sample, channel] = later[-1]


def _discretised(bandwidths):
    """Return one sample's map of the filter's state, of the substeps' noise, and of what is left.

    The state has the poles' outputs, and last the integral of the last one.
    """
    rates, size, h = 2 * np.pi * np.array(bandwidths), len(bandwidths) + 1, DT / SUBSTEPS
    a = np.diag([*-rates, 0.0]) + np.diag([*rates[1:], 1.0], -1)
    b = np.eye(size)[0] * rates[0]
    step = expm(np.block([[a, b[:, None]], [np.zeros((1, size + 1))]]) * h)
    forward, drive = step[:size, :size], step[:size, size] / h**0.5
    van_loan = expm(np.block([[-a, np.outer(b, b)], [0 * a, a.T]]) * h)
    left = forward @ van_loan[:size, size:] - np.outer(drive, drive)
    powers = [np.linalg.matrix_power(forward, k) for k in reversed(range(SUBSTEPS))]
    sizes, axes = np.linalg.eigh(sum(p @ left @ p.T for p in powers))
    drives = np.array([p @ drive for p in powers])
    return forward @ powers[0], drives, axes * np.sqrt(np.maximum(sizes, 0))


def amplified(rng, count, bloch, bandwidths, added=0.25, rabi=0.0, coloured=None):
    """Return records (count, 47, 2). `coloured` is (density at zero frequency, bandwidth)."""
    forward, drives, left = _discretised(bandwidths)
    lead = int(2.5 / min(bandwidths) / DT) + 1  # samples in which the filter fills with noise
    half_turn = Rotation.from_rotvec([np.pi * rabi * DT / SUBSTEPS, 0, 0]).as_matrix()
    efficiency = EFFICIENCY * (1 + added + (coloured[0] if coloured else 0))
    parts = []
    for first in range(0, count, 4000):
        n = min(4000, count - first)
        ideal = np.empty((n, (lead + SAMPLES) * SUBSTEPS, 2))
        _trajectories(rng, tuple(map(float, bloch)), half_turn, efficiency, lead * SUBSTEPS, ideal)
        integrals = np.empty((n, lead + SAMPLES, 2))
        _filtered(rng, ideal, forward, drives, np.ascontiguousarray(left), integrals)
        records = integrals[:, lead:] / DT**0.5
        records += added**0.5 * rng.standard_normal(records.shape)
        if coloured:
            pole = np.exp(-2 * np.pi * coloured[1] * DT / SUBSTEPS)
            white = rng.standard_normal((n, SAMPLES * SUBSTEPS, 2))
            white[:, 0] /= np.sqrt(1 - pole**2)
            slow = lfilter([1 - pole], [1, -pole], white, axis=1).reshape(n, SAMPLES, SUBSTEPS, 2)
            records += (coloured[0] / SUBSTEPS) ** 0.5 * slow.sum(axis=2)
        parts.append(records.astype(np.float32))
    return np.concatenate(parts)


def config_of(bandwidths=None, added=0.25, rabi=0.0, coloured=None, **tables):
    """Return the true config; or, without bandwidths, one that knows nothing of the chain."""
    model = {
        "kind": "diffusive",
        "hamiltonian": f"2*pi * {rabi} MHz * sx / 2",
        "jumps": [
            f"sqrt(1 / (2 * {T1} us)) * sm",
            f"1j * sqrt(1 / (2 * {T1} us)) * sm",
            f"sqrt(1 / (2 * {T_PHI} us)) * sz",
        ],
        "efficiencies": [EFFICIENCY, EFFICIENCY, 0],
        "dt": f"{DT} us",
        "samples": SAMPLES,
    }
    if bandwidths is None:
        return {"model": model, **tables}
    signal = {
        "gain": (DT * 1e-6) ** -0.5,
        "bandwidth": [f"{each} MHz" for each in bandwidths],
        "added_noise": added,
    }
    if coloured:
        signal |= {"coloured_noise": coloured[0], "coloured_bandwidth": f"{coloured[1]} MHz"}
    return {"model": model, "signal": signal, **tables}


def truth(bloch, times, rabi=0.0):
    """Return x, y and z at some times in seconds, from the Bloch equations."""
    across, turn = 1 / (2 * T1) + 1 / T_PHI, 2 * np.pi * rabi
    rates = [[-across, 0, 0, 0], [0, -across, -turn, 0], [0, turn, -1 / T1, -1 / T1], [0] * 4]
    curves = [expm(np.array(rates) * time * 1e6) @ [*bloch, 1] for time in times]
    return dict(zip("xyz", np.transpose(curves), strict=False))
