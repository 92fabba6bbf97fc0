import numpy as np
import pytest

import livetomo
from tests.support import live, qubit, qubit_records


def verdict(count=40_000, **stop):
    return live(qubit(stop=stop), qubit_records()[:count]).stop


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("x > 0.4", "accepted"),
        ("x < 0.4", "rejected"),
        ("y <= -0.3", "accepted"),
        ("x > 0.8", "rejected"),
        ("x > 0.6", "undecided"),
    ],
)
def test_claims(claim, expected):
    assert verdict(claim=claim).verdict == expected


def test_a_claim_needs_more_than_the_tube():
    low = live(qubit(), qubit_records()).observables["x"].low[0]
    assert verdict(claim=f"x > {low - 0.002}").verdict == "undecided"


def test_the_guess_of_the_records_left_comes_true():
    early = verdict(5000, half_width={"x": 0.04})
    needed = early.records + early.records_left
    assert verdict(int(0.9 * needed), half_width={"x": 0.04}).verdict == "undecided"
    assert verdict(int(1.1 * needed), half_width={"x": 0.04}).verdict == "reached"


def test_a_target_below_the_systematic_error_is_out_of_reach():
    config = qubit(stop={"half_width": {"z": 0.05}}, uncertainty={"gain": 0.002})
    assert live(config, qubit_records()).stop[1:] == ("undecided", 40_000, None)


def test_a_verdict_stands_and_a_label_is_waited_for():
    tomograph = livetomo.Tomograph(qubit(stop={"claim": "x > 0.3", "label": "b"}))
    tomograph.add(qubit_records(), labels="a")
    assert tomograph.estimate().verdict == "undecided"
    tomograph.add(qubit_records(), labels="b")
    assert tomograph.estimate().verdict == "accepted"
    tomograph.add(np.concatenate([-qubit_records()] * 2), labels="b")
    assert tomograph.estimate().stop[1:3] == ("accepted", 40_000)
