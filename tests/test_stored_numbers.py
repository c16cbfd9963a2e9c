"""Fresh fits give the numbers in ``fixtures/stored_numbers.json``.

When a result is corrected on purpose, ``make stored-numbers`` writes them again.
"""

import itertools
import json
import platform
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
import threadpoolctl
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import plsim

STORED = Path(__file__).parent / "fixtures" / "stored_numbers.json"
FAMILIES = {
    "gaussian": None,
    "binomial": families.Binomial(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(families.links.Log()),
}
COVARIANCES = {
    "HC3": {},
    "nonrobust": {},
    "cluster": {"groups": "firm"},
    "cluster-crv3": {"groups": "firm"},
    "HAC": {"maxlags": 2},
    "hac-groupsum": {"time": "year"},
    "survey": {"strata": "region", "psu": "firm"},
}
CASES = list(
    itertools.product(
        FAMILIES,
        ["", "absorb"],
        ["", "by"],
        ["", "first_stage"],
        COVARIANCES,
        ["profile"],
    )
)
CASES += [
    (family, "", "", "", "HC3", method)
    for method in ("mave", "efm", "backfit", "onestep", "twostage")
    for family in ["gaussian"] + ["poisson"] * (method != "twostage")
]
CASES += itertools.product(
    FAMILIES,
    ["", "absorb"],
    ["", "by"],
    ["", "first_stage"],
    ["HC3", "cluster"],
    ["spline"],
)
CASES += [
    ("gaussian", "", "", "", cov_type, "spline")
    for cov_type in COVARIANCES
    if cov_type not in ("HC3", "cluster")
]


def name_of(case):
    return "-".join(filter(None, case))


def sample(n=360):
    rng = np.random.default_rng(21)
    data = pd.DataFrame(rng.uniform(-1.5, 1.5, (n, 4)), columns=["a", "b", "z", "far"])
    data["firm"], data["year"] = np.divmod(np.arange(n), 9)
    data["region"], data["g"] = data.firm % 5, rng.choice(["u", "v"], n)
    data["shift"], shock = rng.integers(6, size=n), rng.normal(0, 0.4, n)
    data["b"] = (data.b + data.far) / 1.5 + shock
    index = 0.8 * data.a + 0.6 * data.b
    signal = np.sin(index) + index / 2 + 0.4 * data.z + data["shift"] / 10 + shock / 2
    return data.assign(
        gaussian=signal + rng.normal(0, 0.3, n),
        binomial=1 * (rng.logistic(size=n) < 1.5 * signal),
        poisson=rng.poisson(np.exp(1 + 0.7 * signal)),
        gamma=rng.gamma(10, np.exp(signal) / 10),
    )


def numbers(family, absorb, by, first_stage, cov_type, method):
    data = sample()
    formula = f"{family} ~ z + index(a + b{', by=g' * bool(by)})"
    formula += " + smooth(z) + smooth(year)" * (method == "spline")
    formula += " + absorb(shift + region)" * bool(absorb)
    options = {"first_stage": "b ~ far"} if first_stage else {}
    kind = plsim.PLSIM
    if FAMILIES[family]:
        kind, options = plsim.GPLSIM, options | {"family": FAMILIES[family]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = kind.from_formula(formula, data, **options)
        res = model.fit(method, cov_type=cov_type, cov_kwds=COVARIANCES[cov_type])
        effects, link = res.get_effects(["a", "z"]), res.get_link([0.5], term=0)
        contrast = res.get_contrast({"b": 0}, {"b": 1})
        predicted = res.get_prediction(data[:2])
        found = {
            "fit": [res.llf, res.edf, res.scale],
            "params": res.params,
            "bse": res.bse,
            "tvalues": res.tvalues,
            "limits": res.conf_int().iloc[1],
            "effects": [*effects.params, *effects.bse, *contrast.params, *contrast.bse],
            "predictions": [*predicted.predicted_mean, *predicted.se_mean],
            "link": link[["link", "se"]],
            "tests": [
                res.wald_test("b = 0, z = 0.4").statistic,
                res.qlr_test("z = 0").statistic,
            ],
        }
        if method == "spline":
            found["curves"] = res.curves
        if cov_type in ("HC3", "cluster"):
            tests = res.spec_test, res.linearity_test, res.index_test
            found["resampled"] = [test(reps=19, seed=0).draws.mean() for test in tests]
            found["bootstrap"] = res.bootstrap(2, seed=0).draws.mean()
    found = {key: np.ravel(values).tolist() for key, values in found.items()}
    return found | {"warnings": sorted({w.category.__name__ for w in caught})}


def machine():
    """Describe what decides the rounding."""
    blas = {str(x.get("architecture")) for x in threadpoolctl.threadpool_info()}
    libraries = [np.__version__, scipy.__version__, *platform.libc_ver()]
    return [platform.machine(), *libraries, *sorted(blas - {"None"})]


@pytest.fixture(scope="module")
def stored():
    return json.loads(STORED.read_text())


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_a_fresh_fit_gives_the_stored_numbers(stored, case):
    found, expected = numbers(*case), dict(stored[name_of(case)])
    assert found.pop("warnings") == expected.pop("warnings")
    assert found.keys() == expected.keys()
    # Other libraries round differently, and the iterations pass that on.
    tolerance = 1e-12 if stored["machine"] == machine() else 1e-5
    for key, values in expected.items():
        least = tolerance * np.nanmax(np.abs(values))
        assert_allclose(found[key], values, tolerance, least, err_msg=key)


if __name__ == "__main__":
    entries = {"machine": machine()} | {name_of(x): numbers(*x) for x in CASES}
    lines = (f" {json.dumps(name)}: {json.dumps(x)}" for name, x in entries.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
