"""A LazyFrame fits as its collected frame does, and only needed columns are read."""

import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import plsim

FORMULA = "y ~ Q('^odd name$') + index(a + b)"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    a, b, z, noise = rng.normal(size=(4, 300))
    columns = {"a": a, "b": b, "^odd name$": z, "y": np.exp((a + b + z + noise) / 4)}
    others = {"firm": np.arange(300) % 50, "w": rng.uniform(1, 2, 300)}
    return pl.DataFrame(columns | others | {"event": rng.random(300) < 0.8})


def counted(frame, runs):
    """Return a query that notes each run, with a column that cannot be computed."""

    def note(column):
        runs.append(len(column))
        return column

    return frame.lazy().with_columns(
        a=pl.col("a").map_batches(note, return_dtype=pl.Float64),
        never=(pl.col("firm") + 1000).cast(pl.Int8),
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [(plsim.PLSIM, {"weights": "w"}), (plsim.CoxPLSIM, {"status": "event"})],
)
def test_one_run_reads_the_model_and_another_the_clusters(frame, kind, options):
    query = counted(frame, runs := [])
    model = kind.from_formula(FORMULA, query, **options)
    assert runs == [300]
    results = model.fit(bandwidth=np.inf, **CLUSTERED)
    right = kind.from_formula(FORMULA, frame, **options)
    right = right.fit(bandwidth=np.inf, **CLUSTERED)
    assert_array_equal(results.bse, right.bse)
    assert_array_equal(pickle.loads(pickle.dumps(results)).bse, right.bse)
    assert_array_equal(results.get_effects().params, right.get_effects().params)
    assert runs == [300, 300]
    with pytest.raises(pl.exceptions.InvalidOperationError):
        query.collect()


def test_a_query_that_changes_its_order_is_refused(frame):
    shifts = iter(range(1, 9))
    query = frame.lazy().map_batches(
        lambda rows: rows[np.roll(np.arange(300), next(shifts))],
        projection_pushdown=False,
    )
    with pytest.raises(ValueError, match="another order, when 'firm' was read"):
        plsim.PLSIM.from_formula(FORMULA, query).fit(**CLUSTERED)


def test_a_misspelt_column_is_sought_among_all(frame):
    with pytest.raises(ValueError, match="event"):
        plsim.PLSIM.from_formula("y ~ evnt + index(a + b)", frame.lazy())


def test_new_rows_are_collected_once(frame):
    frame = frame.with_columns(site=pl.col("firm") % 2)
    options = {"status": "event", "strata": "site"}
    results = plsim.CoxPLSIM.from_formula(FORMULA, frame, **options)
    results, frame = results.fit(bandwidth=np.inf), frame[:100]
    for ask in (
        lambda data: results.get_effects(data=data, by="event").params,
        lambda data: results.get_contrast({"a": 0}, {"a": 1}, time=1, data=data).params,
        lambda data: results.get_survival(data, [0.5, 1]),
    ):
        assert_array_equal(ask(counted(frame, runs := [])), ask(frame))
        assert runs == [100]
