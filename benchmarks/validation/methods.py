"""How do the papers' estimators compare with the default, for each kind of response?"""

import numpy as np
from _designs import accuracy, point_accuracy
from _harness import Table, mean, rate, ratio

from validation.scenarios import BINARY, COUNTS, GAUSSIAN, varied

SAMPLES = 300
EFM_SAMPLES = 150
WIDE_SAMPLES = 30
DESIGNS = [GAUSSIAN, BINARY, COUNTS]
METHODS = ["mave", "efm", "backfit", "onestep", "twostage"]
PARTS = ["index L1", "linear L1"]


def coverage(draws):
    """Return the coverage of the index's coefficients, and of the linear ones."""
    shares = (draws.filter(like=f"covers {part}").mean(axis=1) for part in "xz")
    return list(map(rate, shares))


def comparison(run):
    rows = []
    for design in DESIGNS:
        default = design.repeat(run, accuracy, SAMPLES, "profile")
        rows.append([design.name, "profile", "1", "1", *coverage(default)])
        for method in METHODS:
            if method == "twostage" and design is not GAUSSIAN:
                continue
            samples = EFM_SAMPLES if method == "efm" else SAMPLES
            draws = design.repeat(run, accuracy, samples, method, method=method)
            ratios = [ratio(draws[e], default[e]) for e in PARTS]
            rows.append(["", method, *ratios, *coverage(draws)])
    return Table(
        "methods",
        "Each method's error over the default's, and its coverage in per cent",
        [
            "Design",
            "Method",
            "Index error",
            "Linear error",
            "Index coverage",
            "Linear coverage",
        ],
        rows,
        """The error is the sum of absolute deviations, on the same samples for every
        method ("efm" has the first half of them). The coverage is the mean over 95%
        intervals.""",
    )


def wide(run):
    rows = []
    for design in DESIGNS:
        square = varied(design, n=100, p=98)
        draws = square.repeat(run, point_accuracy, WIDE_SAMPLES, method="efm")
        finite = rate(np.isfinite(draws["angle"]))
        rows.append([design.name, finite, mean(draws["angle"])])
    return Table(
        "methods_wide",
        'The "efm" method with 100 rows and 100 columns',
        ["Design", "Finite estimates, per cent", "Angle to the true index"],
        rows,
        """With no unique root, there is nothing to
        converge to. Angles are in radians, and a random direction's is about 1.49.""",
    )


def study(run):
    yield comparison(run)
    yield wide(run)
