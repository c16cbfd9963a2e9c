"""Sampling weights, strata and primary units."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plsim
from plsim.exceptions import FewClustersWarning

DESIGN = {"strata": "stratum", "psu": "firm"}


def fit(data, weights="w", **design):
    model = plsim.PLSIM.from_formula(
        "y ~ z + index(x1 + x2)", data, sampling_weights=weights
    )
    return model.fit(cov_type="survey", cov_kwds=DESIGN | design)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_nothing(panel, scale):
    ours, scaled = fit(panel), fit(panel, scale * panel.w)
    for name in "params", "bse", "pvalues", "bandwidth", "nobs", "llf", "scale":
        assert_allclose(getattr(scaled, name), getattr(ours, name), rtol=1e-6)
    assert ours.nobs == len(panel)


def test_resampling_follows_the_design(panel):
    results = fit(panel, fpc=0.75)
    assert_allclose(results.bse, fit(panel).bse / 2, rtol=0.1)
    draws = results.bootstrap(100, seed=0)
    assert draws.kind == "survey"
    assert_allclose(draws.bse, results.bse, rtol=0.3)
    assert results.linearity_test(reps=99, seed=0).pvalue == 0.01
    with pytest.raises(ValueError, match="follow their design"):
        results.bootstrap(kind="pairs")


def test_a_lonely_unit_is_set_against_the_mean(panel):
    panel["stratum"] = panel.firm
    panel.loc[panel.firm < 40, "stratum"] = 0
    with pytest.warns(FewClustersWarning, match="In 40 of the strata"):
        results = fit(panel)
    clustered = results.get_robustcov_results(
        "cluster", groups="firm", use_correction=False
    )
    assert_allclose(results.bse, clustered.bse, rtol=0.03)


def test_saved_results_keep_the_design(panel):
    results = fit(panel)
    results.save(file := io.BytesIO())
    assert plsim.load(file).summary().as_text() == results.summary().as_text()
    assert "80 primary units in 20 strata, 60 degrees" in results.summary().extra_txt


def test_mistakes(panel):
    with pytest.raises(ValueError, match="sampling_weights must not be negative"):
        fit(panel, panel.w - 2)
    with pytest.raises(ValueError, match="psu is missing in 6"):
        fit(panel.assign(firm=panel.firm.where(panel.firm != 2)))
    with pytest.raises(ValueError, match="fewer primary units"):
        fit(panel, fpc=np.full(len(panel), 3))
    with pytest.raises(ValueError, match="inverse variances"):
        fit(panel).get_robustcov_results("nonrobust")
    with pytest.raises(ValueError, match="backward_select"):
        fit(panel).model.fit_regularized()


def test_the_keywords_give_the_design_back(panel):
    results = fit(panel, fpc=0.5)
    keywords = {k: x for k, x in results.cov_kwds.items() if k != "description"}
    assert_allclose(
        results.get_robustcov_results("survey", **keywords).bse, results.bse
    )
    with pytest.raises(ValueError, match="every unit was sampled"):
        fit(panel, fpc=1)


def test_standard_deviations_are_the_populations(panel):
    weights = np.exp(panel.x1 / 2) + panel.x2**2
    plain, standard = (
        plsim.PLSIM.from_formula(f, panel, sampling_weights=weights).fit().index_params
        for f in ("y ~ index(x1 + x2)", "y ~ index(x1 + x2, standardize=True)")
    )
    scaled = plain * np.cov(panel[["x1", "x2"]].T, aweights=weights).diagonal() ** 0.5
    assert_allclose(standard, scaled / np.linalg.norm(scaled), rtol=1e-6)


def test_quantiles_do_not_depend_on_other_data(panel):
    results = fit(panel.assign(w=np.exp(panel.x1)))
    data = panel.assign(w=np.exp(panel.x1))
    own = results.joint_effect()
    assert_allclose(results.joint_effect(data=data[::-1]).params, own.params)
    assert results.joint_effect(data=data[:40])._notes[0] == own._notes[0]
