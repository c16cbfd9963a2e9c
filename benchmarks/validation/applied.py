"""Do intervals hold the truth with fixed effects, a survey's design or an instrument?

The predictor is ``g(u) + z / 2``, with the link of ``scenarios`` and
``u = (2 x1 + x2 - x3) / sqrt(6)``.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from _designs import covers
from _harness import Table, rate
from statsmodels.genmod.families import Gaussian, Poisson

import plsim
from validation.scenarios import WAVE

SAMPLES = 600
TRUTH = pd.Series([*np.array([2, 1, -1]) / np.sqrt(6), 0.5], ["x1", "x2", "x3", "z"])
TERMS = "y ~ z + index(x1 + x2 + x3)"
FIRMS = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
PARTS = ["Index", "Linear", "Effects"]


def columns(rng, n, shared=0.0):
    values = rng.normal(size=(n, 4)) + np.reshape(shared, (-1, 1))
    return pd.DataFrame(values, columns=TRUTH.index)


def index(data):
    return data[TRUTH.index[:3]].to_numpy() @ TRUTH.iloc[:3].to_numpy()


def signal(data):
    return WAVE[0](index(data)) + data.z / 2


def slopes(data, rise=1.0):
    """Return the mean effects of the columns, given the mean's derivative."""
    along = np.mean(rise * WAVE[1](index(data)))
    return TRUTH.to_numpy() * [along, along, along, np.mean(rise)]


# Each design returns its population's effects if it is to be large, or else a fit.


def panel(rng, large=False, counts=False):
    """Five rows a firm, with effects that go with every column."""
    n = 2_000_000 if large else 1000
    firm, year = np.divmod(np.arange(n), 5)
    effect = rng.normal(size=n // 5)[firm] / 2
    data = columns(rng, n, effect).assign(firm=firm, year=year)
    mean = signal(data) + effect + year / 10
    if large:
        return slopes(data, np.exp(mean) if counts else 1.0)
    noise = rng.normal(size=n) * np.exp(data.x2 / 4) / 2
    data["y"] = rng.poisson(np.exp(mean)) if counts else mean + noise
    family = Poisson() if counts else Gaussian()
    formula = f"{TERMS} + absorb(firm + year)"
    return plsim.GPLSIM.from_formula(formula, data, family=family).fit(**FIRMS)


def survey(rng, large=False):
    """Twenty strata of three units, whose rows are kept by their noise."""
    n = 2_000_000 if large else 2400
    unit = np.arange(n) // 40
    level, noise = rng.normal(size=(2, n // 40))[:, unit] / 4
    data = columns(rng, n, level).assign(psu=unit, stratum=unit // 3)
    if large:
        return slopes(data)
    noise += rng.normal(size=n) / 2
    chance = 0.15 + 0.7 / (1 + np.exp(-3 * noise * (1 + data.x2)))
    data = data.assign(y=signal(data) + noise, w=1 / chance)[rng.random(n) < chance]
    model = plsim.PLSIM.from_formula(TERMS, data, sampling_weights="w")
    return model.fit(cov_type="survey", cov_kwds={"strata": "stratum", "psu": "psu"})


def instrument(rng, large=False):
    """The error goes with the part of x1 that its instrument does not explain."""
    n = 2_000_000 if large else 800
    data, (near, own, noise) = columns(rng, n), rng.normal(size=(3, n))
    data["x1"], data["near"] = 0.6 * near + 0.8 * own, near
    if large:
        return slopes(data)
    data["y"] = signal(data) + 0.6 * own + 0.4 * noise
    return plsim.PLSIM.from_formula(TERMS, data, first_stage="x1 ~ near").fit()


DESIGNS = {
    "Five rows a firm": panel,
    "Five counts a firm": partial(panel, counts=True),
    "Informative sampling": survey,
    "Endogenous column": instrument,
}


@cache
def population_effects(name):
    return DESIGNS[name](np.random.default_rng(0), large=True)


def intervals(name, rng):
    results = DESIGNS[name](rng)
    hits = covers(results.conf_int().iloc[:4], TRUTH.to_numpy())
    effects = covers(results.get_effects().conf_int(), population_effects(name))
    return dict(zip(PARTS, [hits[:3].mean(), hits[3], effects.mean()], strict=True))


def study(run):
    rows = []
    for name in DESIGNS:
        draws = run.repeat(name, partial(intervals, name), SAMPLES)
        rows.append([name, *(rate(draws[part]) for part in PARTS)])
    yield Table(
        "applied",
        "Coverage of 95% intervals in panels, surveys and with an instrument, in per "
        "cent",
        ["Design", *PARTS],
        rows,
        """The curve bends. The panels have 200 firms and
        five years, both absorbed, and cluster by firm. The survey has 60 primary units
        in 20 strata, and a row's chance of selection depends on its noise. In the last
        design, a column of the index is endogenous and has one instrument.""",
    )
