"""Cui, Härdle and Zhu (2011): Tables 1 to 5, the power of (2.12), and Adult."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _bound import bound
from _designs import Design, accuracy, fit, point_accuracy, published, rejects
from _harness import ABSENT, Table, mean, rate, ratio

import plsim
from replication.carroll import SINE_BUMP
from replication.data_analyses import standardized

PAPER = {"method": "efm", "bandwidth": "kfold"}
SAMPLES = 100
# The search for M makes "efm" many times as slow as the default. A sum over more
# columns varies less, so that few samples are enough where they cost most.
EFM_SAMPLES = {10: 25, 50: 8, 100: 25, 120: 25}
POWER_SAMPLES = {"efm": 40, "default": 200}


@dataclass(frozen=True)
class Cell:
    """A design, and the published errors of EFM and of the better of rMAVE and EDR."""

    design: Design
    efm: float
    rival: float | None
    d: int


def cells(name, design, figures, **settings):
    """Return a cell for each ``d`` in ``figures``."""
    return [
        Cell(published(f"{name}, d = {d}", design, d=d, **settings), *pair, d)
        for d, pair in figures.items()
    ]


TABLES = {
    (1, "a continuous response"): [
        *cells("A, 0.75", "square_exp", {10: (0.0792, 0.052), 50: (0.5425, 0.7271)}),
        *cells(
            "A, 1.5",
            "square_exp",
            {10: (0.0298, 0.0316), 50: (0.1796, 0.3062)},
            tau=1.5,
        ),
        *cells(
            "B, 0.75",
            "square_exp",
            {10: (0.069, 0.0522), 50: (0.4515, 0.7712)},
            layout="B",
        ),
        *cells(
            "B, 1.5",
            "square_exp",
            {10: (0.0457, 0.0417), 50: (0.2211, 0.4103)},
            layout="B",
            tau=1.5,
        ),
    ],
    (2, "a binary response"): [
        *cells("C", "binary", {10: (0.4564, 0.5017), 50: (1.1744, 1.2695)}),
        *cells("D", "binary", {10: (0.7415, 0.9574), 50: (1.9908, 2.4846)}, layout="D"),
    ],
    (3, "a square curve and 100 rows"): [
        *cells(
            "Equal variance", "square", {10: (0.0272, 0.0318), 50: (0.2302, 0.3484)}
        ),
        *cells("Equal variance", "square", {100: (2.9409, None), 120: (5.001, None)}),
        *cells(
            "Unequal variance",
            "square",
            {
                10: (0.2201, 0.2542),
                50: (1.7937, 2.1112),
                100: (4.1435, None),
                120: (6.4973, None),
            },
            unequal_variance=True,
        ),
    ],
    (4, "an oscillating curve"): [
        *cells("π/2", "sine", {10: (0.0737, 0.0918), 50: (0.4355, 0.5247)}),
        *cells(
            "3π/4", "sine", {10: (0.0725, 0.0745), 50: (0.5407, 0.635)}, a=3 * np.pi / 4
        ),
    ],
}
NEAR_THE_BOUND = [
    "A, 0.75, d = 10",
    "A, 1.5, d = 10",
    "B, 0.75, d = 10",
    "Equal variance, d = 10",
    "Equal variance, d = 50",
    "Unequal variance, d = 10",
    "π/2, d = 10",
    "3π/4, d = 10",
]
POWER = [  # A design, and the values of its fourth coefficient.
    (published("A, 0.75", "square_exp"), [0, 0.01, 0.02]),
    (published("C", "binary"), [0, 0.15, 0.3]),
]


def error_row(run, cell, kept):
    """Measure one cell, and keep the samples' errors for `efficiency`."""
    design, few = cell.design, EFM_SAMPLES[cell.d]
    paper = design.repeat(run, point_accuracy, few, "efm", **PAPER)
    row = [design.name, cell.rival or ABSENT, cell.efm, mean(paper["index L1"])]
    if cell.rival is None:  # As many columns as rows, which only "efm" accepts.
        return [*row, ABSENT, ABSENT]
    default = design.repeat(run, point_accuracy, SAMPLES)["index L1"]
    efficient = bound(run, design, SAMPLES)["index L1"]
    kept[design.name] = cell, default, efficient
    return [*row, mean(default), mean(efficient)]


def efficiency(run, kept):
    rows = []
    for name in NEAR_THE_BOUND:
        cell, default, efficient = kept[name]
        mave = cell.design.repeat(run, point_accuracy, SAMPLES, "mave", method="mave")
        ratios = (ratio(errors, efficient) for errors in (default, mave["index L1"]))
        rows.append([name, *ratios])
    return Table(
        "efm_efficiency",
        "Error over the bound on Cui, Härdle and Zhu's designs",
        ["Design", "Default", "mave"],
        rows,
    )


