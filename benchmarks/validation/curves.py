"""With several curves, do intervals hold the truth, and do tests keep their level?"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from _designs import (
    LEVEL,
    REPS,
    against_truth,
    coverage_and_width,
    covers,
    model_of,
    rejects,
)
from _harness import ABSENT, Table, rate
from scipy.special import ndtr
from statsmodels.genmod.families import Binomial, Gaussian

SAMPLES, NULL_SAMPLES, POWER_SAMPLES = 200, 250, 50
ROWS, CLUSTER_SIZE = 1000, 10
FIRST, SECOND, SMOOTH = "index(a + b)", "index(c + d)", "smooth(x)"
MODIFIER = "w:index(a + b)"
TWO_INDICES = f"y ~ z + {FIRST} + {SECOND} + {SMOOTH}"
MODIFIED = f"y ~ z + w * {FIRST} + {SMOOTH}"
PARAMS = pd.Series(
    {"a": 0.8, "b": 0.6, "c": 0.6, "d": -0.8, "w:a": 0.6, "w:b": -0.8, "z": 0.3}
)
CURVES = {  # The argument of each, and its shape.
    FIRST: ("0.8 * a + 0.6 * b", lambda u: 1.5 * np.tanh(u)),
    SECOND: ("0.6 * c - 0.8 * d", lambda u: 0.6 * u + 0.4 * u**2),
    MODIFIER: ("0.6 * a - 0.8 * b", lambda u: 0.5 + 2 * np.tanh(u)),
    SMOOTH: ("x", lambda u: 0.7 * np.sin(1.5 * u)),
}
GRID = np.linspace(-1.3, 1.3, 14)
QUANTITIES = ["Index", "Linear", "Effect", "Curves", "Smooth"]


@dataclass(frozen=True)
class Scenario:
    """A formula whose curves are those of `CURVES`, and how its rows are drawn."""

    formula: str = TWO_INDICES
    binary: bool = False
    clustered: bool = False
    absorbed: bool = False

    @property
    def family(self):
        return Binomial() if self.binary else Gaussian()

    @property
    def terms(self):
        return [FIRST, MODIFIER if self.formula == MODIFIED else SECOND, SMOOTH]

    def columns(self, rng, n=ROWS):
        """Draw the columns, and standard normal noise."""
        cluster, share = np.arange(n) // CLUSTER_SIZE, 0.6 * self.clustered
        own, common = rng.normal(size=(n, 8)), rng.normal(size=(n // CLUSTER_SIZE, 10))
        common = common[cluster]
        latent = np.sqrt(1 - share**2) * own + share * common[:, :8]
        correlated = np.sqrt(0.8) * latent[:, :7] + np.sqrt(0.2) * latent[:, 7:]
        data = pd.DataFrame(correlated, columns=list("abcdxzw"))
        # A cluster's noise has a slope too, which a fixed effect does not remove.
        shock = (common[:, 8] + common[:, 9] * data["a"]) / np.hypot(1, data["a"])
        return data.assign(
            w=(data["w"] > 0) * 1,
            cluster=cluster,
            level=common[:, 0] * self.absorbed,
            noise=np.sqrt(1 - share**2) * rng.normal(size=n) + share * shock,
        )

    def mean(self, data):
        curves = sum(
            height(term, data) * (data["w"] if term == MODIFIER else 1)
            for term in self.terms
        )
        return self.family.link.inverse(
            curves + PARAMS["z"] * data["z"] + data["level"]
        )

    def fit(self, data, mean):
        y = (ndtr(data["noise"]) < mean) * 1 if self.binary else mean + data["noise"]
        formula = self.formula + " + absorb(cluster)" * self.absorbed
        clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
        model = model_of(formula, data.assign(y=y), self.family)
        return model.fit("spline", **(clusters if self.clustered else {}))


SCENARIOS = {
    "Least squares": Scenario(),
    "Logit": Scenario(binary=True),
    "Clusters": Scenario(clustered=True),
    "Fixed effects, clusters": Scenario(clustered=True, absorbed=True),
    "Modifier": Scenario(MODIFIED),
}


def height(term, data):
    argument, shape = CURVES[term]
    return shape(data.eval(argument))


def population_effect(scenario):
    data = scenario.columns(np.random.default_rng(0), 1_000_000)
    moved = data.assign(a=data["a"] + 1e-5)
    return np.mean(scenario.mean(moved) - scenario.mean(data)) / 1e-5


def intervals(rng, scenario, effect):
    data = scenario.columns(rng)
    results = scenario.fit(data, scenario.mean(data))
    # Later curves average zero. Their levels go to the first, or to the modifier.
    levels = {term: height(term, data).mean() for term in scenario.terms[1:]}
    truth = pd.Series({**PARAMS, "w": levels.get(MODIFIER)})[results.params.index]
    constant = sum(level for term, level in levels.items() if term != MODIFIER)
    levels[FIRST] = -constant - data["level"].mean()

    row, limits = {}, results.conf_int()
    for name, value in truth.items():
        kind = "Linear" if name in ("z", "w") else "Index"
        estimate = results.params[[name]], limits.loc[[name]]
        row |= against_truth(kind, *estimate, value, f"{name} ")
    found = results.get_effects(["a"])
    row |= against_truth("Effect", found.params, found.conf_int(), effect)
    whole = []
    for term in scenario.terms:
        curve = CURVES[term][1](GRID) - levels[term]
        band, wide = (
            results.get_link(GRID, simultaneous=on, term=term) for on in (False, True)
        )
        kind = "Smooth" if term == SMOOTH else "Curves"
        row |= against_truth(kind, band["link"], band[["lower", "upper"]], curve, term)
        whole.append(covers(wide[["lower", "upper"]], curve).all())
    return row | {"Simultaneous": np.mean(whole)}


def study(run):
    coverage, widths = [], []
    for name, scenario in SCENARIOS.items():
        task = partial(intervals, scenario=scenario, effect=population_effect(scenario))
        draws = run.repeat(f"Curves: {name}", task, SAMPLES)
        figures = [coverage_and_width(draws, kind) for kind in QUANTITIES]
        held = [*(hits for hits, _ in figures), draws["Simultaneous"]]
        coverage.append([name, *map(rate, held)])
        widths.append([name, *(f"{x:.2f}" if x > 0 else ABSENT for _, x in figures)])
    yield Table(
        "curves_coverage",
        "Coverage of 95% intervals with several curves, in per cent",
        ["Design", *QUANTITIES, "Simultaneous"],
        coverage,
        f"""The model is ``{TWO_INDICES}``, or in the last row ``{MODIFIED}`` with a
        binary ``w``. There are {ROWS:,} rows, and a cluster has {CLUSTER_SIZE}. The
        index's intervals invert the score test. "Effect" is the population's average
        slope in ``a``. "Curves" and "Smooth" are pointwise bands at {len(GRID)} points
        from {GRID[0]} to {GRID[-1]}, and a simultaneous band must hold a curve at all
        of them.""",
    )
    yield Table(
        "curves_width",
        "Width of those intervals, over what the estimates' errors call for",
        ["Design", *QUANTITIES],
        widths,
        """The median width is divided by 3.92 times the root mean squared error. A
        normal interval with the right standard error has one.""",
    )


def tests(rng, scenario, departure):
    """Test nulls that all hold if ``departure`` is zero, and all fail if it is one."""
    data, drawn = scenario.columns(rng), {"reps": REPS, "seed": rng}
    base = height(FIRST, data) + PARAMS["z"] * data["z"]
    second, smooth = data.eval(CURVES[SECOND][0]), height(SMOOTH, data)

    def fit(formula, null, change):
        mean = base + null + departure * change
        return replace(scenario, formula=formula).fit(data, mean)

    bends = 0.25 * smooth + 0.07 * data["z"] ** 2 + 0.1 * second**2
    straight = fit(f"{TWO_INDICES} + smooth(z)", 0.6 * second, bends)
    flat = fit(TWO_INDICES, smooth, 0.12 * second)
    constant = fit(
        MODIFIED, smooth + 0.5 * data["w"], 0.2 * data["w"] * height(MODIFIER, data)
    )
    whole = fit(TWO_INDICES, smooth + height(SECOND, data), 0.15 * data.eval("a * c"))
    pvalues = straight.curves["pvalue"]
    return {
        "A smooth is flat": pvalues[SMOOTH] <= LEVEL,
        "A smooth has no bend": pvalues["smooth(z)"] <= LEVEL,
        "``linearity_test``": rejects(straight.linearity_test(term=SECOND, **drawn)),
        "``index_test``, an index": rejects(flat.index_test(term=SECOND, **drawn)),
        "``index_test``, a modifier": rejects(
            constant.index_test(term=MODIFIER, **drawn)
        ),
        "``spec_test``": rejects(whole.spec_test(**drawn)),
        "``lack_of_fit``": whole.lack_of_fit()["pvalue"].min() <= LEVEL,
    }


def tests_study(run):
    columns = {}
    for rows, clustered in {"Independent": False, "Clusters": True}.items():
        scenario = Scenario(clustered=clustered)
        for departure, samples in enumerate([NULL_SAMPLES, POWER_SAMPLES]):
            name = f"{rows}, {'power' if departure else 'size'}"
            task = partial(tests, scenario=scenario, departure=departure)
            columns[name] = run.repeat(f"Curves: {name}", task, samples)
    names = max(map(list, columns.values()), key=len)
    yield Table(
        "curves_tests",
        "Rejections at the 5% level with several curves, in per cent",
        ["Test", *columns],
        [[name, *(rate(draws[name]) for draws in columns.values())] for name in names],
        f"""Least squares on {ROWS:,} rows, with the models of the table of coverage.
        The first two rows are the p-values in ``curves``. The next three name one
        curve with ``term=``, and resample {REPS} times, as does ``spec_test``.
        ``lack_of_fit`` rejects if any of its p-values does. Power is against a faint
        curve, bend or change in the effect, and in the last two rows against a missing
        product of two columns.""",
    )
