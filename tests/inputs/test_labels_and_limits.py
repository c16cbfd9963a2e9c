"""Inputs that are matched by their labels, and values beyond a detection limit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plsim import PLSIM
from plsim.exceptions import PlsimWarning


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(480), 6)
    data = pd.DataFrame(rng.normal(size=(480, 3)), columns=["x", "z", "e"])
    data = data.assign(unit=unit, t=t, stratum=unit // 8, size=20 + unit // 8)
    # Some units have no fitted rows, and still count in a survey.
    return data.assign(y=(data.x + data.e).where(unit % 7 > 0), w=1.0 + t)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
@pytest.mark.parametrize(
    ("cov_type", "names"),
    [
        ("survey", {"strata": "stratum", "psu": "unit", "fpc": "size"}),
        ("cluster", {"groups": "unit"}),
        ("hac-panel", {"groups": "unit", "time": "t"}),
        ("hac-groupsum", {"time": "t"}),
    ],
)
def test_a_series_is_matched_by_label(panel, cov_type, names):
    results = PLSIM.from_formula("y ~ z + index(x)", panel, sampling_weights="w").fit()
    expected = results.get_robustcov_results(cov_type, **names).bse
    for seed, (key, name) in enumerate(names.items()):
        shuffled = panel[name].sample(frac=1, random_state=seed)
        for form in (lambda x: x, panel.get, lambda x: panel[x].to_numpy()):
            given = {k: form(x) for k, x in names.items()} | {key: shuffled}
            assert_allclose(
                results.get_robustcov_results(cov_type, **given).bse, expected
            )


def test_unequal_sampling_fractions_without_weights_warn(panel):
    results = PLSIM.from_formula("y ~ z + index(x)", panel).fit()
    design = {"strata": "stratum", "psu": "unit"}
    results.get_robustcov_results("survey", **design, fpc=0.2)
    with pytest.warns(PlsimWarning, match="fpc.*sampling_weights"):
        results.get_robustcov_results("survey", **design, fpc="size")


@pytest.mark.parametrize("formula", ["e ~ index(np.log(lead) + z)", "lead ~ index(z)"])
@pytest.mark.parametrize(
    "mark", ["<LOD", "< 0.3", "ND", "BDL", "LOQ", "not detected", ">100"]
)
def test_a_value_beyond_a_detection_limit_is_not_called_missing(panel, formula, mark):
    lead = np.exp(panel.x).round(2).astype(str).where(panel.x > -1, mark)
    with pytest.raises(ValueError, match="detection limit") as refusal:
        PLSIM.from_formula(formula, panel.assign(lead=lead))
    assert "na_values" not in str(refusal.value)
