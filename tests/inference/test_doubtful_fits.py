"""No index at all, one row that decides, and a lack of fit among many columns."""

import numpy as np
import pandas as pd
import pytest
import twins

import plsim
from plsim.exceptions import FlatLinkWarning, InfluentialRowWarning

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")


def uneven_noise(seed):
    data = twins.sample(300, link=np.zeros_like, noise=0, seed=seed)
    noise = np.random.default_rng(seed + 100).normal(size=300)
    return data.assign(y=data.y + np.exp(data.x1) * noise)


def test_uneven_noise_is_no_index():
    fits = [twins.model(uneven_noise(seed)).fit() for seed in range(20)]
    pvalues = [fit.index_test(reps=99, seed=0).pvalue for fit in fits]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.15
    assert np.mean(["flat line" in fit.summary().extra_txt for fit in fits]) >= 0.85
    with pytest.warns(FlatLinkWarning, match="index_test"):
        twins.model(uneven_noise(0)).fit()


@pytest.mark.parametrize("link", [np.tanh, np.square, lambda u: np.sin(3 * u)])
@pytest.mark.parametrize("family", ["gaussian", "count"])
def test_the_index_test_sees_any_link(link, family):
    results = twins.model(twins.sample(400, family, link=link), family).fit()
    assert results.index_test(reps=199, seed=0).pvalue <= 0.01


@pytest.mark.parametrize("column", ["y", "z1"])
def test_a_code_for_missing_values_is_named(column):
    data = twins.sample(300)
    data.loc[17, column] = 9999
    with pytest.warns(InfluentialRowWarning, match=f"17, where {column} is 9999"):
        twins.model(data).fit()


def test_a_far_row_in_the_index_leaves_the_others_alone():
    data = twins.sample(300)
    clean = twins.model(data).fit()
    data.loc[17, "x2"] = 9999
    assert twins.errors_apart(clean, twins.model(data).fit().params) < 0.2


@pytest.mark.parametrize("dummies", [False, True])
def test_the_default_specification_test_sees_one_interaction(dummies):
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(12)]
    data = pd.DataFrame(rng.normal(size=(600, 12)), columns=names)
    data["unit"] = np.arange(600) % 40
    data["y"] = np.tanh(data.x0 + data.x1) + 0.25 * data.x5 * data.x9
    data["y"] += rng.normal(size=600)
    formula = f"y ~ {'C(unit) + ' * dummies} index({' + '.join(names)})"
    test = plsim.PLSIM.from_formula(formula, data).fit().spec_test(reps=199, seed=0)
    assert "omnibus" in test.name
    assert test.pvalue < 0.05


def test_limits_of_an_observation_use_its_weight(survey):
    model = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2 + x3)", survey, weights="w")
    results = model.fit()
    frame = results.get_prediction(survey).summary_frame()
    half = (frame.obs_ci_upper - frame.obs_ci_lower) / 2 / 1.959964
    assert np.allclose(half**2 - frame.mean_se**2, results.scale / survey.w)


def test_fvalue_is_an_f_statistic(continuous):
    chi2, f = (continuous.wald_test("g[T.b], z", use_f=on) for on in (False, True))
    assert chi2.fvalue == pytest.approx(chi2.statistic / 2) == f.fvalue
