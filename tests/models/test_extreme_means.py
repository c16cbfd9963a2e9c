"""A numerical guard never shows as a result."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import plsim
from plsim.exceptions import BoundaryWarning, SeparationWarning


@pytest.mark.parametrize("exposure", [1e-15, 1e5, 1e15])
def test_counts_are_proportional_to_any_exposure(counted, survey, exposure):
    one = counted.get_prediction(survey[:5], exposure=1).summary_frame()
    many = counted.get_prediction(survey[:5], exposure=exposure).summary_frame()
    assert_allclose(many, exposure * one)
    assert_allclose(counted.predict(survey[:5], exposure=exposure), many["mean"])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    "family",
    [
        families.Gaussian(),
        families.Gamma(),
        families.Gamma(families.links.Log()),
        families.InverseGaussian(),
    ],
    ids=["Gaussian", "Gamma", "log Gamma", "inverse Gaussian"],
)
def test_z_values_are_free_of_the_unit_of_the_response(survey, family, unit):
    survey["cost"] += 10  # which keeps an inverse link away from its edge
    usual, scaled = (
        plsim.GPLSIM.from_formula("cost ~ z + index(x1 + x2 + x3)", data, family=family)
        for data in (survey, survey.assign(cost=survey.cost * unit))
    )
    assert_allclose(scaled.fit().tvalues, usual.fit().tvalues, rtol=1e-3)


@pytest.mark.parametrize("level", ["a", "b"], ids=["reference level", "other level"])
@pytest.mark.parametrize("cov_type", ["HC3", "HC0", "nonrobust"])
@pytest.mark.parametrize(
    ("response", "family"), [("visits", "count"), ("won", "binary")]
)
@pytest.mark.filterwarnings("ignore::plsim.exceptions.ConvergenceWarning")
def test_a_level_of_zeros_has_an_infinite_error(
    survey, response, family, cov_type, level
):
    survey["y"] = survey[response] * (survey.g != level)
    model = twins.model(survey, family, "y ~ z + g + index(x1 + x2 + x3)")
    with pytest.warns(SeparationWarning):
        results = model.fit(cov_type=cov_type)
    assert results.bse["g[T.b]"] == np.inf
    assert np.isnan(results.pvalues["g[T.b]"])
    assert results.bse["z"] < 0.5


def test_a_limit_beyond_the_range_of_the_link_is_infinite(survey):
    family = families.Gamma()
    results = plsim.GPLSIM.from_formula(
        "cost ~ z + index(x1 + x2)", survey, family=family
    )
    with pytest.warns(BoundaryWarning, match="Log"):
        assert results.fit().predict(survey[:1].assign(z=1e3)).item() == np.inf


@pytest.mark.filterwarnings("ignore::plsim.exceptions.ConvergenceWarning")
def test_probabilities_at_the_edge_of_an_identity_link_warn():
    data = twins.sample(400, "binary", link=lambda u: 4 * u)
    family = families.Binomial(families.links.Identity(), check_link=False)
    with pytest.warns(BoundaryWarning, match="Logit"):
        plsim.GPLSIM.from_formula(twins.FORMULA, data, family=family).fit()
