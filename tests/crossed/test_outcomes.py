"""With straight curves, each model of another outcome is its linear model."""

import os
from itertools import product

import numpy as np
import pytest
from crossed import outcomes_reference as reference
from crossed import table
from crossed.test_options import pytestmark as usual_marks
from crossed.test_options import reloaded
from numpy.testing import assert_allclose

import plsim

pytestmark = [*usual_marks, pytest.mark.filterwarnings("ignore:The sign of")]
MODELS = {
    "cox": ("CoxPLSIM", {"status": "event", "ties": "breslow"}),
    "ordered": ("OrderedPLSIM", {}),
    "negbin": ("NegativeBinomialPLSIM", {}),
    "censored": ("CensoredPLSIM", reference.LIMITS),
    "quantile": ("QuantilePLSIM", {}),
}
WEIGHTS = "unweighted", "frequency", "sampling", "offset"
ABSORBED = "pooled", "crossed"
# The reference has no leverage, which can only add a little to these covariances.
WITHOUT_LEVERAGE = {
    "HC2": "HC0",
    "HC3": "HC0",
    "crv3": "cluster",
    "jackknife": "cluster",
}
REFUSALS = [
    (
        {"model": "cox ordered censored quantile", "absorbed": "crossed"},
        "absorb is not offered",
    ),
    (
        {"model": "cox quantile", "instruments": "instrumented"},
        "first_stage is not offered",
    ),
    ({"weights": "sampling", "cov": "nonrobust"}, "sampling weights"),
    ({"weights": "frequency", "cov": "HAC panel groupsum survey"}, "freq_weights"),
]
_OPTIONS = (
    table.FORMULAS,
    MODELS,
    WEIGHTS,
    ABSORBED,
    table.ENDOGENOUS,
    table.COVARIANCES,
)
CASES = [table.Case("spline", *values) for values in product(*_OPTIONS)]


def refusal(case):
    return next((words for row, words in REFUSALS if case.has(**row)), None)


ACCEPTED = [case for case in CASES if not refusal(case)]
if os.environ.get("PLSIM_CROSSED") != "all":
    _FORMULAS = "constrained several modified twoby"
    ACCEPTED = table.covering([x for x in ACCEPTED if x.has(formula=_FORMULAS)])
REFUSED = list({(x.model, refusal(x)): x for x in CASES[::-1] if refusal(x)}.values())


def fit(case):
    (kind, options), terms = MODELS[case.model], table.FORMULAS[case.formula].curved
    if absorbed := table.ABSORBED[case.absorbed]:
        terms += f" + absorb({' + '.join(absorbed)})"
    if column := table.WEIGHTS[case.weights]:
        options = options | {column: column}
    if endogenous := table.ENDOGENOUS[case.instruments]:
        options = options | {
            "first_stage": [f"{v} ~ {table.INSTRUMENTS}" for v in endogenous]
        }
    model = getattr(plsim, kind).from_formula(
        f"{case.model} ~ {terms}", reference.DATA, **options
    )
    cov_type, cov_kwds = table.COVARIANCES[case.cov]
    own = {"q": 0.3} if case.model == "quantile" else {"tol": 1e-8}
    return model.fit(bandwidth=np.inf, cov_type=cov_type, cov_kwds=cov_kwds, **own)


@pytest.mark.parametrize("case", ACCEPTED, ids=str)
def test_outputs_are_those_of_the_linear_model(case):
    fresh = fit(case)
    loaded, params = reloaded(fresh), fresh.params
    effects = [x.get_effects(["a", "w"]).summary_frame() for x in (fresh, loaded)]
    assert_allclose(*effects, 1e-7)
    assert_allclose(
        loaded.summary_frame().iloc[:, :4], fresh.summary_frame().iloc[:, :4], 1e-5
    )
    if (
        case.model == "quantile"
    ):  # a unit index moves with its other coefficients' errors
        linear = fresh.linear_params.index
        gaps = (params - reference.quantile(case))[linear]
        assert (gaps.abs() < fresh.get_robustcov_results("HC3").bse[linear] / 3).all()
        return
    values, errors, llf = reference.outputs(
        case, WITHOUT_LEVERAGE.get(case.cov, case.cov)
    )
    assert_allclose(params, values[params.index], 1e-5, 1e-7)
    assert fresh.llf == pytest.approx(llf)
    if errors is not None:
        ratios = (fresh.bse / errors)[errors > 1e-12]
        low, high = (0.9, 1.5) if case.cov in WITHOUT_LEVERAGE else (0.9999, 1.0001)
        assert ratios.between(low, high).all(), ratios


@pytest.mark.parametrize("case", REFUSED, ids=str)
def test_refusals_name_the_option(case):
    with pytest.raises(ValueError, match=refusal(case)):
        fit(case)
