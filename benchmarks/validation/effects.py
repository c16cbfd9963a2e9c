"""Do intervals hold the population's effects, and the gap between two curves?"""

from dataclasses import replace
from functools import cache

import numpy as np
from _designs import covers, fit, linear_predictor
from _harness import Table, rate

from validation.coverage import true_effects
from validation.scenarios import BINARY, CLUSTERS, COUNTS, GAUSSIAN

SAMPLES = 500
DESIGNS = {design.name: design for design in (GAUSSIAN, BINARY, COUNTS, CLUSTERS)}
QUANTITIES = ["Index slopes", "Linear effects", "Contrast", "Gap", "Gap, simultaneous"]


@cache
def population_effects(name):
    """Return the effects, and the contrast of x1 = 1 against 0, over a million rows."""
    samples = [DESIGNS[name].draw(seed=seed, n=4000) for seed in range(250)]
    effects = np.mean([true_effects(sample) for sample in samples], axis=0)
    return effects, np.mean([mean_at(each, 1) - mean_at(each, 0) for each in samples])


def mean_at(sample, x1):
    index = sample.index_values + sample.theta["x1"] * (
        x1 - sample.data["x1"].to_numpy()
    )
    moved = replace(sample, index_values=index)
    return sample.family.link.inverse(linear_predictor(moved)).mean()


def intervals(sample, rng, name):
    effects, contrast = population_effects(name)
    results = fit(sample)
    hits = covers(results.get_effects().conf_int(), effects)
    change = results.get_contrast({"x1": 0}, {"x1": 1})
    # The dummy z1 shifts the link, so as a group it leaves a constant gap.
    formula = "y ~ z2 + index(x1 + x2 + x3 + x4, by=z1)"
    grouped = fit(replace(sample, formula=formula))
    grid = np.linspace(*np.quantile(sample.index_values, [0.1, 0.9]), 30)
    pointwise, whole = (
        covers(band[["lower", "upper"]], sample.beta["z1"])
        for band in (
            grouped.get_link_difference(0, 1, grid=grid, simultaneous=on)
            for on in (False, True)
        )
    )
    shares = [hits[:4].mean(), hits[4:].mean(), covers(change.conf_int(), contrast)[0]]
    return dict(zip(QUANTITIES, [*shares, pointwise.mean(), whole.all()], strict=True))


def study(run):
    rows = []
    for name, design in DESIGNS.items():
        draws = design.repeat(run, intervals, SAMPLES, name=name)
        rows.append([name, *(rate(draws[each]) for each in QUANTITIES)])
    yield Table(
        "effects",
        "Coverage of the population's effects by 95% intervals, in per cent",
        ["Design", *QUANTITIES],
        rows,
        """The contrast
        moves one index column from 0 to 1. The gap is that between the curves of two
        groups, over the central 80% of the index.""",
    )
