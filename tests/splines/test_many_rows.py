"""The short cuts that a fit of splines takes with many rows change next to nothing."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plsim
from plsim._likelihoods import risk_sets
from plsim._splines import search


def sample(n, strength):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "c", "z"])
    eta = strength * np.sin(data.a + data.b / 2) + data.z / 2
    time = rng.exponential(np.exp(-eta))
    return data.assign(
        y=eta + rng.normal(size=n),
        time=time,
        entry=time * rng.uniform(-1, 1, n).clip(0),
        event=rng.random(n) < 0.7,
        site=rng.integers(3, size=n),
        rare=np.arange(n) % 4000 == 7,
    )


@pytest.mark.filterwarnings("ignore::plsim.exceptions.RivalOptimumWarning")
@pytest.mark.parametrize(
    "terms", ["z + index(a + b + c)", "index(a + b + rare) + smooth(z)"]
)
@pytest.mark.parametrize("strength", [0.15, 1])
def test_a_search_on_a_subsample_ends_where_that_of_all_rows_does(
    terms, strength, monkeypatch
):
    model = plsim.PLSIM.from_formula(f"y ~ {terms}", sample(16_000, strength))
    quick = model.fit("spline")
    monkeypatch.setattr(search, "_PILOT_SHARE", 0)
    full = model.fit("spline")
    assert_allclose((quick.params - full.params) / full.bse, 0, atol=0.05)
    assert quick.link_edf == pytest.approx(full.link_edf, abs=0.3)


@pytest.mark.parametrize("digits", [3, 12])
def test_some_risk_sets_give_the_information_of_all(digits, monkeypatch):
    data = sample(5500, 1).eval("time = time + 0.002").round({"time": digits})
    build = partial(
        plsim.CoxPLSIM.from_formula,
        "time ~ z + index(a + b)",
        data,
        status="event",
        entry="entry",
        strata="site",
    )
    exact = build().fit(cov_type="nonrobust")
    monkeypatch.setattr(risk_sets, "_MOST_TIMES", 0)
    assert_allclose(build().fit(cov_type="nonrobust").bse, exact.bse, 5e-4)
