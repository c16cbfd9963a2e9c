"""Does the search over starts find the optimum that a start at the truth finds?"""

import numpy as np
from _designs import deviations, fit, published, rotated
from _harness import Table

from validation import scenarios
from validation.scenarios import GAUSSIAN, varied

SAMPLES = 100
METHODS = ["profile", "mave"]
DESIGNS = [
    published("Sine bump", "sine_bump"),
    published("MAVE (4.1)", "mave_quadratic"),
    published("MAVE Example 4.1", "mave_time_series"),
    published("EFM A, 0.75", "square_exp"),
    published("EFM A, 1.5", "square_exp", tau=1.5),
    published("EFM B, 0.75", "square_exp", layout="B"),
    published("EFM C", "binary"),
    published("EFM square", "square"),
    published("EFM square, unequal variance", "square", unequal_variance=True),
    published("EFM sine, π/2", "sine"),
    published("EFM sine, 3π/4", "sine", a=3 * np.pi / 4),
    published("Goodness of fit, Example 1", "gof_1"),
    published("Two-stage", "two_stage"),
    varied(GAUSSIAN, "Symmetric curve", curve=scenarios.PARABOLA),
    varied(GAUSSIAN, "t(3) columns", columns=scenarios.heavy_tailed),
    varied(GAUSSIAN, "Lognormal columns", columns=scenarios.skewed),
]


def search(sample, rng, method):
    found = fit(sample, method)
    guided = fit(sample, method, start_params=sample.params)
    gap = deviations(sample, found.params) - deviations(sample, guided.params)
    apart = (gap.abs() > 2 * guided.bse).any()
    worse = found.bic > guided.bic
    return {"lost": apart and worse, "other": apart and not worse}


def study(run):
    rows = []
    for design in [*DESIGNS, scenarios.WAVY]:
        rows.append([design.name])
        for method in METHODS:
            draws = rotated(design).repeat(run, search, SAMPLES, method, method=method)
            lost = int(draws["lost"].fillna(1).sum())  # A failed fit is lost too.
            rows[-1] += [lost, int(draws["other"].sum())]
    yield Table(
        "optimum",
        "Samples in which the search lost the optimum",
        ["Design", *(f"{m}: {what}" for m in METHODS for what in ("lost", "other"))],
        rows,
        """The index columns are
        rotated at random in each sample, so that no coefficient is zero or a whole
        number. Each fit is compared with one started at the true coefficients. If some
        coefficient differs by more than two standard errors, the optimum is lost when
        the search's BIC is the higher, and is counted under "other" when it is not.""",
        with_errors=False,
    )
