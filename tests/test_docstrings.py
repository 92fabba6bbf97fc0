"""Every public function and class has an example, which runs, and names each of its arguments."""

import doctest
import importlib
import inspect
import shutil

import numpy as np
import pytest

import livetomo
from tests.support import run

MODULES = {
    "livetomo": None,
    "livetomo.plugin": None,
    "livetomo.integrations.qcodes": "qcodes",
    "livetomo.integrations.bluesky": "bluesky",
}


@pytest.fixture(scope="module")
def stored_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docstrings") / "run1"
    run("demo", "--headless", "--records", 2000, "--seed", 1, "--out", folder)
    return folder


@pytest.mark.filterwarnings("ignore:::qcodes", "ignore:::bluesky", "ignore::ResourceWarning")
@pytest.mark.parametrize(("name", "needs"), MODULES.items())
def test_the_examples_run(stored_run, name, needs):
    if needs:
        pytest.importorskip(needs)
    module = importlib.import_module(name)
    shutil.copytree(stored_run, "run1")
    public = {key: getattr(module, key) for key in module.__all__}
    for key, thing in public.items():
        if not (inspect.isfunction(thing) or isinstance(thing, type)):
            continue  # the type of a key
        names = {"livetomo": livetomo, "np": np, **public}
        test = doctest.DocTestParser().get_doctest(thing.__doc__, names, key, None, 0)
        failed, attempted = doctest.DocTestRunner().run(test)
        assert attempted, f"{key} has no example"
        assert not failed, key
        if inspect.isfunction(thing) or "Args:" in thing.__doc__:
            function = thing if inspect.isfunction(thing) else thing.__init__
            arguments = set(inspect.signature(function).parameters) - {"self", "kwargs"}
            assert not {each for each in arguments if f" {each}: " not in thing.__doc__}, key
