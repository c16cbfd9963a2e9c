"""One model with a linear part, under the kinds of data that users bring.

The predictor is ``g(u) + 0.5 z1 + 0 z2``, where ``g(u) = sin(1.5 u) + u / 2`` and
``u = (2 x1 + x2 - x3 + 0 x4) / sqrt(6)``. The index columns are standard normal. The
dummy ``z1`` depends on ``x1``, and the continuous ``z2`` on ``x2``.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from _designs import Design
from numpy.polynomial import Polynomial
from scipy.signal import lfilter
from statsmodels.genmod import families

from plsim.datasets import Simulation

_AUTOCORRELATION = 0.6

# Curves, each with its slope.
WAVE = (lambda u: np.sin(1.5 * u) + u / 2, lambda u: 1.5 * np.cos(1.5 * u) + 0.5)
LINE = (Polynomial([0, 0.7]), Polynomial([0.7]))
FLAT = (Polynomial([0]), Polynomial([0]))
PARABOLA = (Polynomial([0, 0, 1]), Polynomial([0, 2]))
FAST_WAVE = (lambda u: np.sin(3 * u), lambda u: 3 * np.cos(3 * u))
BEND = (lambda u: u + np.cos(2 * u) / 2, lambda u: 1 - np.sin(2 * u))


# Sources of columns and noise, with a row for each observation.


def normal(rng, shape):
    return rng.standard_normal(shape)


def heavy_tailed(rng, shape):
    return rng.standard_t(3, shape)


def skewed(rng, shape):
    return rng.lognormal(size=shape) - np.exp(0.5)


@dataclass(frozen=True)
class Clustered:
    """A source with a share of its variance in each of one or two ways of clusters."""

    counts: tuple
    share: float

    def labels(self, n):
        rows, first = np.arange(n), self.counts[0]
        return [rows % first, *(rows // first % count for count in self.counts[1:])]

    def __call__(self, rng, shape):
        ways = zip(self.counts, self.labels(shape[0]), strict=True)
        shared = sum(normal(rng, (count, shape[1]))[labels] for count, labels in ways)
        own = 1 - self.share * len(self.counts)
        return np.sqrt(self.share) * shared + np.sqrt(own) * normal(rng, shape)


def autoregressive(rng, shape):
    shocks = normal(rng, shape)
    shocks[1:] *= np.sqrt(1 - _AUTOCORRELATION**2)
    return lfilter([1], [1, -_AUTOCORRELATION], shocks, axis=0)


# Responses. Each returns the family to fit, the response and its variance.


def with_deviation(deviation, rng, predictor, x, noise):
    variance = np.full(len(x), deviation**2)
    return families.Gaussian(), predictor + deviation * noise, variance


EQUAL_VARIANCE = partial(with_deviation, 0.5)


def unequal_variance(rng, predictor, x, noise):
    """The spread follows a column that matters and one that does not."""
    sd = 0.4 * np.exp(0.35 * (x[:, 0] + x[:, 3]))
    return families.Gaussian(), predictor + sd * noise, sd**2


def binary(rng, predictor, x, noise):
    p = 1 / (1 + np.exp(-predictor))
    return families.Binomial(), rng.binomial(1, p), p * (1 - p)


def overdispersed(rng, predictor, x, noise):
    """Negative binomial counts, to be fitted as if they were Poisson."""
    mean = np.exp(predictor)
    counts = rng.poisson(mean * rng.gamma(2, 1 / 2, len(mean)))
    return families.Poisson(), counts, mean + mean**2 / 2


def costs(rng, predictor, x, noise):
    """Lognormal amounts with a long tail, to be fitted as if they were Gamma."""
    mean = np.exp(predictor)
    family = families.Gamma(families.links.Log())
    return family, mean * np.exp(1.2 * noise - 0.72), mean**2 * np.expm1(1.44)


def draw(
    seed,
    n=400,
    p=4,
    curve=WAVE,
    columns=normal,
    source=normal,
    response=EQUAL_VARIANCE,
    bending=False,
):
    """Draw a sample: ``columns`` gives ``x``, and ``source`` gives ``z`` and noise.

    With ``bending``, ``z2`` follows a cosine of the index.
    """
    rng = np.random.default_rng(seed)
    x = columns(rng, (n, p))
    first, second, noise = source(rng, (n, 3)).T
    z = np.column_stack([first + x[:, 0] / 2 > 0, second + x[:, 1] / 2])
    theta = pd.Series(0.0, index=[f"x{j + 1}" for j in range(p)])
    theta.iloc[:3] = np.array([2, 1, -1]) / np.sqrt(6)
    beta = pd.Series({"z1": 0.5, "z2": 0.0})
    params = pd.concat([theta, beta])

    (link, slope), index = curve, x @ theta.to_numpy()
    if bending:
        z[:, 1] = np.cos(2 * index) + 0.3 * second
    predictor = link(index) + z @ beta.to_numpy()
    family, y, variance = response(rng, predictor, x, noise)
    data = pd.DataFrame(np.column_stack([y, x, z]), columns=["y", *params.index])
    if isinstance(source, Clustered):
        for way, labels in enumerate(source.labels(n)):
            data[f"cluster{way}"] = labels
    elif source is autoregressive:
        data["time"] = np.arange(n)
    return Simulation(
        data=data,
        formula=f"y ~ linear(z1 + z2) + index({' + '.join(theta.index)})",
        family=family,
        theta=theta,
        beta=beta,
        params=params,
        link=link,
        slope=slope,
        index_values=index,
        mean=family.link.inverse(predictor),
        variance=variance,
        trials=1,
    )


def varied(design, name=None, **settings):
    """Return a design with some of its settings changed."""
    return Design(name or design.name, partial(design.draw, **settings))


def in_clusters(name, source, **settings):
    return varied(GAUSSIAN, name, columns=source, source=source, **settings)


GAUSSIAN = Design("Gaussian", draw)
UNEQUAL = varied(GAUSSIAN, "Unequal variance", response=unequal_variance)
BINARY = varied(GAUSSIAN, "Binary", n=600, response=binary)
COUNTS = varied(GAUSSIAN, "Overdispersed counts", response=overdispersed)
CLUSTERS = in_clusters("80 clusters", Clustered((80,), 0.5))
SERIES = varied(
    GAUSSIAN, "AR(1) series", n=800, columns=autoregressive, source=autoregressive
)
UNITS = varied(
    GAUSSIAN,
    "Constant in 60 clusters",
    n=1200,
    columns=Clustered((60,), 1.0),
    source=Clustered((60,), 0.64),
)
BENDING = varied(
    GAUSSIAN,
    "Bending column",
    curve=BEND,
    bending=True,
    response=partial(with_deviation, 1.0),
)
WAVY = varied(
    GAUSSIAN,
    "sin(3u), 10 columns",
    n=200,
    p=10,
    curve=FAST_WAVE,
    response=partial(with_deviation, 0.3),
)
FEW_CLUSTERS = in_clusters("30 clusters", Clustered((30,), 0.5), n=600, p=9)
TWO_WAY = in_clusters("40 by 30 clusters", Clustered((40, 30), 0.25), n=1200)
COSTS = varied(GAUSSIAN, "Skewed costs", n=600, response=costs)
CROSS_SECTIONS = [GAUSSIAN, UNEQUAL, BINARY, COUNTS, CLUSTERS]