def table_5(run):
    fits = [
        SINE_BUMP.repeat(run, accuracy, EFM_SAMPLES[10], "efm", **PAPER),
        SINE_BUMP.repeat(run, accuracy, SAMPLES),
    ]
    return Table(
        "efm_table5",
        "Cui, Härdle and Zhu, Table 5: standard errors on the sine bump",
        ["Term", "Published", "efm", "Default"],
        [
            [name, "0.011 and 0.010", *(mean(draws[f"se {name}"]) for draws in fits)]
            for name in ("x1", "x2", "x3")
        ],
        """The paper prints two samples' standard errors. Ours are means, over fewer
        samples for "efm" than for the default.""",
    )


def with_fourth_coefficient(sample, rng, delta):
    """Draw a new response, from an index that also holds ``delta * x4``."""
    predictor = sample.link(sample.index_values + delta * sample.data["x4"].to_numpy())
    if isinstance(sample.family, sm.families.Binomial):
        y = rng.binomial(1, sample.family.link.inverse(predictor))
    else:
        y = rng.normal(predictor, np.sqrt(sample.variance))
    return replace(sample, data=sample.data.assign(y=y))


def ratio_test(sample, rng, delta, **options):
    results = fit(with_fourth_coefficient(sample, rng, delta), **options)
    test = results.qlr_test([f"{name} = 0" for name in sample.theta.index[3:]])
    return {"rejects": rejects(test)}


def power(run):
    paper = PAPER | {"cov_type": "nonrobust", "method_kwds": {"M": 2}}
    rows = []
    for design, deltas in POWER:
        for delta in deltas:
            rows.append([design.name, delta])
            for name, options in {"efm": paper, "default": {}}.items():
                label = f"δ = {delta}, {name}"
                draws = design.repeat(
                    run, ratio_test, POWER_SAMPLES[name], label, delta=delta, **options
                )
                rows[-1].append(rate(draws["rejects"]))
    return Table(
        "efm_power",
        "Cui, Härdle and Zhu, Figures 1 and 3: QLR rejections at 5%, in per cent",
        ["Design", "δ", "efm", "Default"],
        rows,
        """The null is that the last seven of ten coefficients are zero; the first of
        them is δ. "efm" has M = 2, a K-fold bandwidth, the nonrobust covariance and
        fewer samples. On C that rule picks narrow windows, and the correction for
        their noisy slopes costs power. The paper gives its results only as plots.""",
    )


def adult_columns():
    """Return the response and the paper's 41 standardised columns."""
    people = plsim.datasets.load("adult").query("workclass != 'Without-pay'")
    factors = ["workclass", "marital_status", "occupation", "relationship", "race"]
    columns = people[["age", "education_num", "hours_per_week"]].assign(
        sex=people["sex"] == "Male",
        native=people["native_country"] == "United-States",
        fnlwgt=np.log(people["fnlwgt"]),
        capital_gain=np.log1p(people["capital_gain"]),
        capital_loss=np.log1p(people["capital_loss"]),
    )
    columns = columns.join(pd.get_dummies(people[factors], drop_first=True))
    return (people["income"] == ">50K").astype(float), standardized(
        columns.astype(float)
    )


def adult():
    y, x = adult_columns()
    logit = sm.GLM(y, sm.add_constant(x), sm.families.Binomial()).fit().deviance / len(
        y
    )
    model = plsim.GPLSIM(y, x, family=sm.families.Binomial())
    rows = [
        ["Published, single index", 0.7811, 166.5, ""],
        ["Published, logit", 0.6747, "", ""],
        ["Logit", f"{logit:.4f}", "", ""],
    ]
    for name, options in {"efm": PAPER, "Default": {}}.items():
        results = model.fit(**options)
        deviance, test = results.deviance / len(y), results.qlr_test("sex = 0")
        statistics = (f"{s:.1f}" for s in (test.plain_statistic, test.statistic))
        rows.append([name, f"{deviance:.4f}", *statistics])
    return Table(
        "efm_adult",
        "Cui, Härdle and Zhu, section 3.3: high incomes in the Adult data",
        ["Fit", "Mean deviance", "QLR for sex, plain", "Corrected"],
        rows,
        """The model nests the logit. Our
        fits leave out the 14 people who work without pay: none has a high income, so
        their coefficient has no finite estimate.""",
    )


def study(run):
    kept = {}
    for (number, subject), table in TABLES.items():
        yield Table(
            f"efm_table{number}",
            f"Cui, Härdle and Zhu, Table {number}: error with {subject}",
            ["Design", "rMAVE or EDR", "EFM", "efm", "Default", "Bound"],
            [error_row(run, cell, kept) for cell in table],
            """The error is the sum of absolute deviations. The first two figures are
            published: the better of the paper's two rivals, and its own. "efm" chooses
            M and the bandwidth by K-fold cross-validation, and has fewer samples than
            the default.""",
        )
    yield efficiency(run, kept)
    yield table_5(run)
    yield power(run)
    yield adult()
