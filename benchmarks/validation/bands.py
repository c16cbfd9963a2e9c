"""Do bands hold the true curve, and does the bootstrap agree with the sandwich?"""

import numpy as np
from _designs import REPS, covers, fit
from _harness import Table, mean, rate

from validation import scenarios

SAMPLES = 1000
BOOTSTRAP_SAMPLES = 8
BANDS = ["Curve, pointwise", "Curve, simultaneous", "Predicted mean"]
BOOTSTRAPS = [
    (scenarios.UNEQUAL, "wild"),
    (scenarios.UNEQUAL, "pairs"),
    (scenarios.BINARY, "wild"),
    (scenarios.COUNTS, "pairs"),
    (scenarios.CLUSTERS, "cluster"),
    (scenarios.SERIES, "block"),
]


def bands(sample, rng):
    results = fit(sample)
    ends = np.quantile(sample.index_values, [0.05, 0.95])
    grid = np.linspace(*ends, 50)
    pointwise, simultaneous = (
        covers(band[["lower", "upper"]], sample.link(grid))
        for band in (results.get_link(grid, simultaneous=s) for s in (False, True))
    )
    means = covers(results.get_prediction().conf_int(), sample.mean)
    central = covers(ends, sample.index_values)
    shares = [pointwise.mean(), simultaneous.all(), means[central].mean()]
    return dict(zip(BANDS, shares, strict=True))


def error_ratios(sample, rng, kind):
    results = fit(sample)
    draws = results.bootstrap(REPS, kind=kind, seed=rng, progress=False)
    ratios = draws.bse / results.bse
    return {
        "index": ratios[sample.theta.index].mean(),
        "linear": ratios[sample.beta.index].mean(),
        "failed": draws.n_failed / REPS,
    }


def band_coverage(run):
    rows = []
    for design in scenarios.CROSS_SECTIONS:
        draws = design.repeat(run, bands, SAMPLES)
        figures = [rate(draws[band]) for band in BANDS]
        rows.append([design.name, *figures])
    return Table(
        "bands",
        "Coverage of 95% bands over the central 90% of the index, in per cent",
        ["Design", *BANDS],
        rows,
        """The curve is checked at 50 evenly spaced points, and the predicted mean at
        the sample's own rows.""",
    )


def bootstrap_agreement(run):
    rows = []
    for design, kind in BOOTSTRAPS:
        draws = design.repeat(run, error_ratios, BOOTSTRAP_SAMPLES, kind, kind=kind)
        ratios = [mean(draws[part]) for part in ("index", "linear")]
        rows.append([design.name, kind, *ratios, rate(draws["failed"])])
    return Table(
        "bootstrap",
        "Bootstrap standard errors over the sandwich's",
        ["Design", "Kind", "Index", "Linear part", "Failed draws, per cent"],
        rows,
        f"Each sample is resampled {REPS} times.",
    )


def study(run):
    yield band_coverage(run)
    yield bootstrap_agreement(run)
