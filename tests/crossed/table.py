"""The options that are crossed, and the panel on which they are tried."""

from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import families


class Formula(NamedTuple):
    """A right side of plsim's, and the linear model that it is with straight curves.

    ``coefficients`` takes that model's coefficients and the weighted means of its
    columns, and returns plsim's. Those in ``scored`` have the score test of the linear
    model's column of the same name. A first stage takes the ``exogenous`` terms. Each
    of the ``smooths`` has the Wald test of one column.
    """

    curved: str
    straight: str
    coefficients: Callable[[pd.Series, pd.Series], dict[str, float]]
    scored: tuple[str, ...]
    exogenous: str
    smooths: tuple[tuple[str, str], ...] = ()


def unit(b, *names):
    """Return an index of length one, whose first coefficient is positive."""
    if len(names) == 1:  # rounding would give it a variance
        return {names[0]: 1.0}
    index = np.array([b[name] for name in names])
    index /= np.sqrt(index @ index) * np.sign(index[0].real)  # also for complex steps
    return dict(zip(names, index, strict=True))


def same(b, *names):
    return {name: b[name] for name in names}


def average_effect(b, mean, *names):
    """Return the slope in w, at the means of the columns that it multiplies."""
    return {"w": b["w"] + sum(b[f"w:{name}"] * mean[name] for name in names)}


