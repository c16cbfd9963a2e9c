"""Measure size and power of tests with few clusters, treated ones or periods."""

from functools import partial

import numpy as np
import pandas as pd
from _harness import Table, main, mean, rate
from scipy import stats
from statsmodels.genmod.families import Poisson

import plsim

SAMPLES, REPS, PERSISTENCE = 400, 399, 0.5
UNITS = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
PERIODS = {"cov_type": "hac-groupsum", "cov_kwds": {"time": "t"}}


def persistent(rng, shape, correlation):
    """Return stationary AR(1) series of variance one, a row for each."""
    values = rng.normal(size=shape)
    for t in range(1, shape[1]):
        values[:, t] *= np.sqrt(1 - correlation**2)
        values[:, t] += correlation * values[:, t - 1]
    return values


def panel(rng, units, periods):
    data = pd.DataFrame(rng.normal(size=(units * periods, 2)), columns=["a", "b"])
    data["unit"], data["t"] = np.divmod(data.index, periods)
    effects = rng.normal(size=units)[data.unit] + rng.normal(size=periods)[data.t]
    return data.assign(signal=2 * np.tanh(0.6 * data.a + 0.8 * data.b) + effects / 2)


def treatment(rng, units, treated, periods=12, uneven=False, counts=False):
    """Fit a difference in differences in which the treatment D does nothing."""
    data = panel(rng, units, periods)
    data["D"] = 1 * ((data.unit < treated) & (data.t >= periods // 2))
    noise = persistent(rng, (units, periods), PERSISTENCE).ravel()
    if uneven:
        shares = rng.permutation(np.geomspace(0.1, 1, units))
        kept = rng.random(len(data)) < shares[data.unit]
        data, noise = data[kept], noise[kept]
    formula = "y ~ D + index(a + b) + absorb(unit + t)"
    if not counts:
        data = data.assign(y=data.signal + noise)
        return plsim.PLSIM.from_formula(formula, data).fit(**UNITS)
    data["y"] = rng.poisson(np.exp(1 + (data.signal + noise) / 2))
    return plsim.GPLSIM.from_formula(formula, data, family=Poisson()).fit(**UNITS)


def shocks(rng, periods, correlation, units=20):
    """Fit a column D that does nothing, and has common shocks as the errors do."""
    data = panel(rng, units, periods)
    common = persistent(rng, (2, periods), correlation)[:, data.t]
    data["D"], noise = common + rng.normal(size=common.shape)
    data["y"] = 2 * np.tanh(0.6 * data.a + 0.8 * data.b) + noise
    return plsim.PLSIM.from_formula("y ~ D + index(a + b)", data).fit(**PERIODS)


def measured(rng, fit):
    results = fit(rng)
    test = results.t_test("D")
    found = {
        "estimate": results.params["D"],
        "normal": results.t_test("D", use_t=False).pvalue,
        "t": results.t_test("D", use_t=True).pvalue,
        "table": test.pvalue,  # the row of the summary, without the index's refits
        "width": np.ptp(test.conf_int()),
    }
    if results.cov_type == "cluster":
        found["wild"] = results.wild_test("D", reps=REPS, seed=rng).pvalue
        found["wild power"] = results.wild_test("D = 1", reps=REPS, seed=rng).pvalue
        found["table power"] = results.t_test("D = 1").pvalue
    return found


def row(run, name, fit, tests):
    draws = run.repeat(name, partial(measured, fit=fit), SAMPLES)
    known = 2 * stats.norm.isf(0.025) * np.sqrt((draws["estimate"] ** 2).mean())
    rates = [rate(draws[test].dropna() <= 0.05) for test in tests]
    return [name, *rates, mean(draws["width"] / known)]


def clusters(run):
    designs = {
        "4 of 50 treated": partial(treatment, units=50, treated=4),
        "2 of 50 treated": partial(treatment, units=50, treated=2),
        "6 of 12 treated": partial(treatment, units=12, treated=6, periods=20),
        "6 of 12, uneven": partial(
            treatment, units=12, treated=6, periods=60, uneven=True
        ),
        "6 of 12, Poisson": partial(
            treatment, units=12, treated=6, periods=20, counts=True
        ),
    }
    tests = "normal", "t", "table", "wild", "table power", "wild power"
    header = [
        "Clusters",
        "``use_t=False``",
        "``use_t=True``",
        "Default",
        "``wild_test``",
    ]
    yield Table(
        "few_clusters",
        "Rejections at 5% with few clusters, or few treated ones",
        [*header, "Power, default", "Power, ``wild_test``", "Width"],
        [row(run, name, fit, tests) for name, fit in designs.items()],
        f"""A difference in differences with a bent curve, absorbed units and periods,
        and errors whose correlation from one period to the next is {PERSISTENCE}. The
        uneven clusters differ tenfold in size. The first four columns are per cent of
        true nulls rejected, and power is against a null that is off by one. Width is
        that of the default interval, over that of a normal interval with the true
        standard error. ``wild_test`` has {REPS} replications.""",
    )


def periods(run):
    designs = {
        f"{count}, correlation {r}": partial(shocks, periods=count, correlation=r)
        for count, r in [(8, 0), (8, 0.5), (20, 0.5)]
    }
    yield Table(
        "few_periods",
        "Rejections at 5% under Driscoll and Kraay's covariance",
        ["Periods", "``use_t=False``", "``use_t=True``", "Default", "Width"],
        [
            row(run, name, fit, ("normal", "t", "table"))
            for name, fit in designs.items()
        ],
        """Per cent of true nulls rejected, with a bent curve, 20 units and the default
        lags. Half of the variance of the column and of the errors comes from shocks
        that all units share, with the stated correlation from one period to the next.
        Width is that of the default interval, over that of a normal interval with the
        true standard error.""",
    )


if __name__ == "__main__":
    main({"clusters": clusters, "periods": periods}, __doc__)
