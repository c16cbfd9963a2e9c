"""See whether a search among many weak columns fits noise, or misses a real bend."""

from functools import partial

import numpy as np
import pandas as pd
from _designs import against_truth, coverage_and_width
from _harness import Table, main, rate

import plsim

SAMPLES, ROWS = 200, 1000
NAMES = [f"x{j}" for j in range(18)]
# Each is a function of the mean of the first three columns.
TRUTHS = {
    "No effect": lambda u: 0 * u,
    "Weak and straight": lambda u: 0.12 * u,
    "A weak threshold": lambda u: 0.6 * np.maximum(u - 0.3, 0),
    "A weak parabola": lambda u: 0.25 * u**2,
}


def one_sample(rng, truth):
    shared, own = rng.normal(size=(ROWS, 1)), rng.normal(size=(ROWS, len(NAMES)))
    x = 0.77 * shared + 0.63 * own
    mean = TRUTHS[truth](x[:, :3].mean(axis=1))
    data = pd.DataFrame(x, columns=NAMES).assign(y=mean + rng.normal(size=ROWS))
    model = plsim.PLSIM.from_formula(f"y ~ index({' + '.join(NAMES)})", data)
    results, ols = model.fit(), model.fit(bandwidth=np.inf)
    joint = results.joint_effect(0.25, 0.75)
    low, high = TRUTHS[truth](np.quantile(x[:, :3], [0.25, 0.75], axis=0).mean(axis=1))
    return against_truth("Joint", joint.params, joint.conf_int(), high - low) | {
        "Bent": results.link_edf > 2.01,
        "Default": np.mean((results.fittedvalues - mean) ** 2),
        "OLS": np.mean((ols.fittedvalues - mean) ** 2),
    }


def study(run):
    rows = []
    for truth in TRUTHS:
        draws = run.repeat(truth, partial(one_sample, truth=truth), SAMPLES)
        hits, width = coverage_and_width(draws, "Joint")
        error = draws["Default"].mean() / draws["OLS"].mean()
        rows.append(
            [truth, rate(draws["Bent"]), f"{error:.2f}", rate(hits), f"{width:.2f}"]
        )
    yield Table(
        "weak_columns",
        "The default fit among 18 weak columns",
        ["Truth", "Bent, %", "Squared error over OLS's", "Covers, %", "Width"],
        rows,
        """There are 1,000 rows, and any two columns have a correlation of 0.6. Three of
        them matter. The last two columns are for the 95% interval of ``joint_effect``
        between the quartiles, with its width as in the tables above.""",
    )


if __name__ == "__main__":
    main({"weak_columns": study}, __doc__)
