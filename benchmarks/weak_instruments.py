"""Anderson-Rubin intervals and Hansen's test, in models with a bent curve.

The response depends on ``2 tanh((x1 + x2) / 1.5) + d / 2``. The endogenous ``d`` has
three instruments, of which one goes with the square of ``x1``.
"""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _harness import Table, main, rate
from statsmodels.genmod.families import Binomial

import plsim

N_ROWS, N_CLUSTERS, TRUTH = 400, 40, 0.5
WEAK, STRONG = 2, 50  # values of F
DESIGNS = {
    "even": "Even noise",
    "uneven": "Uneven noise",
    "clusters": "40 clusters, absorbed",
    "binary": "Logit",
    "two": "Endogenous index too",
}


def fit(rng, design, strength, direct=0.0):
    """Fit a sample whose first stage has an F of about ``strength``.

    ``direct`` is an effect of two instruments on the response, with opposite signs.
    """
    firm = np.arange(N_ROWS) % N_CLUSTERS
    x1, x2, z1, z2, z3, v, u, noise = rng.normal(size=(8, N_ROWS))
    z1 = (z1 + (x1**2 - 1) / 2) / np.sqrt(1.5)
    slope, effect, options = np.sqrt(3 * (strength - 1) / (2 * N_ROWS)), 0.0, {}
    formula, stages, family = "y ~ d + index(x1 + x2)", ["d ~ z1 + z2 + z3"], {}
    if design == "uneven":
        noise *= (0.5 + np.abs(z2)) / 1.4
    if design == "clusters":  # each has a level, and its own slope in an instrument
        effect, own = rng.normal(size=(2, N_CLUSTERS))[:, firm]
        noise = (noise + own * z2) / np.sqrt(2)
        formula += " + absorb(firm)"
        options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    if design == "two":
        x2, noise = (z3 + u) / np.sqrt(2), (noise + u) / np.sqrt(2)
        stages.append("x2 ~ z3")
    d = slope * (z1 + z2) + x1 / 2 + effect + v
    predictor = 2 * np.tanh((x1 + x2) / 1.5) + TRUTH * d + effect + 0.8 * v
    predictor += direct * (z1 - z2)
    y, kind = predictor + 0.6 * noise, plsim.PLSIM
    if design == "binary":
        y = 1 * (predictor + rng.logistic(size=N_ROWS) > 0)
        kind, family = plsim.GPLSIM, {"family": Binomial()}
    columns = {"x1": x1, "x2": x2, "z1": z1, "z2": z2, "z3": z3, "firm": firm}
    data = pd.DataFrame({"y": y, "d": d, **columns})
    model = kind.from_formula(formula, data, first_stage=stages, **family)
    return model.fit(str(rng.choice(["profile", "spline"])), **options)


def measure(rng, design, strength):
    results = fit(rng, design, strength)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        low, high = results.anderson_rubin("d")
    # Coverage is that of the set itself, whose gaps a warning lists.
    pieces = [(low, high)]
    for warning in caught:
        pieces = re.findall(r"from (\S+) to (\S+?)\.? ", str(warning.message)) or pieces
    wald = results.conf_int().loc["d"].to_numpy()
    return {
        "F": results.first_stage["d"].fvalue,
        "covers": any(float(a) <= TRUTH <= float(b) for a, b in pieces),
        "wald": wald[0] <= TRUTH <= wald[1],
        "unbounded": np.isinf(high - low),
        "width": (high - low) / np.ptp(wald),
        "rejects": results.overid_test().pvalue < 0.05,
    }


def power(rng, design):
    return {"rejects": fit(rng, design, STRONG, 0.15).overid_test().pvalue < 0.05}


def instruments(run):
    intervals, tests = [], []
    for design, label in DESIGNS.items():
        own = partial(measure, design=design)
        weak = run.repeat(f"{label}, weak", partial(own, strength=WEAK), 300)
        strong = run.repeat(f"{label}, strong", partial(own, strength=STRONG), 100)
        wrong = run.repeat(f"{label}, invalid", partial(power, design=design), 40)
        intervals.append(
            [
                label,
                f"{weak['F'].mean():.1f}",
                *(rate(weak[key]) for key in ("covers", "wald", "unbounded")),
                rate(strong["covers"]),
                f"{strong['width'].median():.2f}",
            ]
        )
        tests.append([label, *(rate(x["rejects"]) for x in (weak, strong, wrong))])
    yield Table(
        "anderson_rubin",
        "Anderson-Rubin sets at 95%, with a bent curve and three instruments",
        [
            "Design",
            "Mean F",
            "Covers",
            "Wald's covers",
            "Unbounded",
            "Covers, strong",
            "Width, strong",
        ],
        intervals,
        f"In per cent, with {N_ROWS} rows. The last two columns have a first-stage F "
        f"of about {STRONG}, and the width is the median multiple of Wald's. Each "
        "sample is fitted by local lines or by splines, at random.",
    )
    yield Table(
        "overidentification",
        "Rejections by overid_test at 5%",
        ["Design", "Valid and weak", "Valid and strong", "Invalid and strong"],
        tests,
        "In per cent, with the same designs and numbers of samples. The invalid "
        "instruments are two, with effects of 0.15 and -0.15 on the predictor.",
    )


if __name__ == "__main__":
    main({"instruments": instruments}, __doc__)
