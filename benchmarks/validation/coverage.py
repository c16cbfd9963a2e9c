"""Do 95% intervals for coefficients and marginal effects hold the truth?"""

import numpy as np
import pandas as pd
from _designs import covered, covers, fit, linear_predictor
from _harness import Table, rate

from validation.scenarios import (
    BENDING,
    BINARY,
    CLUSTERS,
    COUNTS,
    SERIES,
    UNEQUAL,
    UNITS,
)

SAMPLES = 1000
EFFECT_SAMPLES = 400
BOTH = ["Coefficients", "Marginal effects"]
CELLS = [  # the design, and what to cover
    (UNEQUAL, BOTH),
    (CLUSTERS, BOTH),
    (SERIES, BOTH),
    (UNITS, BOTH[:1]),
    (BENDING, BOTH[:1]),
    (BINARY, BOTH[1:]),
    (COUNTS, BOTH[1:]),
]


def true_effects(sample):
    """Average the effects over the sample's own rows, as ``get_margeff`` does."""
    link, predictor = sample.family.link, linear_predictor(sample)
    rise, jump = link.inverse_deriv(predictor), sample.beta["z1"]
    by_index = np.mean(rise * sample.slope(sample.index_values))
    effects = pd.concat([sample.theta * by_index, sample.beta * rise.mean()])
    without = predictor - jump * sample.data["z1"].to_numpy()
    effects["z1"] = np.mean(link.inverse(without + jump) - link.inverse(without))
    return effects


def intervals(sample, rng):
    results = fit(sample)
    effects = covers(results.get_margeff().conf_int(), true_effects(sample))
    return (
        covered(sample, results).add_prefix("Coefficients ").to_dict()
        | effects.add_prefix("Marginal effects ").to_dict()
    )


def study(run):
    rows = []
    for design, quantities in CELLS:
        samples = SAMPLES if quantities == BOTH else EFFECT_SAMPLES
        draws = design.repeat(run, intervals, samples)
        for quantity in quantities:
            hits = draws.filter(like=quantity)
            each = sorted((rate(hits[name]) for name in hits), key=lambda f: f.value)
            overall = rate(hits.mean(axis=1))
            figures = [overall, each[0], each[-1]] if each else [overall] * 3
            rows.append([design.name, quantity, *figures])
    yield Table(
        "coverage",
        "Coverage of 95% intervals, in per cent",
        ["Design", "Intervals for", "Mean", "Lowest", "Highest"],
        rows,
        """The mean, lowest and highest are over the six columns. The covariance is
        "cluster" for the clusters, "HAC" for the series (800 rows, with autocorrelation
        0.6 in columns and errors), and otherwise the default. In "Constant in 60
        clusters", each cluster repeats its index columns 20 times. In "Bending column",
        the mean of a linear column bends along the index as the curve does. The designs
        with one row in the table have the fewer samples.""",
    )
