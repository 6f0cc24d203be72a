"""How many threads run, ours and those of BLAS."""

import threading

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skcube._utils import Workers, in_batches


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_none_follows_joblibs_configuration():
    assert Workers(None).n_threads == 1
    with joblib.parallel_config(n_jobs=3):
        assert [Workers(n_jobs).n_threads for n_jobs in (None, 1, 2)] == [3, 1, 2]


@pytest.mark.parametrize("n_jobs", [None, 1])
def test_a_batch_starts_no_threads_of_its_own(n_jobs):
    def run(seeds, workers):
        return workers.n_threads, threading.get_ident() == caller

    caller = threading.get_ident()
    with joblib.parallel_config(n_jobs=2):
        assert set(in_batches(run, range(3), 2**20, n_jobs, False)) == {(1, n_jobs == 1)}


def test_blas_has_one_thread_until_the_last_pool_ends():
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("The threads of this BLAS can't be set")
        assert list(Workers(1)(blas_threads, [0, 1])) == [{2}, {2}]
        first, second = (Workers(2)(blas_threads, [0, 1]) for _ in range(2))
        assert [next(first), next(second), *first] == [{1}] * 3
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == {2}