# Every formula holds a, z and the dummy w, which the instruments and the outputs use.
FORMULAS = {
    "index": Formula(
        curved="z + w + index(a + b + c)",
        straight="z + w + a + b + c",
        coefficients=lambda b, mean: unit(b, "a", "b", "c") | same(b, "z", "w"),
        scored=("a", "b", "c"),
        exogenous="w + b + c",
    ),
    # Groups share an index, so with more columns in it the model would not be linear.
    "by": Formula(
        curved="z + w + index(a, by=g)",
        straight="z + w + g + a + g:a",
        coefficients=lambda b, mean: unit(b, "a") | same(b, "z", "w"),
        scored=(),
        exogenous="w + g",
    ),
    "several": Formula(
        curved="w + index(a + b) + index(c + e) + smooth(z)",
        straight="z + w + a + b + c + e",
        coefficients=lambda b, mean: (
            unit(b, "a", "b") | unit(b, "c", "e") | same(b, "w")
        ),
        scored=("a", "b", "c", "e"),
        exogenous="w + b + c + e",
        smooths=(("smooth(z)", "z"),),
    ),
    "smooths": Formula(
        curved="w + smooth(a) + smooth(z) + smooth(b)",
        straight="z + w + a + b",
        coefficients=lambda b, mean: same(b, "w"),
        scored=(),
        exogenous="w + b",
        smooths=(("smooth(z)", "z"), ("smooth(b)", "b")),
    ),
    "shared": Formula(
        curved="z + w + index(a + b) + smooth(a) + smooth(z)",
        straight="z + w + a + b",
        coefficients=lambda b, mean: unit(b, "a", "b") | same(b, "z", "w"),
        scored=("a", "b"),
        exogenous="w + b",
    ),
    "modified": Formula(
        curved="z + w * index(a + b)",
        straight="z + w + a + b + w:a + w:b",
        coefficients=lambda b, mean: (
            unit(b, "a", "b")
            | unit(b, "w:a", "w:b")
            | same(b, "z")
            | average_effect(b, mean, "a", "b")
        ),
        scored=("a", "b", "w:a", "w:b"),
        exogenous="w + b + w:b",
    ),
    # Without w in the linear part, its curve holds the whole of its effect.
    "varying": Formula(
        curved="z + index(a + b) + w:smooth(e)",
        straight="z + w + a + b + w:e",
        coefficients=lambda b, mean: unit(b, "a", "b") | same(b, "z"),
        scored=("a", "b"),
        exogenous="w + b + w:e",
        smooths=(("w:smooth(e)", "w:e"),),
    ),
    "twoby": Formula(
        curved="z + w + index(a, by=g) + smooth(e, by=h)",
        straight="z + w + g + a + g:a + h + e + h:e",
        coefficients=lambda b, mean: unit(b, "a") | same(b, "z", "w"),
        scored=(),
        exogenous="w + g + h + e + h:e",
    ),
}
# Constraints that hold change nothing.
FORMULAS["constrained"] = FORMULAS["index"]._replace(
    curved="z + w + index(a + b + c, signs={'a': '+'}, shape=('increasing', 'convex'))"
)
METHODS = ["profile", "spline"]
# Each model's response is the column of its name.
MODELS = {
    "ols": families.Gaussian(),
    "logit": families.Binomial(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(families.links.Log()),
}
# The argument of GPLSIM, which is given the column of its name.
WEIGHTS = {
    "unweighted": None,
    "variance": "var_weights",
    "frequency": "freq_weights",
    "sampling": "sampling_weights",
    "offset": "offset",
    "exposure": "exposure",
}
ABSORBED = {
    "pooled": [],
    "firms": ["firm"],
    "nested": ["firm", "state"],
    "crossed": ["firm", "year"],
    "trends": ["year", "state", "state[year]"],
}
ENDOGENOUS = {"exogenous": [], "instrumented": ["a", "z"]}
INSTRUMENTS = "q1 + q2 + q3"
COVARIANCES = {
    **{name: (name, {}) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")},
    "cluster": ("cluster", {"groups": "state"}),
    "twoway": ("cluster", {"groups": ["state", "year"]}),
    "crv3": ("cluster-crv3", {"groups": "state"}),
    "jackknife": ("cluster-jk", {"groups": "state"}),
    "HAC": ("HAC", {"maxlags": 3}),
    "panel": ("hac-panel", {"groups": "firm", "time": "year", "maxlags": 2}),
    "groupsum": ("hac-groupsum", {"time": "year", "maxlags": 2}),
    "survey": ("survey", {"strata": "region", "psu": "state", "fpc": "fraction"}),
}
CONTRAST = {"a": -0.5, "w": 0}, {"a": 0.5, "w": 1}


class Case(NamedTuple):
    method: str
    formula: str
    model: str
    weights: str
    absorbed: str
    instruments: str
    cov: str

    def __str__(self):
        return "-".join(self)

    def has(self, **options):
        """Say whether each option has one of some values, given between spaces."""
        return all(getattr(self, key) in options[key].split() for key in options)


_OPTIONS = METHODS, FORMULAS, MODELS, WEIGHTS, ABSORBED, ENDOGENOUS, COVARIANCES
CASES = [Case(*values) for values in product(*_OPTIONS)]


def pairs(case):
    return set(combinations(enumerate(case), 2))


def covering(cases):
    """Draw a few cases that hold every pair of values that any of them holds."""
    order = np.random.default_rng(0).permutation(len(cases))
    codes, values = pd.factorize(np.array(cases, object)[order].ravel())
    options = codes.reshape(len(cases), -1).T
    held = np.array([a * len(values) + b for a, b in combinations(options, 2)])
    unseen, chosen = np.ones(len(values) ** 2, np.int8), []
    while (gains := unseen[held].sum(axis=0)).any():
        chosen.append(cases[order[gains.argmax()]])
        unseen[held[:, gains.argmax()]] = 0
    return chosen


def _panel():
    """Simulate firms within states within regions, each seen in some of the years."""
    rng = np.random.default_rng(0)
    firm, year = np.indices((24, 20)).reshape(2, -1)
    seen = rng.random(len(firm)) < rng.uniform(0.6, 0.95, 24)[firm]
    firm, year = np.append(firm[seen], 24), np.append(year[seen], 0)  # a singleton
    n, state = len(firm), firm % 16
    level = rng.normal(0, 0.2, 25)[firm] + rng.normal(0, 0.2, 20)[year]
    q1, q2, q3, b, c, e, u, v = rng.uniform(-1, 1, (8, n))
    a, z = q1 + q3 / 2 + level + u / 2, q2 - q3 / 2 + b / 3 + v / 2
    w, g = rng.integers(0, 2, n), rng.choice(["p", "q", "r"], n)
    eta = a * (0.4 + (g == "q") / 5) - b / 5 + z / 5 + w / 5 + level + (u - v) / 2
    eta += c * rng.normal(0.1, 0.4, 20)[year]  # so that the years' clusters matter
    return pd.DataFrame(
        {
            "ols": eta + rng.normal(0, 1 + w / 2) * 0.6,
            "logit": rng.binomial(1, 1 / (1 + np.exp(-2 * eta))),
            "poisson": rng.poisson(2 * np.exp(eta)),
            "gamma": rng.gamma(3, np.exp(eta) / 3),
            **{"a": a, "b": b, "c": c, "e": e, "z": z, "w": w, "g": g},
            **{"q1": q1, "q2": q2, "q3": q3, "firm": firm, "year": year},
            **{"state": state, "region": state % 3, "fraction": (1 + state % 3) / 10},
            "var_weights": rng.uniform(0.5, 2, n),
            "freq_weights": np.where(firm == 24, 1, rng.choice([1, 1, 1, 2, 3], n)),
            "sampling_weights": rng.uniform(20, 80, n),
            "offset": rng.uniform(-0.3, 0.3, n),
            "exposure": rng.uniform(0.7, 1.4, n),
            "h": rng.choice(["u", "v"], n),
        }
    )


DATA = _panel()
# Rows that the fit has not seen, of which the last lies beyond the range of the index.
NEW = DATA.iloc[:300:60].assign(a=[-1, -0.3, 0.2, 0.9, 5], z=0.25)
