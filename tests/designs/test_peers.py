"""With a straight link, the numbers of pyfixest and of R's survey package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Poisson
from twins import HUGE

import plsim

FOLDER = Path(__file__).parents[1] / "fixtures" / "peers"
PEERS = json.loads((FOLDER / "numbers.json").read_text())
DATA = pd.read_csv(FOLDER / "sample.csv")
FIRMS = "cluster", {"groups": "firm"}
SURVEY = "survey", {"strata": "stratum", "psu": "psu"}
W, SAMPLED, IV = (
    {"weights": "w"},
    {"sampling_weights": "w"},
    {"first_stage": "x1 ~ a + b"},
)
CASES = {  # The response, the fixed effects, the model's options and the covariance.
    "one set": ("y", "firm", {}, ("nonrobust", {})),
    "HC1": ("y", "firm + year", {}, ("HC1", {})),
    "nested": ("y", "firm + year", {}, FIRMS),
    "not nested": ("y", "year", {}, FIRMS),
    "weighted": ("y", "firm + stratum:year", W, FIRMS),
    "poisson": ("count", "firm + year", {"family": Poisson()}, FIRMS),
    "iv": ("y", "", IV, ("nonrobust", {})),
    "iv HC1": ("y", "", IV, ("HC1", {})),
    "iv panel": ("y", "firm + year", SAMPLED | {"first_stage": "x1 ~ a"}, FIRMS),
    "survey": ("y", "", SAMPLED, SURVEY),
    "fpc": ("y", "", SAMPLED, ("survey", SURVEY[1] | {"fpc": "units"})),
    "subset": ("y", "", SAMPLED | {"subset": (DATA.psu > 0) & (DATA.a > -1)}, SURVEY),
    "rows": (
        "y",
        "",
        SAMPLED | {"subset": DATA.a > -1},
        ("survey", {"strata": "stratum"}),
    ),
    "logit": ("I(y > 0)", "", SAMPLED | {"family": Binomial()}, SURVEY),
}


@pytest.mark.parametrize("case", CASES)
def test_coefficients_and_errors(case):
    response, effects, options, (cov_type, keywords) = CASES[case]
    formula = f"{response} ~ z + index(x1 + x2)" + f" + absorb({effects})" * bool(
        effects
    )
    kind = plsim.GPLSIM if "family" in options else plsim.PLSIM
    results = kind.from_formula(formula, DATA, **options).fit(
        bandwidth=HUGE, tol=1e-7, normalize="x1", cov_type=cov_type, cov_kwds=keywords
    )
    peer = PEERS[case]
    (x1, x2, z), names = peer["params"], ["x2", "z"]
    derivative = np.array([[-x2 / x1**2, 1 / x1, 0], [0, 0, 1]])
    whole = np.array(peer["cov"])
    if case == "weighted":  # fixest counts the strata twice, since firms lie in them
        spare = results.df_resid + len(results.fixed_effects["firm"]) - 1
        whole *= 1 - (DATA.stratum.nunique() - 1) / spare
    cov = derivative @ whole @ derivative.T
    assert_allclose(results.params[names], [x2 / x1, z], rtol=1e-5)
    assert_allclose(results.cov_params().loc[names, names], cov, rtol=1e-4)
    if "df" in peer:
        assert results.f_test("z = 0").df_denom == peer["df"]
    else:
        assert results.nobs == peer["nobs"]
    if "family" not in options:
        effects = results.get_effects()
        assert_allclose(effects.params, peer["params"], rtol=1e-5)
        assert_allclose(effects.cov_params(), whole, rtol=1e-3)
