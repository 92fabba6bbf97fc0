"""qibolab's emulator, which solves the qubit's dynamics under the pulses."""

import numpy as np
import physics
import qibolab as ql
from qibolab._core.instruments.emulator.hamiltonians import Qubit as Transmon
from qibolab._core.native import Native, SingleQubitNatives
from qibolab._core.parameters import NativeGates
from qibolab.instruments.emulator import DriveEmulatorConfig, EmulatorController, HamiltonianConfig

FREQUENCY = 1e9
DURATION = 40

qubit = ql.Qubit.default(0)
channels = {
    qubit.drive: ql.IqChannel(mixer=None, lo=None),
    qubit.acquisition: ql.AcquisitionChannel(),
}
half_turn = ql.Pulse(duration=DURATION, amplitude=0.5, envelope=ql.Rectangular())
natives = SingleQubitNatives(
    RX=Native([(qubit.drive, half_turn)]),
    MZ=Native([(qubit.acquisition, ql.Acquisition(duration=2))]),
)
configs = {
    qubit.drive: DriveEmulatorConfig(frequency=FREQUENCY, rabi_frequency=1e9 / DURATION),
    qubit.acquisition: ql.AcquisitionConfig(delay=0, smearing=0),
    "hamiltonian": HamiltonianConfig(qubits={0: Transmon(frequency=FREQUENCY, t1={(0, 1): 1e6})}),
}
ql.ConfigKinds.extend([DriveEmulatorConfig, HamiltonianConfig])
parameters = ql.Parameters(configs=configs, native_gates=NativeGates(single_qubit={0: natives}))
controller = EmulatorController(address="127.0.0.1", channels=channels)
platform = ql.Platform("emulator", parameters, {"emulator": controller}, {0: qubit})
np.random.seed(1)  # noqa: NPY002  (the emulator draws from it)

sequences = [
    natives.R(physics.THETA, physics.PHI + np.pi / 2) | natives.R(*pulse) | natives.MZ()
    for pulse in physics.PULSES.values()
]
