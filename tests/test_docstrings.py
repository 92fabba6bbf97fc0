"""Every public function and class has an example, which runs, and names each of its arguments."""

import doctest
import importlib
import inspect
import shutil

import numpy as np
import pytest

import livetomo
from tests.support import run
from tests.tiers import thorough

# The examples that need an extra's package. All others must run without any.
EXTRAS = {"DataFile": "xarray", "open_file": "xarray", "watch": "ipywidgets"}

pytestmark = pytest.mark.filterwarnings(
    "ignore:::qcodes", "ignore:::bluesky", "ignore::ResourceWarning"
)


@pytest.fixture(scope="module")
def stored_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docstrings") / "run1"
    run("demo", "--headless", "--records", 2000, "--seed", 1, "--out", folder)
    return folder


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("livetomo", None),
        ("livetomo.plugin", None),
        thorough("livetomo", "xarray"),
        thorough("livetomo", "ipywidgets"),
        thorough("livetomo.integrations.qcodes", "qcodes"),
        thorough("livetomo.integrations.bluesky", "bluesky"),
    ],
)
def test_the_examples_run(stored_run, name, needs):
    if needs:
        pytest.importorskip(needs)
    module = importlib.import_module(name)
    shutil.copytree(stored_run, "run1")
    public = {key: getattr(module, key) for key in module.__all__}
    chosen = [key for key in public if name != "livetomo" or EXTRAS.get(key) == needs]
    assert chosen
    for key in chosen:
        if inspect.isfunction(public[key]) or isinstance(public[key], type):  # not a key's type
            assert_documented(key, public)


def assert_documented(key, public):
    thing = public[key]
    names = {"livetomo": livetomo, "np": np, **public}
    test = doctest.DocTestParser().get_doctest(thing.__doc__, names, key, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted, f"{key} has no example"
    assert not failed, key
    if inspect.isfunction(thing) or "Args:" in thing.__doc__:
        function = thing if inspect.isfunction(thing) else thing.__init__
        arguments = set(inspect.signature(function).parameters) - {"self", "kwargs"}
        assert not {each for each in arguments if f" {each}: " not in thing.__doc__}, key
