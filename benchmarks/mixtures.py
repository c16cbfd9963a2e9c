"""Measure a mixture's joint effect, with constraints and without, beside qgcomp's."""

import time
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _designs import LEVEL, against_truth, coverage_and_width
from _harness import Table, main, rate, ratio

import plsim

SAMPLES, ROWS = 200, 800
EXPOSURES, CONFOUNDERS = [f"x{j}" for j in range(15)], ["age", "smoker"]
WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1, *[0.0] * 11])
TRUTHS = {
    "None": lambda u: 0 * u,
    "Straight": lambda u: 0.2 * u,
    "Threshold": lambda u: 0.6 * np.maximum(u - 0.2, 0),
}


def draw(rng, curve):
    """Return a sample, its true means, and the true joint effect at its quartiles."""
    age, other, noise = rng.normal(size=(3, ROWS))
    smoker = rng.binomial(1, 0.5, ROWS)
    shared = 0.4 * age + 0.6 * (smoker - 0.5) + np.sqrt(0.75) * other
    x = (shared[:, None] + rng.normal(size=(ROWS, len(WEIGHTS)))) / np.sqrt(2)
    means = curve(x @ WEIGHTS) + 0.5 * age + 0.3 * smoker
    low, high = curve(np.quantile(x, [0.25, 0.75], axis=0) @ WEIGHTS)
    data = pd.DataFrame(x, columns=EXPOSURES)
    return data.assign(age=age, smoker=smoker, y=means + noise), means, high - low


def fit(data, constraints="", **options):
    """Return a fit, and its CPU time."""
    index = f"index({' + '.join(EXPOSURES)}{constraints})"
    model = plsim.PLSIM.from_formula(f"y ~ age + smoker + {index}", data)
    start = time.process_time()
    return model.fit(**options), time.process_time() - start


def joint_effect(results):
    """Return the estimate, its limits and p-value, and the fitted means."""
    joint = results.joint_effect()
    return joint.params, joint.conf_int(), joint.pvalues.item(), results.fittedvalues


def quantile_g_computation(data):
    """Return the same of Keil and others (2020), from the first quartile to the third.

    Their psi is the effect of one step in all quartile scores. The same regression of
    the mean exposure gives that step's length, so a straight truth has no bias.
    """
    x = data[EXPOSURES]
    scores = x.apply(pd.qcut, q=4, labels=False)
    columns = sm.add_constant(scores.join(data[CONFOUNDERS]))
    step = sm.OLS(x.mean(axis=1), columns).fit().params[EXPOSURES].sum()
    steps = (x.quantile(0.75) - x.quantile(0.25)).mean() / step
    results = sm.OLS(data["y"], columns).fit()
    psi = results.t_test(steps * columns.columns.isin(EXPOSURES))
    return psi.effect, psi.conf_int(), psi.pvalue.item(), results.fittedvalues


def one_sample(rng, curve):
    data, means, truth = draw(rng, curve)
    default, _ = fit(data)
    spline, free_seconds = fit(data, method="spline")
    constrained, seconds = fit(data, ", signs='+', shape='increasing'")
    found = {
        "Default": joint_effect(default),
        "Spline": joint_effect(spline),
        "Constrained": joint_effect(constrained),
        "qgcomp": quantile_g_computation(data),
    }
    row = {"seconds": seconds, "free seconds": free_seconds}
    for name, (estimate, limits, pvalue, fitted) in found.items():
        row |= against_truth(name, estimate, limits, truth)
        row[f"{name} rejects"] = pvalue < LEVEL
        row[f"{name} means"] = np.mean((fitted - means) ** 2)
    return row


def mixtures(run):
    rows, times = [], []
    for truth, curve in TRUTHS.items():
        draws = run.repeat(truth, partial(one_sample, curve=curve), SAMPLES)
        times.append(ratio(draws["seconds"], draws["free seconds"]).value)
        for name in ("Default", "Spline", "Constrained", "qgcomp"):
            hits, width = coverage_and_width(draws, name)
            error = draws[f"{name}: error 0"]
            rows.append(
                [
                    truth,
                    name,
                    rate(hits),
                    f"{width:.2f}",
                    rate(draws[f"{name} rejects"]),
                    f"{error.mean():.3f}",
                    f"{np.sqrt(np.mean(error**2)):.3f}",
                    ratio(draws[f"{name} means"], draws["Default means"]),
                ]
            )
    yield Table(
        "mixtures",
        "The joint effect of 15 exposures, from their first quartiles to their third",
        ["Truth", "Fit", "Covers", "Width", "Rejects", "Bias", "Error", "Means"],
        rows,
        f"""There are {ROWS} rows and two confounders. The exposures have correlations
        of 0.5, and four of them matter. The true effects are about 0, 0.27 and 0.28
        standard deviations of the noise. "Covers" is for 95% intervals and "Rejects"
        for the test of no effect at 5%, in per cent. "Error" is the root mean squared
        error, and "Width" is the median width over 3.92 times that. "Means" is the
        squared error of the fitted means, over the default fit's. "qgcomp" is OLS on
        quartile scores, whose sum of coefficients is multiplied by the number of
        scores' steps in an interquartile range. The constrained fit takes
        at most {max(times):.1f} times the CPU time of the spline fit
        without constraints.""",
    )


if __name__ == "__main__":
    main({"mixtures": mixtures}, __doc__)
