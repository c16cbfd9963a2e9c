"""With straight curves, plsim is the linear model with dummies, whatever the options.

By default a sample runs, which holds every pair of values. ``make crossed`` runs all.
"""

import io
import os

import numpy as np
import pandas as pd
import pytest
from crossed import reference, table

import plsim
from plsim._results.population import Census

pytestmark = [
    pytest.mark.filterwarnings(f"ignore:{message}:plsim.exceptions.{category}")
    for message, category in [
        ("", "ExtrapolationWarning"),
        ("", "FewClustersWarning"),
        ("", "FlatLinkWarning"),
        ("", "IncidentalParameterWarning"),
        ("", "WeakInstrumentWarning"),
        ("fpc says that the strata", "PlsimWarning"),
        ("Some combination of the coefficients", "PlsimWarning"),
    ]
] + [pytest.mark.filterwarnings("ignore:.* variances came out negative")]

# What may be refused, and the words that the error must hold.
REFUSALS = [
    ({"model": "ols", "weights": "frequency"}, "freq_weights"),
    ({"model": "ols", "weights": "offset"}, "offset"),
    ({"model": "ols", "weights": "exposure"}, "exposure"),
    ({"model": "logit", "weights": "exposure"}, "exposure needs the log link"),
    (
        {"method": "profile", "formula": " ".join([*table.FORMULAS][2:])},
        "method='profile' .* Use 'spline'",
    ),
    ({"weights": "sampling", "cov": "nonrobust"}, "'nonrobust' .* sampling weights"),
    ({"weights": "frequency", "cov": "HAC"}, "'HAC' .* freq_weights"),
    ({"weights": "frequency", "cov": "panel"}, "'hac-panel' .* freq_weights"),
    ({"weights": "frequency", "cov": "groupsum"}, "'hac-groupsum' .* freq_weights"),
    ({"weights": "frequency", "cov": "survey"}, "'survey' .* freq_weights"),
]


def refusal(case):
    return next((words for row, words in REFUSALS if case.has(**row)), None)


def chosen(cases):
    return cases if os.environ.get("PLSIM_CROSSED") == "all" else table.covering(cases)


ACCEPTED = chosen([case for case in table.CASES if not refusal(case)])
REFUSED = chosen([case for case in table.CASES if refusal(case)])


def fit(case, data=table.DATA, **options):
    terms = table.FORMULAS[case.formula].curved
    if absorbed := table.ABSORBED[case.absorbed]:
        terms += f" + absorb({' + '.join(absorbed)})"
    if column := table.WEIGHTS[case.weights]:
        wls = case.has(model="ols", weights="variance")
        options["weights" if wls else column] = column
    if endogenous := table.ENDOGENOUS[case.instruments]:
        options["first_stage"] = [f"{v} ~ {table.INSTRUMENTS}" for v in endogenous]
    if case.model != "ols":
        options["family"] = table.MODELS[case.model]
    kind = plsim.PLSIM if case.model == "ols" else plsim.GPLSIM
    model = kind.from_formula(f"{case.model} ~ {terms}", data, **options)
    cov_type, cov_kwds = table.COVARIANCES[case.cov]
    return model.fit(
        case.method, bandwidth=np.inf, cov_type=cov_type, cov_kwds=cov_kwds, tol=1e-9
    )


def reloaded(results):
    results.save(file := io.BytesIO())
    return plsim.load(io.BytesIO(file.getvalue()))


def outputs(case, results):
    found = {"df": pd.Series({"df_resid": results.df_resid})}
    for name, source in {
        "coefficients": results,
        "effects": results.get_effects(["a", "z", "w"]),
        "contrast": results.get_contrast(*table.CONTRAST),
    }.items():
        found[name] = source.params
        found[f"{name}.se"], found[f"{name}.p"] = source.bse, source.pvalues
    if scored := list(table.FORMULAS[case.formula].scored):
        found["index.p"] = results.pvalues[scored]
        found["coefficients.p"] = results.pvalues.drop(scored)
    if smooths := dict(table.FORMULAS[case.formula].smooths):
        found["smooths.p"] = results.curves["pvalue"][list(smooths)]
    predicted = results.get_prediction(table.NEW).summary_frame()
    return found | {
        "predictions": predicted["mean"],
        "predictions.se": predicted["mean_se"],
    }


def tolerance(name):
    """Return an output's relative and absolute tolerance."""
    if name == "index.p":  # its refits stop at 1e-5 standard errors, whatever the tol
        return 2e-4, 0  # which a z of up to 20 multiplies
    # An estimate can be next to zero, and a p-value magnifies the error of its z.
    return {"": (1e-7, 1e-10), "se": (1e-7, 0), "p": (1e-6, 0)}[name.partition(".")[2]]


def differences(found, expected):
    """Return the outputs that differ, each beside what it should be."""
    wrong = {}
    for name, values in expected.items():
        assert set(found[name].index) == set(values.index), name
        both = pd.DataFrame({"plsim": found[name], "linear": values})
        if not np.allclose(both.plsim, both.linear, *tolerance(name), equal_nan=True):
            wrong[name] = both
    return wrong


@pytest.mark.parametrize("case", ACCEPTED, ids=str)
def test_outputs_are_those_of_the_linear_model(case, monkeypatch):
    # The reference averages over the fitted rows. test_dropped_rows.py has the others.
    monkeypatch.setattr(Census, "_add_dropped_rows", lambda *_: None)
    expected, fresh = reference.outputs(case), fit(case)
    for state, results in ("fresh", fresh), ("loaded", reloaded(fresh)):
        wrong = differences(outputs(case, results), expected)
        lines = [f"{name}\n{both}" for name, both in wrong.items()]
        assert not wrong, "\n".join([f"The {state} results differ in", *lines])


@pytest.mark.parametrize("case", REFUSED, ids=str)
def test_refusals_name_the_option(case):
    with pytest.raises((TypeError, ValueError), match=refusal(case)):
        fit(case)


def test_every_pair_of_values_and_every_rule_is_tried():
    tried = ACCEPTED + REFUSED
    assert set().union(*map(table.pairs, tried)) == set().union(
        *map(table.pairs, table.CASES)
    )
    assert {refusal(case) for case in REFUSED} == {words for _, words in REFUSALS}
