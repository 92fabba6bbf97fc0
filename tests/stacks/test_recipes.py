"""The manual's recipes, each from its software's offline mode to a logger's estimate.

Those that clash with livetomo's own environment have theirs, with the light install. `.ci/stacks`
makes them, and runs these tests.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.client.launch import free_address
from tests.stacks.rigs import physics
from tests.support import ROOT, deviations, run
from tests.test_docs import blocks_of

PAGE = ROOT / "docs" / "stacks.md"
RECIPES = re.findall(r"^# with: (\w+) (\S+)\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M)
TRUTH = dict(zip("xyz", physics.BLOCH, strict=True))


def tier(stack):
    return pytest.mark.thorough if stack == "qiskit" else pytest.mark.stacks


def run_with(stack, code):
    """Run code after the stack's rig, and return what it prints."""
    python = ROOT / "build" / "stacks" / stack / "bin" / "python"
    if stack == "qiskit":
        pytest.importorskip("qiskit_aer")
        python = sys.executable
    done = subprocess.run(
        [python, "-c", f"from for_{stack} import *\n{code}"],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).with_name("rigs"))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def _configs():
    list(blocks_of(PAGE))


@pytest.mark.parametrize(
    ("stack", "config", "code"),
    [pytest.param(*r, marks=tier(r[0]), id=f"{r[0]}-{k}") for k, r in enumerate(RECIPES)],
)
def test_three_lines_give_a_live_estimate_with_the_right_signs(stack, config, code, spawn):
    assert len([line for line in code.splitlines() if re.search("livetomo|publisher", line)]) == 3
    address = free_address()
    logger = spawn("log", config, "--connect", address, "--out", "run", "--until-end", "--json")
    run_with(stack, code.replace("tcp://127.0.0.1:5555", address))
    assert logger.wait(60) == 0, logger.errors()
    estimate = livetomo.Estimate.from_dict(json.loads(logger.output()))
    assert (estimate.records >= 3000, estimate.rejected, estimate.alarms) == (True, 0, [])
    assert deviations(estimate, TRUTH).max() < 4


@pytest.mark.stacks
def test_quantify_s_monitors_start_beside_the_light_install():
    code = """
import importlib.util, livetomo, pyqtgraph
from quantify_core.visualization import InstrumentMonitor, PlotMonitor_pyqt
livetomo.Publisher("tcp://127.0.0.1:*").close(0)
plots, instruments = PlotMonitor_pyqt("plots"), InstrumentMonitor("instruments")
measurement_control.instr_plotmon("plots")
measurement_control.run("tomography")
print(pyqtgraph.Qt.QT_LIB, len(plots.tuids()), *map(importlib.util.find_spec, ["PyQt6", "numba"]))
plots.close(), instruments.close()
"""
    assert run_with("quantify", code).split()[-4:] == ["PyQt5", "1", "None", "None"]


@pytest.mark.stacks
def test_quantify_s_files_and_unnamed_pulses():
    code = """
import livetomo
from quantify_core.data.handling import write_dataset
write_dataset("control.hdf5", measurement_control.run("tomography"))
unnamed = coordinator.retrieve_acquisition()
try:
    livetomo.as_records(unnamed)
except livetomo.LivetomoError as error:
    print(error)
np.save("named.npy", livetomo.as_records(unnamed, settings={"rotation": "acq_index_0:x,y,z"}))
"""
    assert "--pool acq_index_0" in run_with("quantify", code)
    saved, named = livetomo.read_records("points.toml", "control.hdf5"), np.load("named.npy")
    np.testing.assert_allclose(saved["records"], named["records"], atol=1e-12)
    assert deviations(livetomo.fit("points.toml", named), TRUTH).max() < 4


@pytest.mark.stacks
def test_laboneq_s_sweeps_means_and_files():
    code = """
import livetomo, numpy as np
from laboneq import serializers
serializers.save(session.run(compiled_experiment), "results.json")
swept = lq.SweepParameter("wait", [1, 2, 4], axis_name="delay [us]")
np.save("swept.npy", livetomo.as_records(session.run(experiment(swept))))
means = session.run(experiment(swept, lq.AveragingMode.CYCLIC))
try:
    livetomo.as_records(means)
except livetomo.LivetomoError as error:
    print(error)
np.save("means.npy", livetomo.as_records(means, shots=SHOTS))
"""
    assert "holds their means" in run_with("laboneq", code)
    result = json.loads(run("fit", "points.toml", "results.json", "--json").stdout)
    assert deviations(livetomo.Estimate.from_dict(result), TRUTH).max() < 4
    assert np.load("swept.npy")["sweep.delay (us)"].tolist() == [1, 2, 4] * 1000
    assert np.load("means.npy")[["shots", "sweep.delay (us)"]].tolist() == [
        (1000, k) for k in (1, 2, 4)
    ]


@pytest.mark.stacks
def test_a_rabi_sweep_of_qibolab():
    code = """
import livetomo
sequence = natives.RX() | natives.MZ()
drive = sequence[0][1]
values = np.linspace(0, 0.5, 5)
sweepers = [[ql.Sweeper(parameter=ql.Parameter.amplitude, values=values, pulses=[drive])]]
kinds = {"bits": ql.AcquisitionType.DISCRIMINATION, "points": ql.AcquisitionType.INTEGRATION}
for name, kind in kinds.items():
    results = platform.execute([sequence], sweepers, nshots=1000, acquisition_type=kind)
    np.save(name, livetomo.from_qibolab(results, [sequence], sweepers, settings={"basis": "Z"}))
"""
    run_with("qibolab", code)
    sweep = livetomo.fit("bits.toml", np.load("bits.npy")).sweep
    expected = np.cos(2 * np.pi * sweep.axes["amplitude"])
    np.testing.assert_allclose(sweep.observables["z"].value, expected, atol=0.13)
    points = np.load("points.npy")["records"]
    assert (points.shape, points.dtype) == ((5000,), complex)
