"""Bootstrap draws, and the reproducibility of everything that is resampled."""

import pickle
import random

import joblib
import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from plsim._inference.resampling import Replications
from plsim.exceptions import BootstrapWarning


@pytest.fixture(scope="module")
def results():
    return twins.model(twins.sample()).fit()


@pytest.mark.parametrize(
    ("family", "kind"),
    [(family, kind) for family in twins.FAMILIES for kind in ("wild", "pairs")],
)
def test_errors_agree_with_the_sandwich(family, kind):
    results = twins.model(twins.sample(600, family), family).fit()
    boot = results.bootstrap(100, kind=kind, seed=0)
    assert (boot.kind, boot.n_failed) == (kind, 0)
    assert_allclose(boot.bse, results.bse, rtol=0.25)
    assert twins.errors_apart(results, boot.draws.mean()) < 0.6


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"groups": np.arange(600) // 4}, "cluster"),
        ({"groups": np.arange(600) // 4, "kind": "wild"}, "wild"),
        ({"block_length": 24}, "block"),
    ],
)
def test_dependent_kinds_see_that_copies_add_nothing(options, kind):
    data = twins.sample(150)
    copies = twins.model(data.iloc[data.index.repeat(4)]).fit(bandwidth=0.6)
    # Blocks of consecutive rows estimate the covariance with Bartlett's weights.
    sandwich = (
        copies.get_robustcov_results("HAC", maxlags=options["block_length"] - 1)
        if kind == "block"
        else twins.model(data).fit(bandwidth=0.6, cov_type="HC2")
    )
    boot = copies.bootstrap(100, seed=0, **options)
    assert boot.kind == kind
    assert_allclose(boot.bse, sandwich.bse, rtol=0.3)


@pytest.mark.parametrize(
    ("cov_type", "keywords", "kind"),
    [
        ("HC1", {}, "wild"),
        ("cluster", {"groups": np.arange(200) // 5}, "cluster"),
        ("HAC", {}, "block"),
    ],
)
def test_the_default_kind_follows_the_covariance(results, cov_type, keywords, kind):
    robust = results.get_robustcov_results(cov_type, **keywords)
    assert robust.bootstrap(2, seed=0).kind == kind


@pytest.mark.parametrize("method", twins.METHODS[1:])
def test_each_method_is_bootstrapped_by_itself(results, method):
    own = results.model.fit(method, bandwidth=0.5)
    default = results.model.fit(bandwidth=0.5)
    draws, others = (
        fit.bootstrap(5, kind="pairs", seed=0).draws for fit in (own, default)
    )
    assert 0.005 < ((draws - others) / own.bse).abs().max().max() < 2


@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
def test_draws_keep_their_sign_when_the_first_coefficient_crosses_zero():
    results = twins.model(twins.sample(theta=np.array([0.0, 0.6, 0.8]))).fit()
    draws = results.bootstrap(60, seed=0).draws[twins.X]
    assert draws.x1.min() < 0 < draws.x1.max()
    assert (draws @ results.index_params > 0.99).all()
    assert_allclose(np.linalg.norm(draws, axis=1), 1)


def test_draws_that_lose_a_rare_dummy_are_counted_and_left_out():
    data = twins.sample().assign(z2=lambda frame: 1.0 * (frame.index < 2))
    with pytest.warns(BootstrapWarning, match="of 60"):
        boot = twins.model(data).fit().bootstrap(60, kind="pairs", seed=0)
    # Both rows are missed with a chance of exp(-2).
    assert 2 <= boot.n_failed <= 16
    assert len(boot.draws) == 60 - boot.n_failed
    assert boot.draws.z2.abs().max() < 3


def test_intervals_are_percentiles_of_the_draws(results):
    boot = results.bootstrap(30, seed=0)
    assert_allclose(boot.conf_int(0.2), np.percentile(boot.draws, [10, 90], axis=0).T)
    assert_allclose(boot.bse, np.std(boot.draws.to_numpy(), axis=0, ddof=1))


def all_draws(results, **options):
    """Run every kind of replication, each in more than one batch."""
    return np.concatenate(
        [
            results.bootstrap(25, **options).draws.to_numpy().ravel(),
            results.spec_test("kernel", reps=300, **options).draws,
            results.spec_test(reps=30, refit=True, **options).draws,
            results.linearity_test(reps=300, **options).draws,
        ]
    )


@pytest.fixture(scope="module")
def serial(results):
    return all_draws(results, seed=7)


def test_a_seed_or_its_generator_decides_every_draw(results, serial):
    assert not np.isin(all_draws(results, seed=8), serial).any()
    draws = results.bootstrap(25, seed=np.random.default_rng(7)).draws.to_numpy()
    assert_array_equal(draws.ravel(), serial[: draws.size])


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_workers_change_no_number(results, serial, backend):
    # Processes get the data as they would large data: mapped, and read-only.
    with joblib.parallel_config(backend, max_nbytes=1500):
        assert_array_equal(all_draws(results, seed=7, n_jobs=2), serial)


def test_threads_do_not_each_start_more_threads():
    def blas_threads(*_):
        return [p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"]

    with threadpool_limits(2, "blas"), joblib.parallel_config("threading"):
        before = blas_threads()
        seen = Replications.checked(4, 0, 2, False).run(blas_threads, 1)
        assert set(seen) <= {1}
        assert blas_threads() == before


def test_a_dask_cluster_changes_no_number(results, serial):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        assert_array_equal(all_draws(results, seed=7, n_jobs=-1), serial)
        assert client.run(
            lambda dask_worker: dask_worker.state.executed_count
        ).popitem()[1]


def test_global_random_state_is_left_alone():
    def state():
        return random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002

    before = state()
    all_draws(twins.model(twins.sample()).fit("efm", bandwidth="kfold"))
    assert state() == before
