"""With ``distributed=True``, each option gives the linear model, or is refused."""

import os

import dask
import dask.dataframe as dd
import pytest
from crossed import reference, table
from crossed import test_options as local
from scipy import stats

import plsim
from plsim._distributed import sampling

pytestmark = local.pytestmark
REFUSALS = [
    ({"absorbed": "firms nested crossed trends"}, r"absorb\(\)"),
    ({"instruments": "instrumented"}, "first_stage="),
    ({"formula": "constrained"}, "shape="),
    ({"method": "profile"}, "method='profile'"),
    ({"cov": "twoway"}, "one-way"),
    ({"cov": "HC2 HC3 crv3 jackknife HAC panel groupsum survey"}, "no cov_type="),
]
ACCEPTED, REFUSED = [], {}
for case in table.CASES:
    broken = [row for row in REFUSALS if case.has(**row[0])]
    if len(broken) > 1 or local.refusal(case):
        continue
    if broken:  # one case for each value that is refused
        ((option,), words) = broken[0]
        REFUSED.setdefault(getattr(case, option), (case, words))
    else:
        ACCEPTED.append(case)
if os.environ.get("PLSIM_CROSSED") != "all":
    _FORMULAS = "several modified twoby"
    ACCEPTED = table.covering([x for x in ACCEPTED if x.has(formula=_FORMULAS)])


@pytest.fixture
def frame(monkeypatch):
    """The panel in two partitions, with more rows than the sample."""
    monkeypatch.setattr(sampling, "SAMPLE_SIZE", 200)
    with dask.config.set(scheduler="synchronous"):
        yield dd.from_pandas(table.DATA, 2)


@pytest.mark.parametrize("case", ACCEPTED, ids=str)
def test_outputs_are_those_of_the_linear_model(case, frame):
    found = local.outputs(case, local.fit(case, frame, distributed=True))
    expected = reference.outputs(case)
    expected.pop("index.p", None)  # a score test needs the rows
    if case.cov == "cluster":  # and so does the clusters' leverage, so plain t remains
        df = table.DATA["state"].nunique() - 1
        for name in "coefficients", "effects", "contrast":
            t = (expected[name] / expected[f"{name}.se"])[expected[f"{name}.p"].index]
            expected[f"{name}.p"] = t.abs().map(stats.t(df).sf) * 2
        expected.pop("smooths.p", None)
    assert not local.differences(found, expected)


@pytest.mark.parametrize("value", REFUSED)
def test_refusals_name_the_option(value, frame):
    case, words = REFUSED[value]
    with pytest.raises(ValueError, match=f"distributed=True.*{words}"):
        local.fit(case, frame, distributed=True)


@pytest.mark.parametrize(
    "model",
    [
        plsim.PLMIM,
        plsim.CoxPLSIM,
        plsim.OrderedPLSIM,
        plsim.NegativeBinomialPLSIM,
        plsim.CensoredPLSIM,
        plsim.QuantilePLSIM,
    ],
)
def test_other_models_refuse(model, frame):
    with pytest.raises(ValueError, match=f"distributed=True .* {model.__name__},"):
        model.from_formula("poisson ~ index(a + b)", frame, distributed=True)
