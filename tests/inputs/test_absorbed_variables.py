"""The effects of variables that fixed effects absorb, and of their products."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

import plsim


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(240), 4)
    data = pd.DataFrame(rng.normal(size=(240, 3)), columns=["x", "z", "e"])
    return data.assign(
        unit=unit,
        t=t,
        season=pd.Categorical.from_codes(t, list("dcba")),
        day=pd.to_datetime(t, unit="D"),
        treated=unit % 2,
        after=(t > 1) * 1,
        size=rng.uniform(1, 2, 60)[unit],
        g=np.array(list("uvw"))[unit % 3],
        age=t + unit % 7,
        sales=np.exp(t / 4 + unit % 7 / 7),
        y=data.x + unit % 2 * (t > 1) + data.e,
        n=rng.poisson(np.exp(1 + data.x / 3)),
    )


def fit(terms, data, method="profile", absorb="unit + t"):
    formula = f"y ~ {terms} + index(x) + absorb({absorb})"
    return plsim.PLSIM.from_formula(formula, data).fit(method)


def reloaded(results):
    results.save(file := io.BytesIO())
    file.seek(0)
    return plsim.load(file)


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize(
    ("terms", "name", "rows"),
    [
        ("treated*after", "treated", "x treated:after"),
        ("I(treated*after)", "after", "x I(treated * after)"),
        ("size:after", "size", "x size:after"),
        ("g:after", "g", "x g[T.v]:after g[T.w]:after"),
        ("z:size", "size", "x z"),
        ("I(age**2)", "age", "x"),
        ("z:np.log(sales)", "sales", "x z"),
        ("z:t", "t", "x z"),
        ("z", "unit", "x z"),
    ],
)
def test_an_absorbed_variable_has_no_effect(panel, method, terms, name, rows):
    fresh = fit(terms, panel, method)
    for results in fresh, reloaded(fresh):
        effects = results.get_effects().params
        assert " ".join(effects.index) == rows
        products = effects.index.difference(["x", "z"])
        assert_allclose(effects[products], results.params[products])
        for call, *arguments in (
            (results.get_effects, name),
            (results.get_contrast, {}, {name: panel[name][5]}),
            (results.joint_effect, 0.25, 0.75, ["x", name]),
            (results.plot_effect, name),
        ):
            with pytest.raises(ValueError, match="absorb"):
                call(*arguments)


def test_a_product_stands_in_for_its_variables(panel):
    poisson = [
        plsim.GPLSIM.from_formula(
            f"n ~ {term} + index(x) + absorb(unit + t)",
            panel.assign(D=panel.treated * panel.after),
            family=Poisson(),
        ).fit()
        for term in ("treated:after", "D")
    ]
    with pytest.raises(ValueError, match=r"get_effects\('treated:after'\)"):
        poisson[0].get_effects("treated")
    found = poisson[0].get_effects("treated:after", by="g").summary_frame()
    assert_allclose(found, poisson[1].get_effects("D", by="g").summary_frame(), 1e-6)


def test_an_absorbed_variable_may_be_held_at_one_value(panel):
    results = fit("z + z:treated", panel)
    contrast = results.get_contrast({"z": 0, "treated": 1}, {"z": 1, "treated": 1})
    assert_allclose(contrast.params, results.params[["z", "z:treated"]].sum())


@pytest.mark.parametrize(
    ("absorb", "by"),
    [("unit + t", "t"), ("g^season", "season"), ("C(t):g", "t"), ("day", "day")],
)
def test_loaded_results_know_the_absorbed_variables(panel, absorb, by):
    fresh = fit("z", panel, absorb=absorb)
    loaded = reloaded(fresh)
    ours, theirs = (x.get_effects("x", by=by).params for x in (loaded, fresh))
    pd.testing.assert_series_equal(ours, theirs)


def test_loaded_results_cluster_by_an_absorbed_variable(panel):
    fresh = fit("z", panel)
    ours, theirs = (
        x.get_robustcov_results("cluster", groups="unit").bse
        for x in (reloaded(fresh), fresh)
    )
    assert_allclose(ours, theirs)
