"""A fit to partitions gives the numbers of the fit in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import plsim
from plsim.exceptions import FlatLinkWarning

INDEX = "index(a + b + c)"
BINOMIAL, LOG = families.Binomial, families.links.Log


def clustered(name):
    return {"cov_type": "cluster", "cov_kwds": {"groups": name}}


def both(rows, formula, given=None, options=None, frame=None):
    given, options = given or {}, options or {}
    kind = plsim.GPLSIM if "family" in given else plsim.PLSIM
    frame = dd.from_pandas(rows, 2, sort=False) if frame is None else frame
    ours = kind.from_formula(formula, frame, distributed=True, **given).fit(**options)
    local = kind.from_formula(formula, rows, **given)
    return ours, local.fit("spline", **{"cov_type": "HC1"} | options)


def assert_agree(values, errors, right_values, right_errors):
    assert not (np.abs(values - right_values) > right_errors / 4 + 1e-12).any()
    assert_allclose(errors, right_errors, rtol=0.03)


def assert_tables_agree(ours, local):
    assert list(ours.params.index) == list(local.params.index)
    assert_agree(ours.params, ours.bse, local.params, local.bse)


@pytest.mark.parametrize(
    ("formula", "given", "options"),
    [
        (f"y ~ z + {INDEX}", {"weights": "w"}, {"cov_type": "nonrobust"}),
        (f"y ~ z + {INDEX}", {"sampling_weights": "w"}, clustered("state")),
        (f"y ~ z + g + {INDEX}", {}, clustered("firm") | {"normalize": "b"}),
        (f"y ~ z + {INDEX}", {}, {"bandwidth": np.inf, "normalize": "increasing"}),
        (f"won ~ z + g + {INDEX}", {"family": BINOMIAL()}, {"cov_type": "HC0"}),
        (f"hits + misses ~ {INDEX}", {"family": BINOMIAL(families.links.Probit())}, {}),
        (
            f"visits ~ z + {INDEX}",
            {
                "family": families.Poisson(),
                "exposure": "time",
                "freq_weights": "copies",
            },
            {},
        ),
        (f"cost ~ {INDEX}", {"family": families.Gamma(LOG()), "var_weights": "w"}, {}),
        (f"weak ~ {INDEX}", {}, {}),
        (f"varied ~ z + {INDEX} + t * smooth(u)", {}, {}),
        ("y ~ z + index(a + b + c, by=sex, standardize=True) + smooth(z)", {}, {}),
        (f"y ~ standardize(z) + t * I(u - u.mean()) + {INDEX}", {}, {}),
    ],
)
def test_many_more_rows_than_the_sample(rows, formula, given, options):
    ours, local = both(rows, formula, given, options)
    assert_tables_agree(ours, local)
    assert_tables_agree(ours.get_effects(), local.get_effects())
    links = [x.get_link([-1, 0, 1], term=-1) for x in (ours, local)]
    assert_agree(*(link[key] for link in links for key in ("link", "se")))
    assert ours.nobs == local.nobs
    assert ours.aic == pytest.approx(local.aic, abs=2)
    null = "llnull" if "family" in given else "centered_tss"
    assert getattr(ours, null) == pytest.approx(getattr(local, null), rel=1e-4)


def test_a_flat_link_warns(rows):
    with pytest.warns(FlatLinkWarning) as caught:
        assert_tables_agree(*both(rows, f"flat ~ z + {INDEX}"))
    assert len(caught) == 2


def test_few_rows_give_the_same_fit(rows):
    formula = f"y ~ bs(z, df=4) + cr(w, df=3, constraints='center') + {INDEX}"
    ours, local = both(rows[::20], formula)
    assert_allclose(ours.params, local.params, atol=1e-4)
    assert_allclose(ours.cov_params(), local.cov_params(), atol=1e-5)
    assert (ours.llf, ours.rsquared) == pytest.approx((local.llf, local.rsquared), 1e-4)


@pytest.fixture(scope="module")
def fits(rows):
    return both(rows, f"won ~ np.log(w) + g + t + {INDEX}", {"family": BINOMIAL()})


@pytest.mark.parametrize(
    "ask",
    [
        lambda x, _: x.get_effects(["a", "w"], by="sex", at={"t": [0, 1]}),
        lambda x, _: x.get_contrast({"a": 0}, {"a": [1, 2]}, ratio=True),
        lambda x, _: x.get_contrast({}, {"b": lambda own: own["b"] + 1}, ratio="odds"),
        lambda x, rows: x.get_effects(data=rows[:500]),
        lambda x, _: x.get_robustcov_results("cluster", groups="firm").get_effects(
            "a", by="g"
        ),
    ],
)
def test_effects(rows, fits, ask):
    assert_tables_agree(*(ask(x, rows) for x in fits))


@pytest.mark.filterwarnings("ignore::plsim.exceptions.DerivedColumnWarning")
@pytest.mark.parametrize("options", [{"method": "eydx"}, {"at": "mean"}])
def test_marginal_effects(fits, options):
    tables = [x.get_margeff(**options) for x in fits]
    assert_agree(*(x for table in tables for x in (table.margeff, table.margeff_se)))


def test_predictions(rows, fits):
    new = rows[3000:3200]
    tables = [x.get_prediction(new) for x in fits]
    assert_agree(*(x for table in tables for x in (table.predicted, table.se)))
    lazy = fits[0].predict(dd.from_pandas(new, 3, sort=False))
    assert isinstance(lazy, dd.Series)
    pd.testing.assert_series_equal(lazy.compute(), fits[0].predict(new))


def test_the_partitions_make_no_difference(rows, tmp_path):
    formula = f"y ~ z + g + {INDEX}"
    ordered = rows.sort_values(["g", "a"])
    for j, (start, stop) in enumerate(
        [(0, 0), (0, 1), (1, 9990), (0, 0), (9990, None)]
    ):
        ordered[start:stop].to_parquet(tmp_path / f"{j}.parquet")
    files = dd.read_parquet(tmp_path)
    first, *others = (
        plsim.PLSIM.from_formula(formula, frame, distributed=True).fit()
        for frame in (dd.from_pandas(rows, 1), files, files.astype({"g": "category"}))
    )
    for other in others:
        assert_allclose(
            other.summary_frame(), first.summary_frame(), rtol=1e-6, atol=1e-9
        )


def test_rows_that_repeat(rows):
    few = rows[["a", "b", "hits"]].round()
    with pytest.warns(plsim.exceptions.DiscreteIndexWarning):
        assert_tables_agree(
            *both(few, "hits ~ index(a + b)", options={"bandwidth": np.inf})
        )
