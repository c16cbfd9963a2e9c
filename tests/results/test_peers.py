"""Other libraries' estimates keep their tests, and stand beside the same quantity."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families
from statsmodels.iolib.summary2 import summary_col

from plsim import GPLSIM, as_effects
from plsim.exceptions import DerivedColumnWarning

pytestmark = [
    pytest.mark.filterwarnings("ignore:The inplace keyword"),  # within pyfixest
    pytest.mark.filterwarnings(r"ignore:\s*The Quantile Regression"),
]
BINARY, COUNT = families.Binomial(), families.Poisson()
PROBIT = families.Binomial(families.links.Probit())


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(480, 2)), columns=["a", "b"])
    frame = frame.assign(t=rng.integers(2, size=480), k=rng.integers(3, size=480))
    predictor = frame.a / 2 + frame.b / 10 + frame.t + frame.k / 2 - 1
    return frame.assign(
        won=(rng.logistic(size=480) < 2 * predictor) * 1,
        visits=rng.poisson(10 * np.exp(predictor)),
        y=predictor + rng.normal(size=480),
        firm=frame.index % 8,
        time=rng.uniform(1, 3, 480),
    )


@pytest.fixture
def pf():
    return pytest.importorskip("pyfixest")


def straight(left, data, family, linear="t + C(k)", **options):
    formula = f"{left} ~ {linear} + index(a + b)"
    model = GPLSIM.from_formula(formula, data, family=family, **options)
    return model.fit(bandwidth=np.inf)


def assert_same_rows(peer, own):
    assert set(peer.params.index) == set(own.params.index)
    assert_allclose(peer.params[own.params.index], own.params, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "formula", "options", "column"),
    [
        ("feols", "y ~ a + b | k", {}, "y"),
        ("feols", "y ~ b | t ~ visits", {}, "y"),
        ("fepois", "visits ~ a + b | k", {}, "log mean of visits"),
        ("feglm", "won ~ a + b", {"family": "logit"}, "log odds of won"),
        ("feglm", "won ~ a + b", {"family": "probit"}, "probit of won"),
        ("feglm", "y ~ a + b", {"family": "gaussian"}, "y"),
        ("quantreg", "y ~ a + b", {"quantile": 0.25}, "0.25 quantile of y"),
    ],
)
def test_pyfixest_keeps_its_tests_and_names_its_quantity(
    pf, data, estimator, formula, options, column
):
    fit = getattr(pf, estimator)(formula, data, vcov={"CRV1": "firm"}, **options)
    table = pickle.loads(pickle.dumps(as_effects(fit)))
    assert_allclose(table.summary_frame(), fit.tidy().iloc[:, :6], atol=1e-12)
    assert list(summary_col([table]).tables[0]) == [column]


@pytest.mark.parametrize("use_t", [False, True])
def test_margins_keep_their_tests(data, use_t):
    fit = smf.glm("won ~ a + b", data[:40], family=BINARY).fit(use_t=use_t)
    margins = fit.get_margeff()
    assert_allclose(as_effects(margins).summary_frame(), margins.summary_frame())
    assert_allclose(as_effects(margins).conf_int(0.2), margins.conf_int(0.2))


def test_fepois_agrees_with_the_effects_that_it_names(pf, data):
    peer = as_effects(pf.fepois("visits ~ t + C(k) + a + b | firm", data))
    own = straight("visits", data, COUNT, "t + C(k) + absorb(firm)")
    assert "get_effects(method='eydx')" in " ".join(str(peer).split())
    assert_same_rows(peer, own.get_effects(method="eydx"))


@pytest.mark.parametrize(
    ("peer", "left", "family"),
    [
        (smf.logit, "won", BINARY),
        (smf.probit, "won", PROBIT),
        (smf.poisson, "visits", COUNT),
    ],
)
def test_a_fit_of_statsmodels_agrees_with_a_straight_link(data, peer, left, family):
    fit = peer(f"{left} ~ t + C(k) + a + b", data).fit(disp=False)
    assert_same_rows(as_effects(fit), straight(left, data, family).get_effects())


def test_exposure_and_weights_count(data):
    options = {"exposure": data.time, "freq_weights": data.firm + 1}
    fit = smf.glm("visits ~ t + C(k) + a + b", data, family=COUNT, **options).fit()
    own = straight("visits", data, COUNT, **options)
    assert_same_rows(as_effects(fit), own.get_effects(["a", "b", "t", "k"]))


def test_a_fit_has_the_errors_of_its_margins(data):
    fit = smf.logit("won ~ t + a + b", data).fit(disp=False, cov_type="HC0")
    margins = as_effects(fit.get_margeff(dummy=True))
    assert_allclose(as_effects(fit).cov_params(), margins.cov_params(), rtol=1e-6)
    assert_same_rows(margins, straight("won", data, BINARY, "t").get_effects())


def test_a_fit_keeps_its_t_distribution(data):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": data.firm}}
    fit = smf.glm("y ~ t + a + b", data).fit(use_t=True, **clusters)
    assert_allclose(as_effects(fit).pvalues, fit.pvalues[1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "dummy", "words"),
    [
        ("t + a", False, "of 't' are not changes"),
        ("C(k) + t + a", True, r"C\(k\)\[T.2\]' are not changes"),
        ("a + I(a**2) + b", True, "of 'a' hold other terms"),
    ],
)
def test_margins_of_another_quantity_warn(data, right, dummy, words):
    margins = smf.logit(f"won ~ {right}", data).fit(disp=False).get_margeff(dummy=dummy)
    with pytest.warns(DerivedColumnWarning, match=words):
        as_effects(margins)


def test_an_interaction_warns(data):
    with pytest.warns(DerivedColumnWarning, match="hold other terms"):
        as_effects(smf.logit("won ~ C(k) * a", data).fit(disp=False))


def test_elasticities_are_labelled(data):
    fit = smf.poisson("visits ~ time", data).fit(disp=False)
    table = as_effects(fit.get_margeff(method="eyex"))
    assert table.model.endog_names == "log mean of visits per log unit"
    assert "another quantity" in " ".join(
        str(as_effects(fit.get_margeff("mean"))).split()
    )


def test_other_things_are_refused(data):
    with pytest.raises(TypeError, match=r"as_effects takes.* OLS .* as it is"):
        as_effects(smf.ols("y ~ a", data).fit())
