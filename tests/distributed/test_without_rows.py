"""What distributed=True refuses, warns of, reads and saves."""

import inspect
import io
import pickle
import sys

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod import families

import plsim
from plsim import exceptions

FORMULA = "y ~ z + g + index(a + b + c)"


def model(rows, formula=FORMULA, **given):
    kind = plsim.GPLSIM if "family" in given else plsim.PLSIM
    frame = dd.from_pandas(rows, 2, sort=False)
    return kind.from_formula(formula, frame, distributed=True, **given)


@pytest.mark.parametrize("given", [{}, {"family": families.Poisson()}])
def test_every_member_is_of_all_rows_or_refuses(rows, given):
    formula = "visits ~ z + index(a + b + c)"
    ours = model(rows, formula, **given).fit()
    local = type(ours.model).from_formula(formula, rows, **given)
    local = local.fit("spline", cov_type="HC1")
    assert type(ours) is type(local)

    def value(results, name):
        found = getattr(results, name)
        if not inspect.isroutine(found):
            return found
        wanted = inspect.signature(found).parameters.values()
        needed = (
            x.default is x.empty and x.kind is x.POSITIONAL_OR_KEYWORD for x in wanted
        )
        return None if any(needed) else found()

    refused = set()
    for name in (name for name in dir(ours) if name[0] != "_"):
        try:
            found = value(ours, name)
        except (ValueError, AttributeError) as error:
            if "distributed=True" in str(error):
                refused.add(name)
            else:
                with pytest.raises(type(error)):
                    value(local, name)
            continue
        numbers = np.asarray(found)
        if numbers.dtype.kind == "f" and name not in ("tvalues", "summary_frame"):
            right = np.asarray(value(local, name))
            assert_allclose(
                numbers, right, 0.03, 0.02 * np.nanmax(np.abs(right)), True, name
            )
    plt.close("all")
    assert {"resid", "fittedvalues", "bootstrap", "predict", "spec_test"} <= refused
    assert not hasattr(ours, "resid")
    with pytest.raises(ValueError, match="exog needs the rows"):
        _ = ours.model.exog


@pytest.fixture(scope="module")
def results(rows):
    return model(rows, "y ~ bs(z, df=4) + g + index(a + b + c, by=sex)").fit()


def test_one_hypothesis_has_one_pvalue(results):
    assert "Wald's" in str(results.summary())
    assert "104 rows were dropped" in str(results.summary())
    for name in "abc":
        statistic = results.t_test(f"{name} = 0").tvalue
        assert statistic == pytest.approx(results.tvalues[name])


def test_plots(results):
    results.plot_link(scale="response")
    results.plot_effect("a", at={"a": [0, 1, 2]}, by="sex")
    plt.close("all")


def test_saved_results_hold_no_rows(rows, results):
    results.save(file := io.BytesIO())
    column = rows["z"].to_numpy()
    assert sum(x.tobytes() in file.getvalue() for x in column[::10]) < 50
    file.seek(0)
    new = rows[3000:3100]
    for again in plsim.load(file), pickle.loads(pickle.dumps(results)):
        assert str(again.summary()) == str(results.summary())
        assert_array_equal(again.get_link(), results.get_link())
        assert_allclose(again.get_prediction(new).se, results.get_prediction(new).se)
        assert_array_equal(again.HC0_se, results.HC0_se)
        with pytest.raises(ValueError, match="Pass it as data="):
            again.get_effects()
    given = again.get_effects("g", data=dd.from_pandas(rows, 2))
    assert_allclose(given.params, results.get_effects("g").params)


def test_only_the_named_columns_are_read(rows, tmp_path, monkeypatch, capsys):
    rows.reset_index(drop=True).to_parquet(tmp_path / "rows.parquet")
    frame, read = dd.read_parquet(tmp_path), []
    original = pyarrow.parquet.ParquetFile.read

    def noted(self, columns=None, **options):
        read.append(set(columns) - {None})  # the row labels
        return original(self, columns, **options)

    monkeypatch.setattr(pyarrow.parquet.ParquetFile, "read", noted)
    own = plsim.PLSIM.from_formula(FORMULA, frame, weights="w", distributed=True)
    own.fit(progress=True)
    assert 2 < len(read) < 10
    assert read == [set("yzgabcw")] * len(read)
    assert f"{len(read) - 1} passes" in capsys.readouterr().err


