"""Every argument of fit is checked, and none is ignored."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

METHODS = ["profile", "mave", "efm", "backfit", "onestep", "twostage"]


def clusters(groups, **more):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups, **more}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "MAVE"}, "Did you mean 'mave'"),
        ({"method": None}, "method"),
        ({"method_kwds": {"M": 2}}, "no option 'M'"),
        ({"method_kwds": "M"}, "method_kwds"),
        ({"method": "efm", "method_kwds": {"M": -1}}, "M must"),
        ({"method": "mave", "method_kwds": {"variance_weight": 3}}, "variance_weight"),
        ({"method": "twostage", "method_kwds": {"start": "ols"}}, "start"),
        *[({"bandwidth": h}, "bandwidth") for h in ("CV", 0, np.nan, True, [1], None)],
        ({"kernel": "epa"}, "kernel"),
        ({"cov_type": "HC4"}, "cov_type"),
        ({"cov_kwds": {"groups": "firm"}}, "no option 'groups'"),
        ({"cov_kwds": "firm"}, "cov_kwds"),
        ({"cov_type": "cluster"}, "needs groups"),
        (clusters("frim"), "Did you mean 'firm'"),
        (clusters(np.arange(3)), "3 rows"),
        (clusters(np.ones(400)), "one cluster"),
        (clusters(["firm", "g", "time"]), "two-way"),
        (clusters("firm", maxlags=2), "no option 'maxlags'"),
        (clusters("firm", use_correction="no"), "use_correction"),
        *[
            ({"cov_type": "HAC", "cov_kwds": {"maxlags": lags}}, "maxlags")
            for lags in (-1, 1.5, 400)
        ],
        ({"normalize": "z"}, "linear column"),
        *[({"normalize": name}, "normalize") for name in ("x9", 0, np.ones(2))],
        *[
            ({"start_params": start}, "start_params")
            for start in ([1, 2], [0, 0, 0], [1, np.nan, 1], "ols", {"x1": 1})
        ],
        *[({"trim": trim}, "trim") for trim in (0.5, -0.1, "5%", np.ones(2))],
        *[({"maxiter": most}, "maxiter") for most in (-1, 2.5, None)],
        *[({"tol": tol}, "tol") for tol in (0, "small")],
        *[({"scale": scale}, "scale") for scale in (0, "pearson")],
        ({"use_t": "yes"}, "use_t"),
        ({"progress": "yes"}, "progress"),
        ({"seed": 0}, "seed"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_option(continuous, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        continuous.model.fit(**options)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_option_has_an_effect(continuous, method):
    usual = {"method": method, "bandwidth": 1.0}
    base = continuous.model.fit(**usual)
    assert base.method == method
    for change in (
        {"bandwidth": 0.6},
        {"kernel": "triweight"},
        {"trim": 0.1},
        {"normalize": "x2"},
        {"maxiter": 0},
        {"start_params": [1, 0.2, 0.3], "maxiter": 0},
    ):
        other = continuous.model.fit(**usual | change)
        assert not np.allclose(other.params, base.params, rtol=1e-9, atol=0), change


def test_each_covariance_differs_and_needs_no_refit(continuous):
    # A rule would allow for the clusters or lags.
    errors, fixed = set(), continuous.model.fit(bandwidth=1.0)
    for options in [
        *({"cov_type": name} for name in ("nonrobust", "hc0", "HC1", "HC2", "HC3")),
        clusters("firm"),
        clusters("firm", use_correction=False),
        clusters(["firm", "x1"]),
        *(
            {"cov_type": "HAC", "cov_kwds": keywords}
            for keywords in (
                {},
                {"maxlags": 2},
                {"kernel": "uniform"},
                {"use_correction": True},
            )
        ),
    ]:
        results = continuous.model.fit(bandwidth=1.0, **options)
        keywords = options.get("cov_kwds", {})
        switched = fixed.get_robustcov_results(options["cov_type"], **keywords)
        assert switched.summary().as_text() == results.summary().as_text()
        pd.testing.assert_frame_equal(switched.get_link(), results.get_link())
        assert results.bse["z"] not in errors
        errors.add(results.bse["z"])
    assert continuous.cov_type == "HC3"


def test_a_given_bandwidth_is_kept(continuous, grouped):
    results = continuous.model.fit(bandwidth=0.7)
    assert results.bandwidth == results.link_bandwidth == 0.7
    widths = {"c": 0.9, "a": 1.1, "b": 1.3}
    assert grouped.model.fit(bandwidth=widths).bandwidth.to_dict() == widths
    with pytest.raises(ValueError, match="one number for each"):
        grouped.model.fit(bandwidth={"a": 1.0})


def test_normalize_changes_only_the_scale(continuous):
    results = continuous.model.fit(normalize="x3")
    theta = continuous.index_params
    assert_allclose(results.index_params, theta / theta["x3"])
    assert_allclose(results.fittedvalues, continuous.fittedvalues, atol=1e-10)
    assert np.isnan([results.bse["x3"], results.pvalues["x3"]]).all()


def test_start_params_are_matched_by_name(continuous):
    results = continuous.model.fit(start_params=continuous.params[::-1])
    assert (abs(results.params - continuous.params) < continuous.bse / 4).all()


def test_scale_and_use_t(counted):
    plain = counted.model.fit(cov_type="nonrobust")
    assert (plain.scale, plain.use_t) == (1, False)
    known = counted.model.fit(cov_type="nonrobust", scale=4, use_t=True)
    assert_allclose(known.bse, 2 * plain.bse)
    assert "P>|t|" in known.summary().as_text()
    for name, total in (("X2", plain.pearson_chi2), ("dev", plain.deviance)):
        assert_allclose(counted.model.fit(scale=name).scale, total / plain.df_resid)


def test_progress_is_shown_only_on_request(continuous, capsys):
    continuous.model.fit()
    assert capsys.readouterr() == ("", "")
    continuous.model.fit(progress=True)
    assert "Fitting" in capsys.readouterr().err


def test_fitting_leaves_the_model_alone(continuous):
    model = continuous.model
    before = dict(vars(model))
    model.fit(trim=0.05, **clusters(np.where(model.endog > 2, np.nan, range(400))))
    assert all(before[name] is value for name, value in vars(model).items())
    assert model.fit().params.equals(continuous.params)
