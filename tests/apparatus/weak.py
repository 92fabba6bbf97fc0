"""A weak record of z, a pulse and an IQ point, from the closed form and no code of livetomo's.

With Y the sum of a record and a = sqrt(2 eta Gamma), the state at its end has

    z = (z0 cosh aY + sinh aY) / N,    x = x0 exp(-(1 - eta) Gamma T) / N,

where N = cosh aY + z0 sinh aY.
"""

import numpy as np

from tests.apparatus.drifting import ROTATIONS, Blobs

DEPHASING, EFFICIENCY, DT, SAMPLES = 5e5, 0.4, 1e-7, 10
STRENGTH = (2 * EFFICIENCY * DEPHASING) ** 0.5
STATE = np.array([0.7, -0.4, 0.3])


def config(final=None, efficiency=EFFICIENCY, **tables):
    return {
        "parameters": {"eta": efficiency},
        "model": {
            "kind": "diffusive",
            "jumps": ["sqrt(0.5 MHz / 2) * sz"],
            "efficiencies": ["eta"],
            "dt": "100 ns",
            "samples": SAMPLES,
        },
        "readout": {
            "final": final or {"model": Blobs.config()["model"]},
            "final_rotations": ROTATIONS,
        },
        **tables,
    }


def at_the_end(records, bloch):
    """Return the Bloch vectors (n, 3)."""
    x, y, z = np.broadcast_to(bloch, (len(records), 3)).T
    pull = STRENGTH * records.sum(axis=(1, 2))
    kept = np.exp(-(1 - EFFICIENCY) * DEPHASING * DT * SAMPLES)
    parts = np.array([x * kept, y * kept, z * np.cosh(pull) + np.sinh(pull)])
    return (parts / (np.cosh(pull) + z * np.sinh(pull))).T


def read_out(rng, ends):
    """Return the settings of a pulse and an IQ point, for each Bloch vector."""
    axis = np.arange(len(ends)) % 3
    level = 1 * (rng.random(len(ends)) >= (1 + ends[np.arange(len(ends)), axis]) / 2)
    return {"final_rotation": np.array(list(ROTATIONS))[axis], "final": Blobs.steady(rng, level)}


def shots(rng, count, bloch=STATE):
    """Return records and their settings. `bloch` is one vector, or one for each record."""
    z = np.broadcast_to(bloch, (count, 3))[:, 2]
    sign = np.where(rng.random(count) < (1 + z) / 2, 1.0, -1.0)
    records = rng.normal(STRENGTH * DT * sign[:, None, None], DT**0.5, (count, SAMPLES, 1))
    return records, read_out(rng, at_the_end(records, bloch))
