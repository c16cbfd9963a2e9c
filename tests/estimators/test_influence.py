"""Standard errors against what happens when the response is moved."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")

VARIANTS = [(method, {}) for method in twins.METHODS if method != "efm"] + [
    ("efm", {"M": 1.5}),
    ("onestep", {"iterate_index": True}),
]


@pytest.mark.parametrize(
    ("family", "method", "keywords", "trim"),
    [("gaussian", *variant, None) for variant in VARIANTS]
    + [("count", *variant, None) for variant in VARIANTS if variant[0] != "twostage"]
    + [("gaussian", method, {}, 0.1) for method in ("profile", "backfit", "mave")],
)
def test_sandwich_is_the_spread_of_numerical_derivatives(
    family, method, keywords, trim
):
    data = twins.quiet_sample(family)
    groups = np.arange(len(data)) % 6
    options = {"bandwidth": 0.3, "method_kwds": keywords, "trim": trim, "tol": 1e-6}
    options["start_params"] = twins.THETA

    def refit(frame, **covariance):
        return twins.model(frame, family).fit(method, **options, **covariance)

    results = refit(
        data, cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}
    )
    numerical = twins.cluster_errors(
        lambda frame: refit(frame).params,
        data,
        twins.equation_residuals(results),
        groups,
    )
    assert_allclose(results.bse, numerical, rtol=0.1)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_model_based_sandwich_equals_the_n_by_n_one(power):
    data = twins.sample()
    cov_type = ["HC0", "HC2", "HC3"][power]
    results = twins.model(data).fit(bandwidth=0.6, cov_type=cov_type)
    exact = twins.Exact(data, results.params, 0.6)
    influence = np.linalg.pinv(exact.jacobian)
    leverage = (exact.smoother + exact.jacobian @ influence).diagonal()
    scores = exact.tangent @ influence * exact.residual / (1 - leverage) ** (power / 2)
    regression = results._regression
    ours = regression.influence(False)[0] @ regression.derivative.T
    variances = results._analysis.covariance(ours, regression.errors).diagonal()
    assert_allclose(variances**0.5, np.linalg.norm(scores, axis=1), rtol=0.005)


def test_sandwich_of_a_false_model_is_the_spread_of_reweighted_fits():
    """Each cluster's weight is nudged, which is the infinitesimal jackknife."""
    data = twins.sample(1500, noise=0.05)
    data["y"] += 0.3 * data.x3 * (data.x1 + data.x2 + data.x3)
    groups = np.arange(len(data)) % 30
    options = {"bandwidth": 0.8, "tol": 1e-7, "start_params": twins.THETA}

    def refit(weights=None, **covariance):
        return twins.model(data, weights=weights).fit(**options, **covariance)

    results = refit(
        cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}
    )
    changes = [
        refit(1 + 0.05 * (groups == g)).params - results.params for g in range(30)
    ]
    assert_allclose(results.bse, np.linalg.norm(changes, axis=0) / 0.05, rtol=0.1)


@pytest.mark.parametrize("centre", [2, 0], ids=["as in the paper", "symmetric"])
def test_efm_alone_runs_with_as_many_columns_as_rows(centre):
    rng = np.random.default_rng(0)
    x = rng.normal(centre, size=(100, 100))
    theta = twins.unit(np.concatenate([[2.0, 1.0], np.zeros(98)]))
    model = plsim.PLSIM((x @ theta) ** 2 + 0.2 * rng.normal(size=100), x)
    with pytest.warns(plsim.exceptions.WideDesignWarning):
        results = model.fit("efm")
    assert abs(results.params @ theta) > 0.8
    assert results.bse.isna().all()
    with pytest.raises(ValueError, match="efm"):
        model.fit()
