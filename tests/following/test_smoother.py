"""The Kalman filter and its bounded past, against one dense Gaussian over all blocks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from livetomo.estimation.following.stretches import MAX_STRETCHES, Piece, overlaps
from livetomo.estimation.following.track import Track
from livetomo.estimation.following.walk import Evidence, Walk

FIRST = np.array([0.04, 0.09])


def empty_track(drifts):
    return Track(Walk.begin(FIRST, np.array(drifts)), {}, np.zeros((2, 2)))


@pytest.mark.parametrize("blocks", [5, 3 * MAX_STRETCHES])
def test_the_path_is_the_posterior_of_all_blocks_together(blocks):
    rng = np.random.default_rng(blocks)
    lengths = rng.integers(50, 500, blocks)
    steps = rng.uniform(1e-4, 1e-2, (blocks, 2))  # given as jumps, so that no rate is learnt
    roots = 10 * rng.normal(size=(blocks, 2, 2))
    informations = roots @ roots.swapaxes(1, 2)
    centres, scores = rng.normal(size=(2, blocks, 2))
    track = empty_track([False, False])
    for k in range(blocks):
        evidence = Evidence(centres[k], scores[k], informations[k])
        track = track.after([Piece(lengths[k], centres[k])], steps[k], evidence)
    path = track.path()

    summed = np.kron(np.tri(blocks), np.eye(2))
    variances = steps + np.vstack([FIRST, np.zeros((blocks - 1, 2))])
    prior = summed * variances.ravel() @ summed.T
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*informations))
    mean = covariance @ (scores + np.einsum("kij,kj->ki", informations, centres)).ravel()
    shares = overlaps(path.edges, np.cumsum([0, *lengths]))
    averaging = np.kron(shares, np.eye(2))

    assert len(path.records) == min(blocks, MAX_STRETCHES)
    np.testing.assert_allclose(path.changes.ravel(), averaging @ mean, atol=1e-9)
    np.testing.assert_allclose(path.residuals, path.changes - shares @ centres, atol=1e-9)
    errors = path.errors.reshape(2 * len(path.records), -1)
    np.testing.assert_allclose(errors @ errors.T, averaging @ covariance @ averaging.T, atol=1e-9)


def test_each_parameter_s_rate_is_learnt():
    rng = np.random.default_rng(0)
    rates = np.array([1e-8, 0.0])
    sigma = 0.003
    track = empty_track([True, True])
    value = np.zeros(2)
    for _ in range(300):
        value += rng.normal(0, np.sqrt(1000 * rates))
        seen = Evidence(rng.normal(value, sigma), np.zeros(2), np.eye(2) / sigma**2)
        track = replace(track, past=()).after([Piece(1000, value)], np.zeros(2), seen)
    moving, still = track.walk.rates
    assert 0.4 < moving / rates[0] < 2.5
    assert still < rates[0] / 100
