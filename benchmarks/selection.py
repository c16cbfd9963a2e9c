"""Measure how often plsim finds the true columns and the true number of indices."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _harness import Table, main, rate
from scipy import linalg, special

import plsim

ACTIVE = [1, 4, 7]
LINKS = {
    "sine": lambda u: 2 * np.sin(u),
    "square": lambda u: u**2 / 1.5,
    "logit": lambda u: 3 * np.tanh(u),
}
MEANS = {
    "no index": (0, lambda u, v: 0 * u),
    "one index": (1, lambda u, v: 2 * np.sin(u)),
    "two indices": (2, lambda u, v: 2 * u / (0.5 + (v + 1.5) ** 2)),
}


def sparse_model(rng, link="sine", correlation=0.0, n=400, p=12, q=2):
    """Return a model in which three index columns and two linear ones are active."""
    root = linalg.cholesky(linalg.toeplitz(correlation ** np.arange(p + q)))
    x, z = np.hsplit(rng.normal(size=(n, p + q)) @ root, [p])
    index = x[:, ACTIVE] @ [1, -1, 1] / np.sqrt(3)
    mean = LINKS[link](index) + z[:, :2] @ [0.75, -0.5]
    if link == "logit":
        y = rng.binomial(1, special.expit(mean))
        model = plsim.GPLSIM(y, x, z, family=sm.families.Binomial())
    else:
        model = plsim.PLSIM(mean + rng.normal(size=n), x, z)
    return model, {model.exog_names[j] for j in [*ACTIVE, p, p + 1]}


def exact_sets(rng, backward=True, **design):
    model, truth = sparse_model(rng, **design)
    fits = {"SCAD": model.fit_regularized()}
    if backward:
        fits["Backward at 1%"] = plsim.backward_select(model, alpha=0.01)
    return {
        name: set(fit.params.index[fit.params != 0]) == truth
        for name, fit in fits.items()
    }


def indexed_sample(rng, design, p):
    """Return a response and its columns, without the linear part."""
    x = rng.normal(size=(400, p))
    u, v = (x[:, 0] + x[:, 1]) / np.sqrt(2), (x[:, 2] - x[:, 3]) / np.sqrt(2)
    return MEANS[design][1](u, v) + 0.5 * rng.normal(size=400), x


def with_linear_part(rng, design):
    y, x = indexed_sample(rng, design, 6)
    z = 0.5 * x[:, 0] + rng.normal(size=len(y))
    return y + z, x, z


def chosen_dimension(rng, design):
    fit = plsim.PLMIM(*with_linear_part(rng, design)).fit()
    return {"right": fit.dim == MEANS[design][0]}


def agreement(rng):
    data = with_linear_part(rng, "one index")
    single, multiple = plsim.PLSIM(*data).fit(), plsim.PLMIM(*data, dim=1).fit()
    gaps = np.append(multiple.directions, multiple.params) - single.params
    return {"within": (gaps.abs() < single.bse).all()}


def rejection(rng, design, method):
    y, x = indexed_sample(rng, design, 4)
    data = pd.DataFrame(x, columns=list("abcd")).assign(y=y)
    options = {"reps": 99, "seed": rng} if method == "save" else {}
    tests = plsim.dimension_test("y ~ a + b + c + d", data, method, **options)
    return {"rejected": tests["pvalue"][MEANS[design][0]] <= 0.05}


def variable_rows(run):
    designs = {
        "12 index and 2 linear columns": ({}, 200),
        "2 idle linear columns more": ({"q": 4}, 30),
        "neighbours correlated 0.7": ({"correlation": 0.7}, 30),
        "symmetric curve": ({"link": "square"}, 30),
        "binary response": ({"link": "logit"}, 30),
        "200 columns, 1,000 rows": (
            {"n": 1000, "p": 196, "q": 4, "backward": False},
            20,
        ),
    }
    for cell, (design, samples) in designs.items():
        draws = run.repeat(cell, partial(exact_sets, **design), samples)
        for method in draws:
            yield [
                f"{method} finds the true set",
                cell,
                len(draws),
                rate(draws[method]),
            ]


def dimension_rows(run):
    for cell in ("one index", "two indices"):
        right = run.repeat(cell, partial(chosen_dimension, design=cell), 50)["right"]
        yield ["Cross-validation finds ``dim``", cell, len(right), rate(right)]
    for method in ("sir", "save"):
        for cell in ("no index", "one index"):
            measure = partial(rejection, design=cell, method=method)
            rejected = run.repeat(cell, measure, 600, method)["rejected"]
            what = f"{method.upper()} rejects the true ``dim`` at 5%"
            yield [what, cell, len(rejected), rate(rejected)]
    within = run.repeat("one index", agreement, 50, "dim=1")["within"]
    what = "``dim=1`` is within a standard error of ``PLSIM``"
    yield [what, "one index, all 7 coefficients", len(within), rate(within)]


def study(run):
    yield Table(
        "selection",
        "Choosing the columns and the number of indices",
        ["Event", "Design", "Samples", "Per cent"],
        [*variable_rows(run), *dimension_rows(run)],
        "The columns are normal, and there are 400 rows unless stated. In the designs "
        "for selection, three index columns and two linear ones are active.",
    )


if __name__ == "__main__":
    main({"selection": study}, __doc__)
