"""The resampling tests' short cut for many rows, against drawing every row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod.families import Binomial, Poisson

import plsim
from plsim._inference import drawn_sums
from plsim._inference.marked_sums import STATISTICS


@pytest.mark.parametrize("corrected", [False, True])
def test_loadings_are_the_adjoint_of_the_marks(any_results, corrected):
    regression, rng = any_results._regression, np.random.default_rng(0)
    fitted = regression.fitted
    region = 1.0 * (fitted.argument(0) < 1)
    marks = fitted.marks(fitted.final_fit()[0], corrected, region)
    statistic = STATISTICS["omnibus"](fitted.sample, regression.design.exog, rng)
    errors = rng.normal(size=(len(region), 2))
    loadings = marks.loadings(statistic.of_rows)(slice(None))
    assert_allclose(loadings.T @ errors, statistic.sums(marks(errors)), atol=1e-8)


@pytest.mark.parametrize("test", ["spec_test", "linearity_test", "index_test"])
@pytest.mark.parametrize(
    ("response", "family", "clusters"),
    [
        ("won", Binomial(), 0),
        ("visits", Poisson(), 0),
        ("visits", Poisson(), 50),
        ("visits", Poisson(), 200),
    ],
)
def test_the_draws_have_the_same_distribution(
    survey, monkeypatch, test, response, family, clusters
):
    model = plsim.GPLSIM.from_formula(
        f"{response} ~ z + index(x1 + x2 + x3)", survey, family=family
    )
    options = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": survey.index % (clusters or 1)},
    }
    run = getattr(model.fit(**options if clusters else {}), test)
    by_rows = run(seed=0)
    made, make = [], drawn_sums.DrawnSums.of
    monkeypatch.setattr(drawn_sums, "_MANY", 100)
    monkeypatch.setattr(
        drawn_sums.DrawnSums, "of", lambda *x: made.append(make(*x)) or made[-1]
    )
    by_sums = run(seed=0)
    # A few clusters keep their signs, and many rows or clusters get normal draws.
    assert [each.normal for each in made] == [clusters != 50]
    assert stats.ks_2samp(by_sums.draws, by_rows.draws).statistic < 0.1
    assert by_sums.statistic == pytest.approx(by_rows.statistic, rel=0.25, abs=0.2)
