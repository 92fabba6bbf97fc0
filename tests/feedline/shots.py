"""Configs and runs that the tests of a line share."""

from functools import cache

import numpy as np

from tests.apparatus.feedline import ghz, measured
from tests.support import live
from tests.validation.feedlines import bare, calibrated


@cache
def calibration_of(line, count=8000):
    rng = np.random.default_rng(line.qubits)
    bits, labels = line.calibration(rng, count)
    return calibrated(bare(line.qubits), line.points(rng, bits), labels)


def run_on(config, read, qubits, shots, rho=None, **keywords):
    rng = np.random.default_rng(1)
    bits, bases = measured(rng, ghz(qubits) if rho is None else rho, shots)
    return live(config, read(rng, bits), settings={"basis": bases}, **keywords)
