"""Compare the held-out loss of one curve, of several, and of mgcv, on public data.

The populations and their samples are those of real_data.py. It needs R with mgcv.
"""

import warnings
from functools import partial

import _mgcv
import numpy as np
import pandas as pd
from _designs import model_of
from _harness import Table, main
from real_data import FAMILIES, POPULATIONS, fit_glm, held_out_loss, rows_of, split

SAMPLES = 20
MODELS = {
    "Default": ("{index}", "profile"),
    "Spline index": ("{index}", "spline"),
    "Smooths": ("{smooths}", "spline"),
    "Both": ("{index} + {smooths}", "spline"),
}


def formula_of(data, curves):
    return f"y ~ {' + '.join(data.filter(like='z'))} + {curves}"


def relative_loss(population, sample, rest, means):
    return held_out_loss(population, rest, means) / fit_glm(population, sample, rest)[1]


def by_plsim(rng, population, data, curves, method):
    sample, rest = split(rng, data)
    columns = list(data.filter(like="x"))
    smooths = [f"smooth({name})" for name in columns if sample[name].nunique() > 2]
    if "{index}" not in curves:
        smooths += [name for name in columns if sample[name].nunique() <= 2]
    terms = curves.format(
        index=f"index({' + '.join(columns)})", smooths=" + ".join(smooths)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = model_of(formula_of(data, terms), sample, FAMILIES[population.family])
        results = model.fit(method)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    loss = relative_loss(population, sample, rest, results.predict(rest))
    return {"loss": loss, "warned": bool(caught)}


def by_mgcv(seeds, population, data):
    splits = [split(np.random.default_rng(seed), data) for seed in seeds]
    jobs = [
        (formula_of(data, _mgcv.smooths(sample.filter(like="x"))), sample, rest)
        for sample, rest in splits
    ]
    return pd.DataFrame(
        {
            "loss": relative_loss(population, *rows, fit.held_out_means),
            "warned": fit.warned,
        }
        for rows, fit in zip(splits, _mgcv.fits(jobs, population.family), strict=True)
    )


def measure(run, name):
    population = POPULATIONS[name]
    data, draws = rows_of(population), {}
    for label, (curves, method) in MODELS.items():
        task = partial(
            by_plsim, population=population, data=data, curves=curves, method=method
        )
        draws[label] = run.repeat(name, task, SAMPLES, label)
    draws["mgcv"] = by_mgcv(run.seeds(name, SAMPLES), population, data)
    loss, warned = (
        pd.DataFrame({label: each[part] for label, each in draws.items()})
        for part in ("loss", "warned")
    )
    loss = loss.fillna(np.inf)  # A fit that fails has lost.
    median = loss.median()
    median["Both over mgcv"] = median["Both"] / median["mgcv"]
    return pd.concat({"median": median, "worst": loss.max(), "warned": warned.mean()})


def table(name, title, figures, last, note, digits=3):
    rows = pd.concat([figures, pd.DataFrame(last).T]).iterrows()
    cells = [[label, *(f"{x:.{digits}f}" for x in row)] for label, row in rows]
    return Table(name, title, ["Data", *figures], cells, note, with_errors=False)


def study(run, only):
    version = _mgcv.version()
    figures = pd.DataFrame({name: measure(run, name) for name in only}).T
    median, worst, warned = (figures[part] for part in ("median", "worst", "warned"))
    yield table(
        "real_data_curves",
        "Deviance on held-out rows over that of the GLM: the median sample",
        median,
        {"Geometric mean": np.exp(np.log(median).mean()), "Highest": median.max()},
        f""""Default" and "Spline index" have one index, "Smooths" has a ``smooth`` for
        each of its columns instead, and "Both" has the index and those smooths. mgcv
        {version} fits ``gam`` by REML, with ``s(x, bs="cr")`` for each column, on ten
        knots or one for each distinct value. All share the samples, the linear part and
        the family. The last column divides the medians.""",
    )
    yield table(
        "real_data_curves_worst",
        "Deviance on held-out rows over that of the GLM: the worst sample",
        worst,
        {"Geometric mean": np.exp(np.log(worst).mean()), "Highest": worst.max()},
        "A fit that fails counts as an infinite loss.",
    )
    yield table(
        "real_data_curves_warned",
        "Share of the fits that give a warning",
        warned,
        {"Mean": warned.mean()},
        "",
        digits=2,
    )


if __name__ == "__main__":
    names = list(POPULATIONS)
    only = {"nargs": "+", "choices": names, "default": names, "help": "the data sets"}
    main({"real_data_curves": study}, __doc__, only=only)
