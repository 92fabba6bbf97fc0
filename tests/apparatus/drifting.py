"""Apparatuses that drift, simulated with no code of livetomo's.

Each experiment first gives the records of a steady apparatus. `drifted` then makes of the same
records what an apparatus gives whose every parameter takes its own path.
"""

from typing import NamedTuple

import numba
import numpy as np

from tests.apparatus import levels

SHAPES = ("random walk", "ramp", "sine", "1/f", "steps")
ROTATIONS = {"x": "ry(-pi/2)", "y": "rx(pi/2)", "z": "si"}
REFERENCES = {"g": "g", "e": "e"}
FAILURES = 0.02  # of a reference's preparation


def path(rng, shape, count):
    """Return one parameter at each record. It starts at 0, and its farthest is 1 or -1."""
    time = np.linspace(0, 1, count)
    if shape == "random walk":
        values = np.cumsum(rng.standard_normal(count))
    elif shape == "ramp":
        values = time * rng.choice([-1, 1])
    elif shape == "sine":
        values = np.sin(2 * np.pi * (rng.uniform(0.7, 5) * time + rng.random()))
    elif shape == "1/f":
        lines = np.arange(1, count // 20)
        spectrum = rng.standard_normal((len(lines), 2)) @ [1, 1j] / np.sqrt(lines)
        values = np.fft.irfft(np.append(0, spectrum), 2 * count)[:count]
    else:
        values = (time[:, None] > rng.random(3)) @ rng.standard_normal(3)
    values = values - values[0]
    return values / np.abs(values).max()


class Shots(NamedTuple):
    """What was done in each shot of a qubit, and the level that the readout then finds."""

    rotation: np.ndarray
    labels: np.ndarray | None
    level: np.ndarray  # 0 is z = +1

    @classmethod
    def draw(cls, rng, count, bloch, *, has_references=False):
        """`bloch` is one vector, or one for each shot. One shot in ten may be a reference."""
        number = np.arange(count)
        rotation = number % 3
        chances = (1 + np.broadcast_to(bloch, (count, 3))[number, rotation]) / 2
        labels = None
        if has_references:
            labels = np.select([number % 20 == 0, number % 20 == 10], ["g", "e"], "")
            rotation[labels != ""] = 2
            chances[labels == "g"] = FAILURES
            chances[labels == "e"] = 1 - FAILURES
        return cls(rotation, labels, 1 * (rng.random(count) >= chances))

    def keywords(self):
        return {"labels": self.labels, "settings": {"rotation": self.rotation}}


class Blobs:
    """One IQ point a shot, 4 noise widths apart; 2% of e decay during the readout."""

    centres = np.array([6 + 2j, 5.2 - 1.919j])
    decay = 0.02
    bare = {  # noqa: RUF012
        "model": {"kind": "learned", "levels": ["e", "g"]},
        "readout": {"rotations": ROTATIONS},
    }

    @classmethod
    def config(cls, **tables):
        model = {
            "kind": "learned",
            "levels": ["e", "g"],
            "records": "iq",
            "means": [[centre.real, centre.imag] for centre in cls.centres],
            "noise": 1.0,
            "transition_e_g": cls.decay,
        }
        return {"model": model, "readout": {"rotations": ROTATIONS}, **tables}

    @classmethod
    def steady(cls, rng, level):
        count = len(level)
        stays = np.where(rng.random(count) < cls.decay, rng.random(count), 1) * (level == 0)
        means = cls.centres[1] + stays * (cls.centres[0] - cls.centres[1])
        return means + rng.standard_normal((count, 2)) @ [1, 1j]

    @classmethod
    def drifted(cls, rng, records, shape, size=0.05):
        separation = abs(cls.centres[0] - cls.centres[1])
        return moved_in_the_plane(rng, records, shape, size * separation, abs(cls.centres).mean())


def moved_in_the_plane(rng, records, shape, distance, amplitude):
    """Gain, phase and both offsets each move a signal of this `amplitude` by up to `distance`."""
    paths = [path(rng, shape, len(records)).reshape(-1, *[1] * (records.ndim - 1)) for _ in "gpIQ"]
    gain, phase, along, across = (distance * each for each in paths)
    return records * np.exp((gain + 1j * phase) / amplitude) + along + 1j * across


class Traces:
    """Raw traces of a transmon's resonator, which must be calibrated."""

    rates = ((0, 1 / 6), (0.003, 0))
    bare = {  # noqa: RUF012
        "model": {"kind": "learned", "levels": ["e", "g"], "dt": "32 ns", "samples": 50},
        "readout": {"rotations": ROTATIONS},
    }

    @classmethod
    def steady(cls, rng, level):
        return levels.resonator(rng, level, cls.rates, (0.6, -0.6)).astype(np.complex64)

    @staticmethod
    def drifted(rng, records, shape, size=0.05):
        return moved_in_the_plane(rng, records, shape, size, 0.8).astype(np.complex64)


class Ion:
    """Photon counts. Its brightness falls as photons are lost at random."""

    bright = 20.0
    dark = 2.0

    @classmethod
    def config(cls, **tables):
        model = {
            "kind": "learned",
            "levels": ["bright", "dark"],
            "records": "counts",
            "means": [cls.bright, cls.dark],
        }
        return {"model": model, "readout": {"rotations": ROTATIONS}, **tables}

    @classmethod
    def steady(cls, rng, level):
        """Return the ion's own photons, and the background's."""
        own = rng.poisson((cls.bright - cls.dark) * (level == 0))
        return np.stack([own, rng.poisson(cls.dark, len(level))])

    @staticmethod
    def drifted(rng, photons, shape, size=0.1):
        kept = 1 - size * np.abs(path(rng, shape, photons.shape[1]))
        return rng.binomial(photons[0], kept) + photons[1]


class Fluorescence:
    """The paper's qubit, with samples in units of their noise."""

    t1 = 4.15
    t_phi = 35.0
    efficiency = 0.24
    dt = 0.2
    samples = 47

    @classmethod
    def config(cls, **tables):
        model = {
            "kind": "heterodyne",
            "t1": f"{cls.t1} us",
            "t_phi": f"{cls.t_phi} us",
            "efficiency": cls.efficiency,
            "dt": f"{cls.dt} us",
            "samples": cls.samples,
        }
        return {"model": model, "signal": {"gain": (cls.dt * 1e-6) ** -0.5}, **tables}

    @classmethod
    def steady(cls, rng, blochs):
        """`blochs` (n, 3) are the states at the start."""
        records = np.empty((len(blochs), cls.samples, 2), dtype=np.float32)
        decayed = 1 - np.exp(-cls.dt / cls.t1)
        dephasing = np.exp(-cls.dt / cls.t_phi / 2)
        _leak(rng, np.asarray(blochs, dtype=float), decayed, cls.efficiency, dephasing, records)
        return records

    @staticmethod
    def drifted(rng, records, shape, size=0.01):
        gain, *offsets = (size * path(rng, shape, len(records)).astype("f4") for _ in "gIQ")
        return records * (1 + gain[:, None, None]) + np.transpose(offsets)[:, None]

    @staticmethod
    def in_bursts(count, period=20_000):
        """Return the labels of a run whose every period begins with 10% of ground shots."""
        return np.where(np.arange(count) % period < period // 10, "ground", "")


@numba.njit(cache=True, nogil=True)
def _leak(rng, blochs, decayed, efficiency, dephasing, out):
    """In each sample the qubit leaks into one mode, whose Q function is drawn exactly."""
    seen, root = efficiency * decayed, np.sqrt(efficiency * decayed / 2)
    for record in range(len(out)):
        x, y, z = blochs[record]
        for sample in range(out.shape[1]):
            i, q = rng.standard_normal(), rng.standard_normal()
            x, y, up = dephasing * x, dephasing * y, (1 + z) / 2
            if rng.random() < seen * up:
                stretch = np.sqrt(1 + 2 * rng.standard_exponential() / (i * i + q * q))
                i, q = stretch * i, stretch * q
            even = 1 - seen * up + seen * up * (i * i + q * q) / 2
            odd = root * (x * i + y * q)
            if rng.random() * 2 * even > even + odd:
                i, q, odd = -i, -q, -odd
            scale = np.sqrt(1 - decayed) * dephasing / (even + odd)
            x, y = scale * (x + 2 * root * up * i), scale * (y + 2 * root * up * q)
            z = 2 * up * (1 - decayed) / (even + odd) - 1
            out[record, sample, 0], out[record, sample, 1] = i, q
