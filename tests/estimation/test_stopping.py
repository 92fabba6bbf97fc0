import pytest

import livetomo
from tests.support import codes, live, qubit, qubit_records, variant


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
    tomograph.add(qubit_records(3000), labels="b")
    assert tomograph.estimate().stop[1:3] == ("accepted", 40_000)
    tomograph.add(-qubit_records(), labels="b")  # a drift, and so an alarm
    assert tomograph.estimate().verdict == "undecided"


@pytest.mark.parametrize("goal", [{"claim": "z > 0.2"}, {"half_width": 0.5}])
def test_no_verdict_is_given_under_an_alarm(goal):
    config = qubit(stop=goal)
    records = livetomo.simulate(config, 20_000, state="0.3,0,-0.5", seed=1)
    estimate = livetomo.fit(config, 1.05 * records)
    assert (estimate.verdict, repr(estimate)[:17]) == ("undecided", "ALARM noise-level")
    assert "no-verdict" in codes(estimate)
    tomograph = livetomo.Tomograph(config)
    tomograph.add(records)
    assert tomograph.estimate().verdict in ("rejected", "reached")
    tomograph.add(1.05 * records)
    assert tomograph.estimate().verdict == "undecided"


@pytest.mark.parametrize(
    ("label", "verdict"), [("steady", "accepted"), ("drifting", "undecided"), ("", "undecided")]
)
def test_one_label_s_drift_does_not_touch_another(label, verdict):
    tomograph = livetomo.Tomograph(qubit(stop={"claim": "x > -0.5", "label": label}))
    for seed, (name, state) in enumerate(
        [("steady", "+x"), ("drifting", "+x"), ("drifting", "-x")]
    ):
        tomograph.add(livetomo.simulate(qubit(), 3000, state=state, seed=seed), labels=name)
    assert tomograph.estimate().verdict == verdict


@pytest.mark.parametrize(("focus", "verdict"), [("0 ms", "accepted"), ("-10 ms", "undecided")])
def test_a_mismatch_touches_only_the_start_times_before_it(focus, verdict):
    times = {"start_times": ["-10 ms", "0 ms"], "focus": focus}
    config = variant("rydberg", estimate=times, stop={"claim": "n > 0.3"})
    estimate = livetomo.fit(config, livetomo.simulate(config, 1000, seed=1))
    assert (estimate.alarms[0].code, estimate.verdict) == ("model-mismatch", verdict)
