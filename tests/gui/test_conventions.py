"""The window beside a lab's own habits."""

import os

import pytest

import livetomo
from tests.gui.steps import showing
from tests.support import run


def test_it_says_what_each_setting_measures(console, hands, publisher):
    window = showing(console, publisher, "iq", livetomo.simulate("iq", 3000, seed=1))
    console.until(lambda: "After x, e means +x." in window.read_out.text())
    hands.picture(window, "meanings")


@pytest.mark.thorough
def test_it_starts_although_another_binding_is_named(needs_qt, tmp_path):
    words = "demo", "iq", "--records", "500", "--screenshot", "window.png"
    run(*words, env=os.environ | {"PYQTGRAPH_QT_LIB": "PyQt5"}, is_fresh=True)
    assert (tmp_path / "window.png").stat().st_size > 10_000
