"""Work that is shared among threads."""

import multiprocessing
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import livetomo
from livetomo.core.cores import share_out, thread_count
from livetomo.core.errors import ConfigError
from tests.support import qubit


def test_results_come_in_order_from_threads_that_work_at_once():
    together = threading.Barrier(3, timeout=30)
    assert list(share_out(lambda k: (together.wait(), k)[1], range(6), 3)) == [*range(6)]


@pytest.mark.parametrize("asked", ["0", "9", "two", "-1", "1.5"])
def test_a_number_of_threads_that_cannot_be_had_is_refused(monkeypatch, asked):
    monkeypatch.setenv("LIVETOMO_THREADS", asked)
    with pytest.raises(ConfigError, match=f"must be 1 to 8, but is '{asked}'"):
        thread_count()


def test_the_earliest_error_is_raised():
    with pytest.raises(KeyError, match="2"):
        list(share_out({0: 0, 1: 1}.__getitem__, range(6), 3))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_has_helpers_of_its_own():
    work = test_results_come_in_order_from_threads_that_work_at_once
    work()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_blas_has_one_thread_inside_and_the_caller_s_number_afterwards():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    class Watched:
        def __array__(self, *_, **__):
            seen.append(threads())
            return np.zeros((3, 47, 2))

    seen, config = [], qubit()
    with threadpool_limits(3, "blas"):
        livetomo.fit(config, Watched())
        with pytest.raises(livetomo.LivetomoError):
            livetomo.Tomograph("rydberg").add(Watched())
        assert threads() == {3}
    assert seen == [{1}, {1}]
