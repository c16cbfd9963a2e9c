"""Do tests at the 5% level reject 5% of true null hypotheses?"""

import pandas as pd
from _designs import LEVEL, REPS, fit, rejects
from _harness import Table, rate

from validation import scenarios
from validation.scenarios import FLAT, LINE, varied

SAMPLES, RESAMPLING_SAMPLES = 1000, 500
DESIGNS = [
    *scenarios.CROSS_SECTIONS,
    scenarios.COSTS,
    scenarios.FEW_CLUSTERS,
    scenarios.TWO_WAY,
]
STATISTICS = ["omnibus", "cvm", "sup", "projection", "kernel"]
PLAIN = "Plain QLR"


def restrictions(sample, rng):
    results = fit(sample)
    null = ", ".join(f"{name} = 0" for name in sample.params.index[sample.params == 0])
    ratio = results.qlr_test(null)
    return {
        "Table": results.pvalues["x4"] <= LEVEL,
        "Wald": rejects(results.wald_test(null)),
        "Score": rejects(results.score_test(null)),
        "QLR": rejects(ratio),
        PLAIN: ratio.plain_pvalue <= LEVEL,
    }


def specification(sample, rng):
    results = fit(sample)
    return {s: rejects(results.spec_test(s, reps=REPS, seed=rng)) for s in STATISTICS}


def straight_link(sample, rng):
    return {"Linearity": rejects(fit(sample).linearity_test(reps=REPS, seed=rng))}


def flat_link(sample, rng):
    return {"Index": rejects(fit(sample).index_test(reps=REPS, seed=rng))}


def table(name, title, draws, note):
    tests = list(draws[0])
    rows = [
        [design.name, *(rate(each[t]) for t in tests)]
        for design, each in zip(DESIGNS, draws, strict=True)
    ]
    title = f"True {title} rejected at the 5% level, in per cent"
    return Table(name, title, ["Design", *tests], rows, note)


def study(run):
    yield table(
        "size",
        "restrictions",
        [design.repeat(run, restrictions, SAMPLES) for design in DESIGNS],
        """The column "Table" is the p-value of one idle index column. The others test
        that it and one linear coefficient are zero, and with 30 clusters seven
        coefficients. The plain QLR assumes the family's
        variance and independent rows. There are 400 to 1,200 rows.""",
    )


def resampling_study(run):
    def draws(design):
        cells = [
            (design, specification, ""),
            (varied(design, curve=LINE), straight_link, "line"),
            (varied(design, curve=FLAT), flat_link, "flat"),
        ]
        parts = [d.repeat(run, f, RESAMPLING_SAMPLES, label) for d, f, label in cells]
        return pd.concat(parts, axis=1)

    yield table(
        "size_resampling",
        "models",
        list(map(draws, DESIGNS)),
        f"""The first five are the statistics of ``spec_test``. The last two are
        ``linearity_test`` and ``index_test``. Each has {REPS} replications.""",
    )
