"""quantify with a dummy Qblox cluster. Its shots are simulated from quantify's own unitaries."""

from pathlib import Path

import numpy as np
import physics
from qblox_instruments import Cluster, ClusterType, DummyBinnedAcquisitionData
from qcodes.parameters import ManualParameter
from quantify_core.data.handling import set_datadir
from quantify_core.measurement import MeasurementControl
from quantify_scheduler import (
    BasicTransmonElement,
    InstrumentCoordinator,
    QuantumDevice,
    Schedule,
    ScheduleGettable,
    SerialCompiler,
)
from quantify_scheduler.enums import BinMode
from quantify_scheduler.operations import Measure, Reset, Rxy
from quantify_scheduler.qblox import ClusterComponent

SHOTS = 1000
RNG = np.random.default_rng(1)
PULSES = {name: Rxy(*np.degrees(angles), "q0") for name, angles in physics.PULSES.items()}
MODULES = {2: ClusterType.CLUSTER_QCM_RF, 4: ClusterType.CLUSTER_QRM_RF}
HARDWARE = {
    "config_type": "quantify_scheduler.backends.qblox_backend.QbloxHardwareCompilationConfig",
    "hardware_description": {
        "cluster0": {
            "instrument_type": "Cluster",
            "ref": "internal",
            "modules": {"2": {"instrument_type": "QCM_RF"}, "4": {"instrument_type": "QRM_RF"}},
        }
    },
    "hardware_options": {
        "modulation_frequencies": {
            "q0:mw-q0.01": {"interm_freq": 5e7},
            "q0:res-q0.ro": {"interm_freq": 5e7},
        }
    },
    "connectivity": {
        "graph": [
            ["cluster0.module2.complex_output_0", "q0:mw"],
            ["cluster0.module4.complex_output_0", "q0:res"],
        ]
    },
}


class Coordinator(InstrumentCoordinator):
    def start(self):
        unitaries = [each["gate_info"]["unitary"] for each in PULSES.values()]
        sums = 1000 * physics.points(unitaries, SHOTS, rng=RNG).ravel()  # over the samples of 1 us
        bins = [DummyBinnedAcquisitionData((each.real, each.imag), 0, 0) for each in sums]
        cluster.set_dummy_binned_acquisition_data(4, 0, "0", bins)
        super().start()


def tomography(repetitions=SHOTS, *, is_named=True):
    schedule = Schedule("tomography", repetitions)
    for name, pulse in PULSES.items():
        schedule.add(Reset("q0"))
        schedule.add(pulse)
        coords = {"rotation": name} if is_named else None
        schedule.add(Measure("q0", bin_mode=BinMode.APPEND, coords=coords))
    return schedule


set_datadir(str(Path("quantify-data").absolute()))
cluster = Cluster("cluster0", dummy_cfg=MODULES)
coordinator = Coordinator("coordinator")
coordinator.add_component(ClusterComponent(cluster))
qubit = BasicTransmonElement("q0")
qubit.clock_freqs.f01(5e9)
qubit.clock_freqs.readout(7e9)
qubit.rxy.amp180(0.2)
qubit.measure.acq_delay(100e-9)
device = QuantumDevice("device")
device.add_element(qubit)
device.instr_instrument_coordinator("coordinator")
device.hardware_config(HARDWARE)
device.cfg_sched_repetitions(SHOTS)
compiled_schedule = SerialCompiler("c").compile(tomography(), device.generate_compilation_config())

rotation = ManualParameter("rotation")
rotation.batched = True
measurement_control = MeasurementControl("control")
measurement_control.verbose(False)
measurement_control.settables(rotation)
measurement_control.setpoints(np.tile([0, 1, 2], SHOTS))
measurement_control.gettables(
    ScheduleGettable(
        device,
        tomography,
        {"is_named": False},
        batched=True,
        real_imag=False,
        max_batch_size=3 * SHOTS,
    )
)
