"""Xia and Härdle (2002): two simulations, and hospital admissions in Hong Kong."""

import numpy as np
import pandas as pd
from _bound import bound
from _designs import point_accuracy, published
from _harness import Table, mean
from scipy import stats

import plsim
from replication.data_analyses import standardized, with_error

PAPER = {"method": "mave", "bandwidth": "cv"}
EXAMPLE_SAMPLES = 100
TABLE_SAMPLES = 300

# For each model: the paper's start, and by n the mean squared errors times 10,000,
# first of theta (the mean over its entries) and then of beta.
TABLE_1 = {
    ("Quadratic", "mave_quadratic"): ([1, 3], {50: [42.5], 100: [15], 200: [8]}),
    ("Sine bump", "sine_bump"): (
        [0, 1, 2],
        {50: [5.9, 11], 100: [2.53, 4.7], 200: [1.23, 2.5]},
    ),
}

ALPHA = 2 * stats.norm.sf(1.8)  # The paper keeps terms whose t-value is above 1.8.
TREND_DAYS = 60
WEEKDAYS = ["tue", "wed", "thur", "fri", "sat", "sun"]
HONG_KONG_INDEX = {
    "temp_2": "0.426 (0.158)",
    "temp_5": "-0.608 (0.110)",
    "hum_4": "0.497 (0.175)",
    "hum_7": "0.449 (0.148)",
}
HONG_KONG_LINEAR = {
    "tue": "-0.383 (0.094)",
    "wed": "-0.173 (0.094)",
    "thur": "-0.564 (0.095)",
    "fri": "-0.740 (0.095)",
    "sat": "-1.087 (0.095)",
    "sun": "-1.156 (0.094)",
    "no2_1": "0.096 (0.029)",
}
FITS = [PAPER | {"cov_type": "nonrobust"}, {}]


def three_ways(run, design, samples, **options):
    """Return the errors of the paper's method, the default and the bound."""
    return [
        design.repeat(run, point_accuracy, samples, "mave", **PAPER, **options),
        design.repeat(run, point_accuracy, samples),
        bound(run, design, samples),
    ]


def example_4_1(run):
    rows = []
    for p, n in [(3, 100), (3, 200), (10, 200)]:
        design = published(f"p = {p}, n = {n}", "mave_time_series", p=p, n=n)
        draws = three_ways(run, design, EXAMPLE_SAMPLES)
        rows += [
            [design.name, "theta", *(mean(1 - np.cos(d["angle"])) for d in draws)],
            ["", "beta", *(mean(d["linear L1"] / 2) for d in draws)],
        ]
    return Table(
        "mave_example",
        "Xia and Härdle, Example 4.1: lags of a time series in the index",
        ["Design", "Error of", "mave", "Default", "Bound"],
        rows,
        """The error of theta is one less the cosine of its angle to the truth, and that
        of beta is the mean absolute deviation. "mave" has the cross-validated
        bandwidth. The paper gives its results only as a plot.""",
    )


def table_1(run):
    rows = []
    for (model, name), (start, figures) in TABLE_1.items():
        for n, printed in figures.items():
            design = published(f"{model}, n = {n}", name, n=n)
            draws = three_ways(run, design, TABLE_SAMPLES, start_params=start)
            for part, best in zip(["theta", "beta"], printed, strict=False):
                paper, default, efficient = (
                    mean(1e4 * (d["index MSE"] if part == "theta" else d["z1"] ** 2))
                    for d in draws
                )
                rows.append([design.name, part, best, paper, default, efficient])
    return Table(
        "mave_table1",
        "Xia and Härdle, Table 1: mean squared errors, times 10,000",
        ["Design", "Error of", "Published", "mave", "Default", "Bound"],
        rows,
        """For theta, the mean over its entries. "mave" has the paper's start and the
        cross-validated bandwidth.""",
    )


def detrended(series, width):
    """Remove a Gaussian kernel smooth over time, and standardise what is left."""
    window = series.rolling(8 * width + 1, 1, center=True, win_type="gaussian")
    return standardized(series - window.mean(std=width))


def lagged(data, names, lags):
    columns = standardized(data[names])
    return pd.DataFrame(
        {f"{name}_{lag}": columns[name].shift(lag) for name in names for lag in lags}
    )


def eliminations(model):
    return [plsim.backward_select(model, alpha=ALPHA, **options) for options in FITS]


def hong_kong(days):
    y = detrended(days["cardio"] + days["resp"], TREND_DAYS)
    days = days.assign(sun=1 - days[["mon", *WEEKDAYS[:-1]]].sum(axis=1))
    week = range(1, 8)
    index = lagged(days, ["temp", "hum"], week)
    linear = days[WEEKDAYS].join(lagged(days, ["so2", "no2", "rsp", "o3"], week))

    final = plsim.PLSIM(y, index[list(HONG_KONG_INDEX)], linear[list(HONG_KONG_LINEAR)])
    fits = [final.fit(**options) for options in FITS]
    yield Table(
        "mave_hong_kong",
        "Xia and Härdle's final model for hospital admissions in Hong Kong",
        ["Term", "Published", "mave", "Default"],
        [
            [term, figure, *(with_error(results, term) for results in fits)]
            for term, figure in (HONG_KONG_INDEX | HONG_KONG_LINEAR).items()
        ],
        f"""Standard errors are in brackets, and a suffix is a lag in days. The paper
        states neither how far it smooths to remove the trend, nor the response's scale,
        nor the reference day. Here the trend is a Gaussian kernel smooth with a
        standard deviation of {TREND_DAYS} days, the remainder is standardised, and the
        reference is Monday.""",
    )

    kept = [(HONG_KONG_INDEX, HONG_KONG_LINEAR)] + [
        (results.index_params.index, results.linear_params.index)
        for results in eliminations(plsim.PLSIM(y, index, linear))
    ]
    yield Table(
        "mave_hong_kong_selection",
        "Hong Kong: what backward elimination keeps of 48 columns",
        ["Fit", "Index terms", "Also published", "Linear terms", "Also published"],
        [
            [name, len(x), len({*x} & {*kept[0][0]}), len(z), len({*z} & {*kept[0][1]})]
            for name, (x, z) in zip(["Published", "mave", "Default"], kept, strict=True)
        ],
        "Terms are removed one at a time until every t-value is above 1.8.",
    )


def los_angeles():
    weeks = plsim.datasets.load("la_pollution")
    y = detrended(weeks["cmort"] + weeks["rmort"], TREND_DAYS // 7)
    index = lagged(weeks, ["tempr", "rh"], range(1, 3))
    linear = lagged(weeks, ["so2", "no2", "part", "o3"], range(1, 3))
    fits = eliminations(plsim.PLSIM(y, index, linear))
    rows = [
        [term, part, *(with_error(r, term) if term in r.params else "" for r in fits)]
        for part, terms in {"index": index, "linear": linear}.items()
        for term in terms
        if any(term in results.params for results in fits)
    ]
    return Table(
        "mave_los_angeles",
        "Xia and Härdle's analysis, applied to weekly deaths in Los Angeles",
        ["Term", "Part", "mave", "Default"],
        rows,
        """These data ship with plsim and stand in for the Hong Kong series, so there is
        no published figure. The response is cardiovascular and respiratory deaths, less
        their trend. The terms are those that backward elimination keeps of two weekly
        lags of the weather and of four pollutants. Standard errors, in brackets, ignore
        the selection.""",
    )


def study(run):
    yield example_4_1(run)
    yield table_1(run)
    if (days := run.read("hongkong")) is not None:
        yield from hong_kong(days)
    yield los_angeles()
