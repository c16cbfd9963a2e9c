"""See whether smooth(time) follows 14 years of seasons in Chicago's daily deaths.

It needs R with mgcv, and a --data folder with chicago.csv: the data set of that name
in the R package gamair, from the NMMAPS study (Peng and Welty 2004).
"""

import time

import _mgcv
import numpy as np
from _harness import Table, main
from statsmodels.genmod.families import Poisson

import plsim

FOLDS = 5
KNOTS = {"mgcv, ``k=200``": 200, "mgcv, its default ``k=10``": 10}


def by_plsim(train, test):
    start = time.perf_counter()
    model = plsim.GPLSIM.from_formula("death ~ smooth(time)", train, family=Poisson())
    results = model.fit()
    seconds = time.perf_counter() - start
    return results.curves["edf"].sum(), seconds, results.predict(test).to_numpy()


def by_mgcv(splits, k):
    jobs = [(f"death ~ {_mgcv.smooths(a[['time']], k)}", a, b) for a, b in splits]
    fits = _mgcv.fits(jobs, "Poisson")
    return [(fit.edf, fit.seconds, fit.held_out_means) for fit in fits]


def row(label, splits, fits):
    edf, seconds, means = zip(*fits, strict=True)
    deaths = np.concatenate([test["death"] for _, test in splits])
    loss = Poisson().deviance(deaths, np.concatenate(means)) / len(deaths)
    return [label, f"{np.mean(edf):.1f}", f"{loss:.4f}", f"{np.median(seconds):.2f}"]


def study(run):
    if (days := run.read("chicago")) is None:
        return
    days, version = days[["death", "time"]], _mgcv.version()
    fold = np.random.default_rng(0).permutation(len(days)) % FOLDS
    splits = [(days[fold != j], days[fold == j]) for j in range(FOLDS)]
    splits = splits[:1] if run.quick else splits
    fits = {"``smooth(time)``": [by_plsim(*split) for split in splits]}
    fits |= {label: by_mgcv(splits, k) for label, k in KNOTS.items()}
    yield Table(
        "seasons",
        f"A Poisson curve in time for {len(days):,} days of deaths in Chicago",
        ["Fit", "Degrees of freedom", "Held-out deviance a day", "Seconds"],
        [row(label, splits, each) for label, each in fits.items()],
        f"""The days are split at random into {FOLDS} folds, and each is held out in
        turn. The effective degrees of freedom are the fits' mean, and the seconds their
        median. mgcv {version} fits ``gam`` by REML, with ``s(time, bs="cr")``. The data
        are from the NMMAPS study (Peng and Welty 2004), by way of R's gamair.""",
    )


if __name__ == "__main__":
    main({"seasons": study}, __doc__, with_data=True)
