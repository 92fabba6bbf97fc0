"""Qiskit's own simulators, and its mock backend for IQ points."""

import numpy as np
import physics
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_experiments.library import StateTomography
from qiskit_experiments.test.mock_iq_backend import MockIQBackend
from qiskit_experiments.test.mock_iq_helpers import MockIQExperimentHelper


class Helper(MockIQExperimentHelper):
    def compute_probabilities(self, circuits):
        states = (Statevector(each.remove_final_measurements(inplace=False)) for each in circuits)
        return [dict(zip("01", state.probabilities(), strict=True)) for state in states]


preparation = QuantumCircuit(1)
preparation.u(physics.THETA, physics.PHI, 0, 0)
circuits = []
for pulse in physics.PULSES.values():
    circuit = preparation.copy()
    circuit.r(*pulse, 0)
    circuit.measure_all()
    circuits.append(circuit)

sampler = StatevectorSampler(seed=np.random.default_rng(1))
simulator = AerSimulator(seed_simulator=1)
tomography = StateTomography(preparation)


class Backend(MockIQBackend):
    def run(self, circuits, **options):
        named = [each.copy() for each in circuits]
        for each, name in zip(named, physics.PULSES, strict=True):
            each.metadata = {"rotation": name}
        job = super().run(named, **options)
        for result in job.result().results:  # it sorts the shots by their level
            np.random.default_rng(1).shuffle(result.data.memory)
        return job


blobs = tuple((each.real, each.imag) for each in physics.BLOBS)
backend = Backend(Helper([blobs], [physics.NOISE]))
