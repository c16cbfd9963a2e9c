"""Draw designs at random, and see whether intervals are neither short nor long.

Nobody chose these designs, so a method cannot have been tuned to those of a new seed.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from _designs import against_truth, coverage_and_width, model_of
from _harness import Table, main
from scipy.special import ndtr
from statsmodels.genmod import families

SAMPLES, POPULATION, CLUSTER_SIZE = 100, 200_000, 10
METHODS = {"spline": "splines", "profile": "the default method"}
QUANTITIES = ["Effect", "Dummy", "Centre", "Tail"]
# A design is picked by position in these tables, so their order is part of its seed.
RESPONSES = {
    "Gaussian": families.Gaussian(),
    "uneven": families.Gaussian(),
    "binomial": families.Binomial(),
    "Poisson": families.Poisson(),
    "gamma": families.Gamma(families.links.Log()),
}
MARGINS = {
    "normal": lambda normal: normal,
    "uniform": lambda normal: np.sqrt(12) * ndtr(normal),
    "skewed": lambda normal: np.exp(0.6 * normal.clip(max=2.6)) / 0.75,
    "zeros": lambda normal: 1.4 * (normal + 0.4).clip(min=0),
}
BENDS = {
    "ceiling": lambda u: 1.6 * np.tanh(u),
    "threshold": lambda u: 0.5 * np.logaddexp(3 * u, 0),
    "peak": lambda u: 2 * np.exp(-0.5 * (u - 0.7) ** 2),
}


@dataclass(frozen=True)
class RandomDesign:
    """One index of ``p`` correlated columns, and a dummy ``z``."""

    link: str
    response: str
    margin: str
    strength: float
    p: int
    n: int
    clustered: bool
    index_moments: tuple = ()  # the mean and standard deviation in the population

    @classmethod
    def of(cls, seed):
        """Return the design of a seed. Odd seeds have a straight curve."""
        rng = np.random.default_rng([7, seed])
        menus = [RESPONSES, MARGINS, (0.2, 0.6), (1, 2, 4, 12), (500, 1500)]
        menus = [["straight"] if seed % 2 else BENDS, *menus, (False, False, True)]
        design = cls(*(list(menu)[rng.integers(len(menu))] for menu in menus))
        moments = design.index(design.population()).agg(["mean", "std"])
        return replace(design, index_moments=tuple(moments))

    def __str__(self):
        link, size = f"{self.link} {self.strength}", f"{self.n}x{self.p}"
        parts = [self.response, self.margin, link, size] + ["clusters"] * self.clustered
        return ", ".join(parts)

    @property
    def names(self):
        return [f"x{j}" for j in range(self.p)]

    def normals(self, rng, n, width):
        values = rng.normal(size=(n, width))
        if not self.clustered:
            return values
        common = rng.normal(size=(n // CLUSTER_SIZE, width))
        return 0.8 * values + 0.6 * common.repeat(CLUSTER_SIZE, axis=0)

    def columns(self, rng, n):
        """Draw the columns, with the factor by which uneven noise is scaled."""
        factor, dummy, own = np.hsplit(self.normals(rng, n, self.p + 2), [1, 2])
        x = MARGINS[self.margin](0.6 * factor + 0.8 * own)
        return pd.DataFrame(x, columns=self.names).assign(
            z=(dummy + factor / 2 > 0).ravel().astype(int),
            cluster=np.arange(n) // CLUSTER_SIZE,
            spread=np.exp(0.4 * own[:, 0]),
        )

    def population(self):
        return self.columns(np.random.default_rng(0), POPULATION)

    def index(self, data):
        return sum(
            data[x] * t for x, t in zip(self.names, (1, 0.7, -0.5), strict=False)
        )

    def mean(self, data):
        centre, scale = self.index_moments
        u = (self.index(data) - centre) / scale
        curve = self.strength * (BENDS[self.link](u) if self.link in BENDS else u)
        curve *= 2 if self.response == "binomial" else 1
        predictor = (curve + 0.3 * data["z"] - 0.5).to_numpy()
        return RESPONSES[self.response].link.inverse(predictor)

    def draw(self, rng):
        data = self.columns(rng, self.n)
        mean, noise = self.mean(data), self.normals(rng, self.n, 1).ravel()
        if self.response in ("Poisson", "gamma"):
            y = mean * np.exp(0.7 * noise - 0.7**2 / 2)
            y = rng.poisson(y) if self.response == "Poisson" else y
        elif self.response == "binomial":
            y = (ndtr(noise) < mean).astype(int)
        else:
            y = mean + noise * (data["spread"] if self.response == "uneven" else 1)
        return data.assign(y=y)


def quantities(mean, rows, points):
    """Return the `QUANTITIES` of a mean function."""

    def average(**changes):
        return np.mean(mean(rows.assign(**changes)))

    slope = (average(x0=rows["x0"] + 1e-4) - average()) / 1e-4
    return np.array([slope, average(z=1) - average(z=0), *mean(points)])


def one_sample(rng, design, method, points, truth):
    data, family = design.draw(rng), RESPONSES[design.response]
    columns = " + ".join(design.names)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    model = model_of(f"y ~ z + index({columns})", data, family)
    results = model.fit(method, **(clusters if design.clustered else {}))
    effects, means = results.get_effects(["x0", "z"]), results.get_prediction(points)
    estimates = np.concatenate([effects.params, means.predicted_mean])
    limits = np.vstack([effects.conf_int(), means.conf_int()])

    glm = smf.glm(f"y ~ z + {columns}", data, family=family).fit()
    glm_errors = quantities(glm.predict, data, points) - truth
    row = {
        "Fit": np.mean((results.fittedvalues - design.mean(data)) ** 2),
        "GLM Fit": np.mean((glm.mu - design.mean(data)) ** 2),
    }
    for j, name in enumerate(QUANTITIES):
        row |= against_truth(name, estimates[[j]], limits[[j]], truth[j])
        row[name] = (estimates[j] - truth[j]) ** 2
        row[f"GLM {name}"] = glm_errors[j] ** 2
    return row


def measure(run, seed, method):
    design = RandomDesign.of(seed)
    everyone = design.population()
    points = pd.DataFrame({"x0": everyone["x0"].quantile([0.5, 0.97]).to_numpy()})
    points = points.assign(z=0, **everyone[design.names[1:]].median())
    truth = quantities(design.mean, everyone, points)
    task = partial(one_sample, design=design, method=method, points=points, truth=truth)
    draws = run.repeat(f"Design {seed}", task, SAMPLES)
    figures = {}
    for name in QUANTITIES:
        hits, width = coverage_and_width(draws, name)
        figures |= {("Covers", name): hits.mean(), ("Width", name): width}
    for name in [*QUANTITIES, "Fit"]:
        squared = draws[name].mean() / draws[f"GLM {name}"].mean()
        figures["Error", name] = np.sqrt(squared)
    return pd.Series(figures, name=f"{seed}: {design}")


def rows_with_summary(figures, straight):
    summary = {
        "Mean": figures.mean(),
        "Mean, straight curves": figures[straight].mean(),
        "Mean, bent curves": figures[~straight].mean(),
        "Lowest": figures.min(),
        "Highest": figures.max(),
    }
    rows = [*figures.iterrows(), *summary.items()]
    return [[label, *(f"{value:.3f}" for value in row)] for label, row in rows]


def study(run, method, designs, first_seed):
    seeds = np.arange(first_seed, first_seed + designs)
    figures = pd.DataFrame([measure(run, seed, method) for seed in seeds])
    straight, intervals = seeds % 2 == 1, figures[["Covers", "Width"]]
    yield Table(
        f"calibration_{method}",
        f"Coverage and width of 95% intervals in random designs, by {METHODS[method]}",
        ["Design", *(f"{part}: {name.lower()}" for part, name in intervals)],
        rows_with_summary(intervals, straight),
        """A design is named by its seed, response, columns, curve and strength, and
        rows by index columns. "Effect" is the average slope in the first column, and
        "dummy" the average effect of a linear dummy. "Centre" is the mean at the
        columns' medians, and "tail" moves the first to its 97th percentile. A width is
        the median, over 3.92 times the estimate's root mean squared error.""",
        with_errors=False,
    )
    yield Table(
        f"calibration_{method}_error",
        f"Root mean squared error over the GLM's, by {METHODS[method]}",
        ["Design", *figures["Error"]],
        rows_with_summary(figures["Error"], straight),
        'The samples are those of the table above. "Fit" is for all the fitted means.',
    )


if __name__ == "__main__":
    main(
        {method: partial(study, method=method) for method in METHODS},
        __doc__,
        designs={"type": int, "default": 24, "help": "the number of designs"},
        first_seed={"type": int, "default": 0, "help": "the first design's seed"},
    )
