"""The commands, as a user types them."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.config.sources import preset_names
from tests.support import QUBIT_TOML, qubit_records, run, until
from tests.tiers import tiered

COMMANDS = [
    "demo",
    "init",
    "gui",
    "log",
    "view",
    "simulate",
    "replay",
    "fit",
    "calibrate",
    "inspect",
    "report",
    "keys",
]
NO_DISPLAY = {
    k: v
    for k, v in os.environ.items()
    if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
}


def test_help_has_examples_and_loads_nothing_heavy():
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["numba", "numpy", "PyQt6", "h5py"]))
from livetomo.cli.app import app
for arguments in [["--version"], ["--help"], *([name, "--help"] for name in {COMMANDS})]:
    app(arguments, standalone_mode=False)
"""
    text = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert text.startswith(f"livetomo {livetomo.__version__}\n")
    assert text.count("Example") == len(COMMANDS)


@pytest.mark.parametrize(
    ("preset", "suffix"),
    tiered(
        [
            ("heterodyne", "npy"),
            ("dispersive_strong", "h5"),
            ("wigner", "npz"),
            ("two_qubit", "npy"),
        ],
        quick=[1],
    ),
)
def test_init_simulate_and_fit(preset, suffix):
    run("init", preset)
    run("simulate", f"{preset}.toml", "--records", 3000, "--seed", 3, "--out", f"a.{suffix}")
    result = json.loads(run("fit", f"{preset}.toml", f"a.{suffix}", "--json").stdout)
    expected = livetomo.fit(preset, livetomo.simulate(preset, 3000, seed=3))
    found = livetomo.Estimate.from_dict(result)
    assert (found.records, found.warnings) == (expected.records, expected.warnings)
    # Not bit for bit: a kernel just compiled may round otherwise than its cached copy.
    np.testing.assert_allclose(found.rho, expected.rho, rtol=0, atol=1e-9)
    for name, tube in expected.observables.items():
        np.testing.assert_allclose(found.observables[name], tube, rtol=0, atol=1e-9)


@pytest.mark.thorough
def test_inspect_suggests_a_config_that_calibrate_makes_usable():
    np.savez(
        "lab.npz",
        I=5 + 1e3 * qubit_records()[:20_000, :, 0],
        Q=1e3 * qubit_records()[:20_000, :, 1],
    )
    text = run("inspect", "lab.npz").stdout
    assert "I: 20000 x 47 float32" in text
    Path("first.toml").write_text(text[text.index("# A first config") :])
    found = json.loads(
        run(
            "calibrate",
            "first.toml",
            "lab.npz",
            "--free",
            "gain,offset",
            "--state",
            "0.6,-0.5,0.3",
            "--out",
            "new.toml",
            "--json",
        ).stdout
    )
    assert found["parameters"]["gain"]["value"] == pytest.approx(1e3, rel=3e-3)
    assert found["parameters"]["offset"]["value"] == pytest.approx([5, 0], abs=3e-3)
    warnings = json.loads(run("fit", "new.toml", "lab.npz", "--json").stdout)["warnings"]
    assert [warning["code"] for warning in warnings] == ["inseparable"]  # its offsets are followed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit heterodine a.npy", "Did you mean heterodyne?"),
        ("fit bad.toml a.npy", "bad.toml: model.efficiency must lie between 0 and 1"),
        ("fit heterodyne missing.npy", "missing.npy does not exist"),
        ("fit heterodyne a.npy", "set model.samples = 50"),
        ("fit heterodyne .", "not a livetomo run"),
        ("log heterodyne --connect nowhere --out r", "is not an address"),
        ("log heterodyne --connect 1 --out a.npy", "not an empty folder"),
        ("simulate heterodyne --records 5", "either --bind"),
        ("simulate heterodyne --records 5 --out a.npy", "never overwritten"),
        ("simulate heterodyne --records 5 --out b.npy --state 1,1,1", "no longer than 1"),
        ("simulate heterodyne --records 5 --bind * --wait 0.1", "Nobody subscribed"),
        ("gui heterodyne", "no display"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(command, message):
    np.save("a.npy", np.zeros((3, 50, 2)))
    Path("bad.toml").write_text(QUBIT_TOML.replace("0.24", "24"))
    before = sorted(Path().iterdir())
    done = run(*command.split(), code=2, env=NO_DISPLAY)
    assert message in done.stderr.splitlines()[-1]
    assert (done.stdout, done.stderr.count("livetomo: "), sorted(Path().iterdir())) == (
        "",
        1,
        before,
    )


@pytest.mark.parametrize("preset", tiered(preset_names(), quick=["heterodyne"]))
def test_each_demo_runs_and_without_a_display_says_so(preset):
    done = run("demo", preset, "--records", 60, "--rate", 1000, "--json", env=NO_DISPLAY)
    assert "install xvfb" in done.stderr
    assert (json.loads(done.stdout)["records"], json.loads(done.stdout)["lost"]) == (60, 0)


def test_a_broken_qt_is_no_reason_to_fail():
    done = run("demo", "--records", 60, env=NO_DISPLAY | {"QT_QPA_PLATFORM": "none-such"})
    assert "Qt cannot start" in done.stderr
    assert "60 records" in done.stdout


@pytest.mark.thorough
def test_a_terminal_gets_a_live_display_and_no_child_is_left(spawn):
    ours, theirs = pty.openpty()
    demo, seen = spawn("demo", "--headless", stderr=theirs, env=os.environ | {"TERM": "xterm"}), []
    until(lambda: seen.append(os.read(ours, 65536)) or b"Healthy" in b"".join(seen))
    children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
    assert len(children) == 2  # the analyser and the simulator
    demo.terminate()
    os.close(theirs)
    with pytest.raises(OSError, match="Input/output"):  # the terminal closes with the demo
        until(lambda: seen.append(os.read(ours, 65536)))
    os.close(ours)
    assert demo.wait(60) == 0
    assert b"\x1b[" in b"".join(seen)
    assert not any(Path(f"/proc/{child}").exists() for child in children)
