"""The live view: its widgets here, and with -m slow in a real Jupyter page."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import livetomo
from livetomo.client.launch import free_address
from tests.support import QUBIT_TOML, qubit, qubit_records, until

pytestmark = pytest.mark.thorough
PNG = "data:image/png;base64,iVBORw0KGgo"


@pytest.fixture(autouse=True)
def _needs_widgets():
    pytest.importorskip("ipywidgets")


def test_it_follows_a_tomograph_until_it_is_closed():
    tomograph = livetomo.Tomograph(qubit())
    view = livetomo.watch(tomograph)
    health, picture, table = view.children
    until(lambda: "Waiting" in health.value)
    tomograph.add(qubit_records()[:1000], labels="<i>a$")
    until(lambda: "1,000 records" in health.value)
    first = picture.value
    assert PNG in first
    assert "&lt;i&gt;a$" in table.value
    tomograph.add(1.2 * qubit_records()[1000:5000], labels="<i>a$")
    until(lambda: "Alarm" in health.value)
    assert picture.value != first
    assert "noise-level" in table.value
    view.close()
    with pytest.raises(livetomo.LivetomoError, match="no observable w"):
        livetomo.watch(tomograph, observables=["w"])


def test_it_follows_a_logger_to_its_end(spawn):
    Path("qubit.toml").write_text(QUBIT_TOML)
    with livetomo.Publisher("*") as publisher, livetomo.Client("run", timeout=120) as client:
        spawn("log", "qubit.toml", "--connect", publisher.address, "--out", "run", "--records", 900)
        publisher.send(qubit_records()[:400])
        client.estimate(after=publisher)
        health, picture, table = livetomo.watch("run").children
        until(lambda: "400 records" in table.value)
        publisher.send(qubit_records()[400:900])
        until(lambda: "Finished" in health.value)
    assert "900 records" in table.value
    assert PNG in picture.value


CELL = """\
import time, livetomo
tomograph = livetomo.Tomograph("heterodyne")
display(livetomo.watch(tomograph))
for seed in range(1000):
    tomograph.add(livetomo.simulate("heterodyne", 1000, seed=seed))
    time.sleep(0.2)
"""


@pytest.mark.slow
def test_it_updates_in_a_jupyter_page_while_the_cell_runs(tmp_path):
    """This needs Chromium, and `pip install notebook playwright`."""
    playwright = pytest.importorskip("playwright.sync_api")
    cell = {
        "cell_type": "code",
        "metadata": {},
        "source": CELL,
        "outputs": [],
        "execution_count": None,
    }
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
    Path("a.ipynb").write_text(
        json.dumps({"cells": [cell], "metadata": kernel, "nbformat": 4, "nbformat_minor": 4})
    )
    port, log = free_address().rpartition(":")[2], Path("jupyter.log")
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--IdentityProvider.token=t",
    ]
    folders = {
        f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")
    }
    with log.open("w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", "notebook", *options], stderr=output, env=os.environ | folders
        )
    try:
        until(lambda: "is running at" in log.read_text())
        with playwright.sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1200, "height": 900})
            page.set_default_timeout(120_000)
            page.goto(f"http://127.0.0.1:{port}/notebooks/a.ipynb?token=t")
            page.wait_for_selector(".jp-Notebook-ExecutionIndicator[data-status=idle]")
            while not page.locator(".jp-InputPrompt", has_text="*").count():
                # The first keys may come before the kernel is ready, and bring up a dialog.
                page.keyboard.press("Escape")
                page.click(".cm-content")
                page.keyboard.press("Control+Enter")
                page.wait_for_timeout(3000)
            picture, seen = page.locator(".widget-html img"), set()
            picture.wait_for()
            health = page.locator(".widget-html").first
            until(
                lambda: (
                    seen.add((health.inner_text(), picture.get_attribute("src")))
                    or len({s for _, s in seen}) > 3
                )
            )
            assert len({text for text, _ in seen}) > 2
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
            page.screenshot(path=Path(os.environ.get("LIVETOMO_PICTURES", "."), "notebook.png"))
            browser.close()
    finally:
        server.terminate()
        server.wait(60)
