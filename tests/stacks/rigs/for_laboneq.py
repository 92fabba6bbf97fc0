"""LabOne Q in emulation. That returns counters, so simulated shots are written over them."""

import logging

import numpy as np
import physics
from laboneq import simple as lq
from laboneq.dsl.device.instruments import SHFQC

SHOTS = 1000
RNG = np.random.default_rng(1)
PORTS = {
    "drive": ("SGCHANNELS/0/OUTPUT", 5e9),
    "measure": ("QACHANNELS/0/OUTPUT", 7e9),
    "acquire": ("QACHANNELS/0/INPUT", 7e9),
}

setup = lq.DeviceSetup("rig")
setup.add_dataserver(host="127.0.0.1", port="8004")
setup.add_instruments(SHFQC(uid="qc", address="dev12000", device_options="SHFQC/QC6CH"))
for name, (port, _) in PORTS.items():
    setup.add_connections("qc", lq.create_connection(to_signal=f"q0/{name}", ports=port))
lines = setup.logical_signal_groups["q0"].logical_signals
for name, (_, frequency) in PORTS.items():
    lines[name].calibration = lq.SignalCalibration(
        oscillator=lq.Oscillator(frequency=1e8), local_oscillator=lq.Oscillator(frequency=frequency)
    )


def experiment(swept, mode=lq.AveragingMode.SINGLE_SHOT):
    made = lq.Experiment(signals=[lq.ExperimentSignal(k, map_to=v) for k, v in lines.items()])
    shape = lq.pulse_library.const(length=96e-9)
    with made.acquire_loop_rt(count=SHOTS, averaging_mode=mode), made.sweep(parameter=swept):
        with made.match(sweep_parameter=swept):
            for value, (angle, axis) in zip(swept.values, physics.PULSES.values(), strict=True):
                with made.case(value):
                    made.play("drive", shape, amplitude=angle / 4, phase=axis)
        with made.section():
            made.reserve("drive")
            made.play("measure", shape)
            made.acquire("acquire", "q0/result", kernel=shape)
            made.delay("measure", 1e-6)
    return made


class Session(lq.Session):
    def run(self, *arguments):
        results = super().run(*arguments)
        data = results.acquired_results["q0/result"].data
        shots = physics.points(
            [physics.pulse(*each) for each in physics.PULSES.values()], SHOTS, rng=RNG
        )
        data[:] = shots if data.ndim == 2 else shots.mean(axis=0)
        return results


session = Session(setup, log_level=logging.ERROR)
session.connect(do_emulation=True)
compiled_experiment = session.compile(experiment(lq.SweepParameter("rotation", [0, 1, 2])))
