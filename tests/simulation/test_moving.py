"""The simulated apparatus drifts and jumps on request."""

import numpy as np
import pytest

import livetomo
from livetomo.core.batch import Batch
from livetomo.simulation.simulator import Simulator
from tests.support import DT, qubit, run

POINT = {"kind": "learned", "levels": ["e", "g"], "means": [[2, 0], [0, 0]], "records": "iq"}


def moving(**keys):
    """Nearly noiseless shots of e, so that each shows the apparatus."""
    return {"model": POINT | {"noise": 1e-4}, "simulate": {"state": "e", "records": 1000, **keys}}


def test_a_ramp_and_a_jump_are_where_they_are_written():
    config = moving(ramp={"gain": -0.2}, jumps=[{"record": 333, "phase": "90 deg"}])
    points = livetomo.simulate(config, 1500, seed=1) @ [1, 1j]
    number = np.arange(1500)
    expected = 2 * (1 - 0.2 * np.minimum(number / 1000, 1)) * np.where(number < 333, 1, 1j)
    np.testing.assert_allclose(points, expected, atol=0.003)


def test_a_drift_is_a_random_walk_of_the_written_size():
    config = livetomo.load_config(moving(drift={"offset": [0.1, 0]}))
    points = livetomo.simulate(config, 8000, seed=1)
    steps = np.diff(points[::20], axis=0)
    assert steps.std(axis=0) == pytest.approx([0.1 * (20 / 1000) ** 0.5, 0], rel=0.15, abs=3e-4)


def test_moving_records_do_not_depend_on_the_batches():
    simulator = Simulator("drifting", seed=1)
    parts = Batch.join([simulator.simulate(count) for count in (1, 700, 4299)])
    np.testing.assert_array_equal(parts.records, livetomo.simulate("drifting", 5000, seed=1))


def test_a_signal_and_a_parameter_of_the_model_move_too():
    jump = {"record": 2000, "gain": 0.5, "t1": "-3.15 us"}
    records = livetomo.simulate(qubit(simulate={"state": "+x", "jumps": [jump]}), 4000, seed=1)
    before, after = np.split(records[:, 20:, 0] / DT**0.5, 2)
    assert (before.std(), after.std()) == pytest.approx((1, 1.5), abs=0.02)
    assert after.mean() < 0.02 < before.mean()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drift": {"gian": 0.1}}, "simulate.drift, gian .* Did you mean gain"),
        ({"ramp": {"offset": [1, 2, 3]}}, "one for each of its entries"),
        ({"ramp": {"gain": "3 us"}}, "gain needs an amount such as 0.1"),
        ({"jumps": [{"phase": 1}]}, "needs a record of its own"),
        ({"jumps": [{"record": 5, "noise": -2}]}, "At record 5 the simulated apparatus has moved"),
    ],
)
def test_bad_motion_is_refused_by_name(keys, words):
    with pytest.raises(livetomo.LivetomoError, match=words):
        livetomo.simulate(moving(**keys), 10)


@pytest.mark.thorough
def test_the_demo_sets_the_frozen_answer_beside_the_followed_one():
    done = run("demo", "drifting", "--headless", "--rate", "1e5", "--seed", "1")
    frozen = float(done.stderr.partition("With a frozen config: z = ")[2].split()[0])
    followed = float(done.stdout.partition("\nz ")[2].split()[0])
    assert abs(followed - 0.4) < 0.016 < abs(frozen - 0.4) / 3
