"""Measure the size and the power of equal_links_test."""

from functools import partial

import numpy as np
import pandas as pd
from _harness import Table, main, rate
from scipy.special import expit
from statsmodels.genmod.families import Binomial

import plsim

ROWS, SAMPLES = 500, 270
FORMULA = "y ~ z + index(x1 + x2 + x3 + x4, by=g)"


def line(u):
    return 0.7 * u


def bent(u):
    return np.logaddexp(0, 3 * u) / 2


# The first group's link, what the second adds to it, and how the rows are drawn.
DESIGNS = {
    "Equal and straight": (line, None, {}),
    "Equal and faint": (lambda u: 0.2 * u, None, {}),
    "Equal and bent, groups apart": (bent, None, {"apart": True}),
    "The same, uneven noise": (bent, None, {"apart": True, "uneven": True}),
    "The same, binary": (bent, None, {"apart": True, "binary": True}),
    "Slopes of 0.7 and 1": (line, lambda u: 0.3 * u, {}),
    "One curve is bent": (line, lambda u: 0.25 * u**2, {}),
}


def one_sample(rng, method, link, gap, apart=False, uneven=False, binary=False):
    g, z = rng.random(ROWS) < 0.4, rng.normal(size=ROWS)
    x = rng.normal(size=(ROWS, 4))
    if apart:
        x = np.where(g[:, None], 0.7 * x + 0.3, x - 0.2)
    u = x.sum(axis=1) / 2
    mean = link(u) + 0.5 * z + g * (0.5 + (gap(u) if gap else 0.0)) - 0.7
    spread = np.exp(0.3 * u) * (0.6 + g) if uneven else 1.0
    y = rng.random(ROWS) < expit(mean) if binary else rng.normal(mean, spread)
    data = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(y=y, z=z, g=g)
    if binary:
        model = plsim.GPLSIM.from_formula(FORMULA, data, family=Binomial())
    else:
        model = plsim.PLSIM.from_formula(FORMULA, data)
    return {"rejects": model.fit(method).equal_links_test().pvalue < 0.05}


def study(run):
    rows = []
    for name, (link, gap, options) in DESIGNS.items():
        rows.append([name])
        for method in ("profile", "spline"):
            measure = partial(one_sample, method=method, link=link, gap=gap, **options)
            draws = run.repeat(name, measure, SAMPLES // (3 if gap else 1), method)
            rows[-1].append(rate(draws["rejects"]))
    yield Table(
        "equal_links",
        "How often ``equal_links_test`` rejects at the 5% level, in per cent",
        ["The two curves", '``"profile"``', '``"spline"``'],
        rows,
        f"""There are {ROWS} rows, 40% of them in the second group, and four columns in
        the index. Groups that are apart have indices with means of -0.4 and 0.6, and
        standard deviations of 1 and 0.7. From ``benchmarks/equal_links.py``.""",
    )


if __name__ == "__main__":
    main({"equal_links": study}, __doc__)
