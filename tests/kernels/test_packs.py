"""Packs against numpy, above all at the ends of rows."""

import numba
import numpy as np
import pytest

from livetomo._kernels.exponential import exp2
from livetomo._kernels.logarithm import log
from livetomo._kernels.memory import aligned_empty
from livetomo._kernels.packs import (
    WIDTH,
    filled,
    if_above,
    load,
    load_whole,
    store,
    store_whole,
    total,
)
from livetomo._kernels.transposing import transpose


@numba.njit
def halve_middle_row(source, target):
    running = filled(0.0)
    for first in range(0, source.shape[1], WIDTH):
        pack = load(source, (1, first))
        store(target, (1, first), pack / 2.0)
        running += pack
    return total(running)


@numba.njit
def apply(x, y, out):
    for first in range(0, len(x), WIDTH):
        a, b = load(x, (first,)), load(y, (first,))
        store(out, (0, first), log(a))
        store(out, (1, first), if_above(a, b, 1.0, 0.0))


def applied(x, y):
    out = np.empty((2, len(x)))
    apply(np.array(x, dtype=float), np.array(y, dtype=float), out)
    return out


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8, bool])
def test_nothing_beyond_a_row_is_read_or_written(dtype):
    for count in (1, WIDTH - 1, WIDTH, WIDTH + 1, 3 * WIDTH + 7):
        source = np.random.default_rng(count).integers(1, 200, (3, count)).astype(dtype)
        target = np.full((3, count), -1.0)
        assert halve_middle_row(source, target) == source[1].sum()
        np.testing.assert_array_equal(target, [[-1] * count, source[1] / 2, [-1] * count])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_whole_pack_from_the_middle_of_a_row(dtype):
    @numba.njit
    def move(source, target):
        store_whole(target, (1, 1), load_whole(source, (1, 3)))

    source = np.arange(2 * (WIDTH + 3), dtype=dtype).reshape(2, -1)
    move(source, target := np.zeros((2, WIDTH + 2)))
    np.testing.assert_array_equal(target, np.pad(source[1:, 3:], [(1, 0), (1, 1)]))


def test_the_logarithm_has_double_precision():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.normal(size=5000) * 10 ** rng.uniform(-15, -1, 5000)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 5000), near_one, [1, 2**0.5, 0.5**0.5, 2]])
    np.testing.assert_allclose(applied(x, x)[0], np.log(x), rtol=7e-16)


def test_the_exponential_has_eleven_digits():
    @numba.njit
    def powers(x, out):
        for first in range(0, len(x), WIDTH):
            store(out, (first,), exp2(load(x, (first,))))

    x, out = np.append(np.random.default_rng(0).uniform(-999, 999, 5000), [0, -1e9]), np.empty(5002)
    powers(x, out)
    np.testing.assert_allclose(out, 2 ** np.maximum(x, -1000), rtol=2e-11)


def test_comparisons_treat_nan_as_they_say():
    x, y = [1, 3, np.nan, 1, -np.nan, np.inf], [2, 0, 1, np.nan, np.inf, 5]
    _, above = applied(x, y)
    np.testing.assert_array_equal(above, np.greater(x, y))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8])
def test_transposing(dtype):
    for columns, lanes in ((3, 20), (8, 8), (16, 16), (17, 33), (94, 31)):
        source = np.random.default_rng(0).integers(200, size=(40, columns)).astype(dtype)
        target = np.zeros((columns, 35), dtype)
        transpose(source, 5, lanes, target)
        np.testing.assert_array_equal(
            target, np.pad(source[5 : 5 + lanes].T, [(0, 0), (0, 35 - lanes)])
        )


def test_aligned_arrays_begin_a_cache_line():
    arrays = [aligned_empty(3, count) for count in range(1, 40)]
    assert {array.ctypes.data % 64 for array in arrays} == {0}
