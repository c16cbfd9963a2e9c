"""A sample with two indices and a smooth, and the shortest way to fit it."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import plsim

CURVES = "index(a + b) + index(c + e) + smooth(x)"
FORMULA = f"y ~ z + w + {CURVES}"
LABELS = CURVES.replace(") + ", ")|").split("|")
TRUTH = pd.Series({"a": 0.8, "b": 0.6, "c": 0.6, "e": -0.8, "z": 0.5, "w": 0.4})
# The family of each response.
FAMILIES = {
    "y": families.Gaussian(),
    "won": families.Binomial(),
    "visits": families.Poisson(),
    "cost": families.Gamma(families.links.Log()),
}


def sample(n=500, seed=0):
    rng = np.random.default_rng(seed)
    # Fractions of a power of two, which float32 holds exactly.
    columns = np.round(4096 * rng.uniform(-1.7, 1.7, (7, n))) / 4096
    a, b, c, e, x, z = columns[:6]
    w, g = rng.integers(2, size=n), rng.choice(["p", "q"], n).astype(object)
    u, v = 0.8 * a + 0.6 * b, 0.6 * c - 0.8 * e
    signal = np.sin(1.5 * u) + v**2 / 3 + v / 2 + np.cos(2 * x) / 2 + z / 2 + 0.4 * w
    noise = rng.normal(0, 0.3, n)
    return pd.DataFrame(
        {
            "y": signal + noise,
            "won": rng.logistic(size=n) < 2 * signal - 1,
            "visits": rng.poisson(3 * np.exp(signal)),
            "cost": rng.gamma(10, np.exp(signal) / 10),
            # The effect of w changes along the second index, and the curve of x by g.
            "modified": np.sin(1.5 * u) + z / 2 + w * (v**2 / 2 + v) + noise,
            "grouped": signal + (g == "q") * (1 + np.sin(2 * x)) + noise,
            **dict(zip([*"abcexz", "idle"], columns, strict=True)),
            **{"w": w, "g": g, "signal": signal, "noise": noise},
            "firm": np.arange(n) % 50,
            "year": rng.integers(6, size=n),
            "weight": rng.integers(4, 16, n) / 8,
            "copies": rng.integers(1, 4, n),
        }
    )


DATA = sample()
# Effects over other rows than the fitted ones take them as given.
GIVEN = pd.concat([DATA, DATA])


def model(formula=FORMULA, data=DATA, **options):
    kind = plsim.GPLSIM if "family" in options else plsim.PLSIM
    return kind.from_formula(formula, data, **options)


def fit(formula=FORMULA, data=DATA, **options):
    return model(formula, data).fit("spline", **options)


def assert_same(found, expected, rtol=1e-7):
    """Compare the numbers of two fits to the same rows."""
    for name in ("params", "bse", "fittedvalues"):
        one, other = (getattr(x, name).to_numpy() for x in (found, expected))
        assert_allclose(one, other, rtol, rtol * np.nanmean(abs(other)), err_msg=name)
    assert_allclose(found.curves["edf"], expected.curves["edf"], rtol, rtol)
