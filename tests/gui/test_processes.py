"""The commands that draw, as processes: a real window, a killed one, and reports."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtGui import QImage

import livetomo
from livetomo.client.launch import free_address
from livetomo.notation.operators import coherent
from livetomo_gui.panels.state import wigner_function
from tests.support import QUBIT_TOML, ROOT, qubit_records, run, until


@pytest.mark.thorough
@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")
@pytest.mark.parametrize(("preset", "records"), [("heterodyne", 5000), ("rydberg", 40)])
def test_the_demo_in_a_real_window(spawn, preset, records):
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb"}
    demo = spawn(
        "demo",
        preset,
        "--records",
        records,
        "--screenshot",
        "a.png",
        prefix=["xvfb-run", "-a"],
        env=environment,
    )
    assert demo.wait(250) == 0, demo.errors()
    assert demo.errors().startswith("The simulated truth")  # and no complaint before it
    assert f"{records:,} records" in demo.output()
    image = QImage("a.png")
    middle = [
        image.pixelColor(x, y)
        for x in range(0, image.width() // 4, 2)
        for y in range(220, image.height() // 2 + 60, 2)
    ]
    assert sum(colour.blue() > colour.red() + 40 for colour in middle) > 30  # the first tube


@pytest.mark.thorough
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_killed_or_frozen_window_loses_no_record(spawn, fate):
    Path("qubit.toml").write_text(QUBIT_TOML)
    with (
        livetomo.Publisher("*", buffer_bytes=1, lossless=True) as publisher,
        livetomo.Client("run", timeout=200) as client,
    ):
        options = "--connect", publisher.address, "--out", "run"
        window = spawn("gui", "qubit.toml", *options, is_fresh=True)  # the logger is its own child
        publisher.send(qubit_records()[:1000])
        try:
            client.estimate(after=publisher)
            window.send_signal(fate)
            publisher.send(qubit_records()[1000:5000])
            assert client.estimate(after=publisher).records == 5000
        finally:
            client.stop()
        until(lambda: livetomo.open_run("run").closed)
    np.testing.assert_array_equal(livetomo.open_run("run").records(), qubit_records()[:5000])


def test_reports_need_no_display_and_keep_text_as_text():
    fixture = ROOT / "tests" / "runs" / "format1" / "closed"
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "QT_QPA_PLATFORM")}
    for name in ("a.html", "a.pdf"):
        run("report", fixture, "--out", name, env=environment)
    page = Path("a.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") >= 7
    assert "&lt;b&gt;retuned&lt;/b&gt;" in page
    assert "lost: 5 of the records" in page
    assert Path("a.pdf").read_bytes().count(b"/Type /Page\n") == 1
    run("view", fixture, "--screenshot", "a.png", env=environment)
    assert QImage("a.png").width() > 500


@pytest.mark.thorough
def test_a_report_has_every_label_and_says_that_it_is_simulated(spawn):
    from livetomo_gui.report import _tables

    states = [f"--state=prep{k}:{k / 10},0,0" for k in range(7)]
    spawn("simulate", "heterodyne", "--records", 700, *states, "--bind", address := free_address())
    run("log", "heterodyne", "--connect", address, "--out", "run", "--records", 700)
    run("report", "run", "--out", "a.html")
    assert "<h1>run (simulated)</h1>" in Path("a.html").read_text()
    assert all(f"Figures for prep{k}" in Path("a.html").read_text() for k in range(7))
    one_sheet = "".join(_tables(livetomo.open_run("run").result, is_short=True))
    assert all(f"prep{k}: 100 records" in one_sheet for k in range(7))


def test_the_wigner_function_of_a_coherent_state():
    ket = coherent(16, 0.5 - 1j)
    grid, values = wigner_function(np.outer(ket, ket.conj()))
    expected = 2 / np.pi * np.exp(-2 * np.abs(grid + 1j * grid[:, None] - (0.5 - 1j)) ** 2)
    np.testing.assert_allclose(values, expected, atol=1e-5)
