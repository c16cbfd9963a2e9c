"""Fits on a cluster of two processes, at the loopback address."""

import os

import dask
import dask.dataframe as dd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import plsim

FORMULA = "y ~ halved(z) + g + index(a + b + c)"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def fit(frame, **options):
    def halved(x):
        return x / 2

    return plsim.PLSIM.from_formula(FORMULA, frame, distributed=True).fit(**options)


def test_clusters_that_span_the_workers(rows, client):
    frame = dd.from_pandas(rows, 4, sort=False).astype({"g": "category"})
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    alone = fit(frame, **options)
    effects = alone.get_effects("a")
    with dask.config.set(scheduler=client):
        shared = fit(frame, **options)
        assert_allclose(shared.get_effects("a").bse, effects.bse, rtol=1e-6)
    assert_allclose(shared.summary_frame(), alone.summary_frame(), rtol=1e-6)


def test_a_lost_worker_changes_nothing(rows, client, tmp_path):
    def end_this_worker(partition, partition_info=None):
        if partition_info["number"] == 2:
            (tmp_path / str(count := len(os.listdir(tmp_path)))).touch()
            if count == 2:  # in the fit's second pass
                os._exit(1)
        return partition

    frame = dd.from_pandas(rows, 4, sort=False)
    with dask.config.set(scheduler=client):
        steady = fit(frame)
        shaken = fit(frame.map_partitions(end_this_worker, meta=frame._meta))
    assert len(os.listdir(tmp_path)) > 3
    assert_array_equal(shaken.summary_frame(), steady.summary_frame())
