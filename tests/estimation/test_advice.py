"""Advice on the next settings: by hand, and in a closed loop over real sockets."""

from pathlib import Path

import numpy as np
import pytest

import livetomo
from livetomo.client.launch import free_address
from tests.support import result_of
from tests.validation.answers import chances, register, werner

BELL = """
[model]
kind = "qubits"
qubits = 2
[observables]
fidelity = { ket = [1, 0, 0, 1] }
[estimate]
observables = ["fidelity"]
[stop]
half_width = 0.008
"""


def test_shares_go_as_the_variances_that_each_must_reach():
    config = register(1, stop={"half_width": {"x": 0.001, "z": 0.002}})
    advice = livetomo.fit(config, [[5e4, 5e4]] * 3, settings={"basis": list("XYZ")}).advice
    assert [each["basis"] for each in advice.settings] == list("XYZ")
    least = 0.1 / 3
    assert advice.shares == pytest.approx([0.8 * (1 - least), least, 0.2 * (1 - least)], abs=0.01)
    assert min(count for _, count in advice.plan(3)) == 1


def test_there_is_none_without_a_goal_or_a_choice():
    assert livetomo.Tomograph(register(1)).estimate().advice is None
    config = livetomo.load_config("two_photon").with_stop(half_width=0.01)
    assert livetomo.Tomograph(config).estimate().advice is None


def shots_in_the_loop(spawn, is_advised):
    rng, (bases, table), address = np.random.default_rng(1), chances(werner(0.92)), free_address()
    logger = spawn("log", "bell.toml", "--connect", address, "--out", f"run{is_advised}", "--json")
    with (
        livetomo.Publisher(address) as publisher,
        livetomo.Client(f"run{is_advised}", timeout=120) as client,
    ):
        while client.estimate(after=publisher).verdict == "undecided":
            plan = client.advice().plan(900) if is_advised else [({"basis": b}, 100) for b in bases]
            for settings, shots in plan:
                outcomes = rng.choice(4, shots, p=table[bases.index(settings["basis"])])
                publisher.send(np.column_stack(np.divmod(outcomes, 2)), settings=settings)
    result = result_of(logger)
    assert (result["verdict"], result["warnings"]) == ("reached", [])
    assert result["observables"]["fidelity"]["value"][0] == pytest.approx(0.94, abs=0.016)
    return result["records"]


@pytest.mark.thorough
def test_following_it_takes_at_most_half_the_shots(spawn):
    Path("bell.toml").write_text(BELL)
    advised, equal = shots_in_the_loop(spawn, True), shots_in_the_loop(spawn, False)
    print(f"{advised:,} shots with the advice, and {equal:,} with equal shares")
    assert advised <= equal / 2
