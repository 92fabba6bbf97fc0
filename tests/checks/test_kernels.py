"""The checks' sums against numpy."""

import itertools

import numpy as np
import pytest

from livetomo.measurement.kernels import sum_fringes, sum_moments, tally

EDGES = np.array([2, 3, 7, 12])


def in_blocks(features):
    """Sum (features, steps, n) over the blocks."""
    blocks = itertools.pairwise(EDGES)
    return np.stack([np.array(features)[:, a:b].sum(axis=1) for a, b in blocks], axis=1)


@pytest.mark.parametrize("steps", [12, 9, 4])
def test_moments_of_three_channels_also_of_short_records(steps):
    data, out = np.random.default_rng(0).normal(size=(steps, 3, 45)), np.empty((12, 3, 45))
    sum_moments(data, EDGES, out)
    z = data.swapaxes(0, 1)
    following = np.pad(z[:, 1:], [(0, 0), (0, 1), (0, 0)])
    crossed = z[0] * z[1], z[0] * z[2], z[1] * z[2]
    np.testing.assert_allclose(out, in_blocks([*z, *z**2, *z * following, *crossed]), atol=1e-13)


def test_fringes():
    rng, out = np.random.default_rng(1), np.empty((3, 3, 45))
    counts, waves = rng.integers(256, size=(12, 2, 45), dtype=np.uint8), rng.normal(size=(12, 2))
    sum_fringes(counts, waves, EDGES, out)
    g, e = counts.swapaxes(0, 1).astype(float)
    np.testing.assert_allclose(out, in_blocks([g + e, *waves.T[..., None] * (g - e)]), atol=1e-11)


def test_a_record_that_is_not_chosen_leaves_no_trace_in_the_tally():
    rng, spans = np.random.default_rng(2), np.array([(0, 1), (1, 3), (0, 3)])
    values, chosen = rng.normal(size=(2, 3, 700)), rng.random(700) < 0.5
    values[..., ~chosen] = np.nan
    sums, squares = np.ones((2, 2, 3))
    tally(values, spans, chosen, sums, squares)
    spanned = np.stack([values[:, a:b, chosen].sum(axis=1) for a, b in spans], axis=1)
    np.testing.assert_allclose([sums - 1, squares - 1], [spanned.sum(-1), (spanned**2).sum(-1)])
