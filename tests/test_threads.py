import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import Binomial, Gaussian, Poisson
from threadpoolctl import threadpool_info, threadpool_limits

import plsim
from plsim import _threads


def blas_threads():
    return {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }


def test_a_wide_fit_is_the_same_to_the_bit_and_restores_the_limit():
    sample = plsim.datasets.simulate("sine", n=1500, seed=0, d=120)

    def numbers(threads):
        with threadpool_limits(threads, "blas"):
            results = plsim.PLSIM.from_formula(sample.formula, sample.data).fit()
            assert blas_threads() == {threads}
            return [results.params, results.bse]

    np.testing.assert_array_equal(numbers(2), numbers(1))


def test_fits_in_other_threads_leave_the_limit_alone():
    sample = plsim.datasets.simulate("sine_bump", seed=0)
    model = plsim.PLSIM.from_formula(sample.formula, sample.data)
    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        for results in pool.map(lambda _: model.fit(), range(6)):
            np.testing.assert_allclose(results.params, model.fit().params, rtol=1e-12)
    assert blas_threads() == before


@pytest.fixture(scope="module")
def many_rows():
    rng, n = np.random.default_rng(0), 90_000
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "z", "e"])
    data["y"] = np.sin(data.x1 + data.x2) + data.z + data.e
    return data.assign(firm=rng.integers(3000, size=n), year=np.arange(n) % 5)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ z + index(x1 + x2, by=year)", Gaussian()),
        ("y ~ z + index(x1 + x2) + absorb(firm + year)", Gaussian()),
        ("I(y > 0) ~ z + index(x1 + x2)", Binomial()),
        ("np.abs(y) ~ z + index(x1 + x2)", Poisson()),
    ],
)
def test_no_bit_depends_on_the_threads(many_rows, monkeypatch, formula, family):
    def numbers(n_threads):
        model = plsim.GPLSIM.from_formula(formula, many_rows, family=family)
        results = model.fit(n_threads=n_threads, start_params=[1, 1], bandwidth=0.5)
        errors = results.get_effects(["x1", "z"]).bse, results.get_prediction().se_mean
        return np.concatenate([results.params, results.bse, *errors])

    np.testing.assert_array_equal(alone := numbers(1), numbers(3))
    monkeypatch.setattr(_threads, "FEWEST_TO_SPLIT", 10**9)
    np.testing.assert_allclose(numbers(1), alone, rtol=1e-5)


def test_results_use_the_threads_of_their_fit_and_leave_none(many_rows, monkeypatch):
    pools, before = [], threading.active_count()

    def pool(size, name):
        pools.append(size)
        return ThreadPoolExecutor(size, name)

    model = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2)", many_rows)
    monkeypatch.setattr(_threads, "ThreadPoolExecutor", pool)
    model.fit(n_threads=1).get_effects()
    assert not pools
    model.fit(n_threads=4).get_effects()
    assert pools == [3, 3]
    assert threading.active_count() == before
    with pytest.raises(ValueError, match="n_threads must be at least 1"):
        model.fit(n_threads=0)


@pytest.mark.parametrize(
    ("limit", "cores"), [("1", 1), ("3,2", 3), ("99", 8), ("x", 8)]
)
def test_the_default_keeps_within_the_limit_for_openmp(monkeypatch, limit, cores):
    monkeypatch.setattr(_threads.joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert _threads.available_cores() == cores


def test_an_interrupt_starts_no_further_block():
    started, interrupted = [], threading.Event()

    def work(rows):
        started.append(rows)
        if threading.current_thread() is threading.main_thread():
            interrupted.set()
            raise KeyboardInterrupt
        interrupted.wait()
        np.sort(np.cos(np.arange(200_000)))

    with pytest.raises(KeyboardInterrupt), _threads.threads(2):
        _threads.map_blocks(work, 10**7)
    assert len(started) < 64


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_fits_with_threads(run_python):
    printed = run_python(
        "import os, plsim\n"
        "sample = plsim.datasets.simulate('sine_bump', n=50_000, seed=0)\n"
        "model = plsim.PLSIM.from_formula(sample.formula, sample.data)\n"
        "errors = model.fit(n_threads=2).bse\n"
        "if not os.fork(): os._exit(7 * model.fit(n_threads=2).bse.equals(errors))\n"
        "print(os.waitstatus_to_exitcode(os.wait()[1]))"
    )
    assert printed == "7\n"


def test_a_nested_pass_does_not_wait_for_a_thread_that_waits_for_it():
    main, n_rows = threading.current_thread(), _threads.FEWEST_TO_SPLIT
    started, finished = threading.Event(), threading.Event()

    def block(_):
        if threading.current_thread() is not main:
            started.set()
            return finished.wait(5)
        started.wait(5)
        sizes = _threads.map_blocks(lambda rows: rows.stop - rows.start, n_rows)
        finished.set()
        return sum(sizes) == n_rows

    with _threads.threads(2):
        assert all(_threads.map_blocks(block, n_rows))
