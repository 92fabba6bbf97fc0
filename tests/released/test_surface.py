"""Whatever a release offered is still offered. Later releases may only add to it."""

import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.tiers import tiered

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def broken_calls(old, new):
    """Name what keeps a call that suited the `old` parameters from suiting the `new` ones."""
    faults = []
    old_order = [name for name, kind, _ in old if kind in BY_POSITION]
    new_order = [name for name, kind, _ in new if kind in BY_POSITION]
    if new_order[: len(old_order)] != old_order:
        faults.append("the order has changed")
    old_defaults = {name: default for name, _, default in old}
    new_defaults = {name: default for name, _, default in new}
    for name, default in old_defaults.items():
        if name not in new_defaults:
            faults.append(f"{name} is gone")
        elif default is not None and new_defaults[name] != default:
            faults.append(f"{name} has another default")
    for name, kind, default in new:
        if name not in old_defaults and default is None and not kind.startswith("VAR_"):
            faults.append(f"{name} is new and required")
    return faults


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda b=1, a=0: None, ["the order has changed"]),
        (lambda a, b=2: None, ["b has another default"]),
        (lambda a, b=1, *, c: None, ["c is new and required"]),
        (lambda a: None, ["the order has changed", "b is gone"]),
    ],
)
def test_a_broken_call_is_seen(new, faults):
    old = surface.parameters_of(lambda a, b=1: None)
    assert broken_calls(old, surface.parameters_of(new)) == faults


@pytest.mark.parametrize("module", tiered(surface.MODULES, quick=["livetomo", "livetomo.plugin"]))
def test_names_and_arguments(released, module):
    if needed := surface.MODULES[module]:
        pytest.importorskip(needed)
    names = surface.names_in(module)
    assert released["names"][module].keys() - names.keys() == set()
    for name, parameters in released["names"][module].items():
        if parameters is not None:
            assert broken_calls(parameters, names[name]) == [], name


def test_commands_and_flags(released):
    commands = surface.flags()
    for name, old in released["flags"].items():
        assert commands[name]["arguments"][: len(old["arguments"])] == old["arguments"], name
        assert set(old["options"]) - set(commands[name]["options"]) == set(), name


def test_config_keys(released):
    assert set(released["config keys"]) - set(surface.config_keys()) == set()


def test_result_keys(released):
    assert set(released["result keys"]) - set(surface.result_keys()) == set()