def demeaned(x):
    return x - x.mean()


@pytest.mark.parametrize(
    ("term", "given", "message"),
    [
        ("absorb(firm)", {}, "absorb"),
        ("smooth(u, shape='convex')", {}, "shape="),
        ("u.shift()", {}, "depends on the other rows"),
        ("u.rank()", {}, "depends on the other rows"),
        ("u.groupby(firm).transform('mean')", {}, "depends on the other rows"),
        ("demeaned(u)", {}, "depends on the other rows"),
        ("I(2 * z)", {}, "collinear"),
        ("absent", {}, "no column 'absent'"),
        ("u", {"subset": [1]}, "subset="),
        ("u", {"first_stage": "u ~ w"}, "first_stage="),
        ("u", {"weights": np.ones(10_000)}, "name of a column"),
        ("u", {"missing": "raise"}, "'a' has missing values"),
    ],
)
def test_models_that_are_refused(rows, term, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(rows, f"{FORMULA} + {term}", **given)


def test_options_that_are_refused(rows, results, monkeypatch):
    own, two_ways = results.model, {"groups": ["firm", "state"]}
    for message, call in {
        "method='profile'": lambda: own.fit("profile"),
        "cov_type='HC3'": lambda: own.fit(cov_type="HC3"),
        "cov_type='survey'": lambda: results.get_robustcov_results("survey"),
        "one-way": lambda: own.fit(cov_type="cluster", cov_kwds=two_ways),
        "fit_regularized": own.fit_regularized,
        "backward_select": lambda: plsim.backward_select(own),
        "cannot be pickled": lambda: pickle.dumps(own),
        "at='median'": lambda: results.get_margeff("median"),
        "must name columns": lambda: results.get_effects(by=rows["sex"]),
        "for each row": lambda: results.get_contrast({}, {"a": rows["b"]}),
        "other rows": lambda: results.get_contrast({}, {"a": lambda x: x["a"].mean()}),
        "needs a Dask frame": lambda: own.from_formula(FORMULA, rows, distributed=True),
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    with pytest.raises(ImportError, match=r"plsim\[dask\]"):
        own.from_formula(FORMULA, rows, distributed=True)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("b", np.inf, "infinite"), ("w", -1, "negative"), ("cost", 0, "is positive")],
)
def test_one_bad_value_in_the_last_partition(rows, name, value, message):
    bad = rows.dropna()
    bad = bad.assign(**{name: np.append(bad[name][:-1], value)})
    with pytest.raises(ValueError, match=message):
        model(bad, "cost ~ index(a + b)", family=families.Gamma(), var_weights="w")


def test_separation(rows):
    rows = rows.assign(won=rows["won"].where(rows["g"] != "r", "no"))
    own = model(rows, "won ~ g + index(a + b + c)", family=families.Binomial())
    with pytest.warns(exceptions.SeparationWarning, match=r"g\[T.r\]"):
        results = own.fit()
    assert np.isfinite(results.bse).tolist() == [True] * 4 + [False]
    with pytest.raises(ValueError, match="Under separation"):
        results.get_effects()


def test_other_warnings(rows):
    with pytest.warns(exceptions.ConvergenceWarning):
        model(rows).fit(maxiter=0)
    coded = rows.assign(y=np.append(rows["y"][:-1], 999_999))
    with pytest.warns(exceptions.PlsimWarning) as caught:
        model(coded).fit(bandwidth=np.inf)
    assert exceptions.InfluentialRowWarning in {x.category for x in caught}
    own = model(rows, f"{FORMULA} + I(state == '7')")
    with pytest.warns(exceptions.FewClustersWarning, match="rests on one cluster"):
        results = own.fit(cov_type="cluster", cov_kwds={"groups": "state"})
    assert results.pvalues.isna().sum() == 1
    with pytest.warns(exceptions.FewClustersWarning, match="only 4 clusters"):
        results.get_robustcov_results("cluster", groups="copies")
