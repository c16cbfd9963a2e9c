"""The simulation designs of the five papers, a function for each.

A function takes the design's settings, and the name of the function is the name of
the design. In the formulas, ``u`` is the index ``theta'x`` for ``theta`` of unit
length, and ``x[0]`` is the papers' first column.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from numpy.random import Generator

from plsim._options import check_between, check_choice, check_count, check_flag
from plsim._typing import Array

Regressors: TypeAlias = Sequence[Array]
DrawRegressors: TypeAlias = Callable[[Generator, int], Regressors]


@dataclass(frozen=True, kw_only=True)
class DataProcess:
    """A model with the linear predictor ``link(theta'x) + beta'z + departure(x)``.

    The response is that predictor plus normal noise with standard deviation
    ``sd(x)``, or, if there are ``trials``, binomial with that predictor as its logit.
    Only the direction of ``theta`` matters.
    """

    n: int
    x: DrawRegressors
    theta: Sequence[float]
    link: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    z: Callable[[Generator, int, Regressors], Regressors] = lambda rng, n, x: []
    beta: Sequence[float] = ()
    departure: Callable[[Regressors], Array | float] = lambda x: 0.0
    sd: Callable[[Regressors], Array | float] = lambda x: 1.0
    trials: int | None = None


DESIGNS: dict[str, Callable[..., DataProcess]] = {}


def _design(function: Callable[..., DataProcess]) -> Callable[..., DataProcess]:
    DESIGNS[function.__name__] = function
    return function


def _uniform(d: int, low: float = 0.0, high: float = 1.0) -> DrawRegressors:
    return lambda rng, n: list(rng.uniform(low, high, (d, n)))


def _normal(d: int, mean: float = 0.0) -> DrawRegressors:
    return lambda rng, n: list(rng.normal(mean, 1.0, (d, n)))


def _bernoulli(rng: Generator, n: int, p: Array | float) -> Array:
    return (rng.random(n) < p).astype(float)


# Carroll, Fan, Gijbels and Wand (1997), section 3.1


@_design
def sine_bump() -> DataProcess:
    a, b = sqrt(3) / 2 - 1.645 / sqrt(12), sqrt(3) / 2 + 1.645 / sqrt(12)
    return DataProcess(
        n=200,
        x=_uniform(3),
        theta=[1, 1, 1],
        link=lambda u: sin(pi * (u - a) / (b - a)),
        slope=lambda u: cos(pi * (u - a) / (b - a)) * pi / (b - a),
        z=lambda rng, n, x: [np.arange(n, dtype=float) % 2],
        beta=[0.3],
        sd=lambda x: 0.1,
    )


# Xia and Härdle (2002), section 4


@_design
def mave_quadratic() -> DataProcess:
    return DataProcess(
        n=200,
        x=_uniform(2),
        theta=[1, 1],
        link=lambda u: 4 * (u - 1 / sqrt(2)) ** 2 + 4,
        slope=lambda u: 8 * (u - 1 / sqrt(2)),
        sd=lambda x: 0.2,
    )


@_design
def mave_time_series(p: int = 3) -> DataProcess:
    p = check_count("p", p, minimum=3)

    def lags(rng: Generator, n: int) -> Regressors:
        burn_in = 100  # The start decays as 0.5 ** (t / 2).
        series = [0.0, 0.0]
        for shock in rng.uniform(-1, 1, burn_in + p + n).tolist():
            series.append(0.4 * series[-1] - 0.5 * series[-2] + shock)
        return [np.array(series[-n - lag : -lag]) for lag in range(1, p + 1)]

    return DataProcess(
        n=200,
        x=lags,
        theta=[2, -1, -2] + [0] * (p - 3),  # The paper's, negated; the curve is even.
        link=lambda u: 2 * exp(-3 * u**2),
        slope=lambda u: -12 * u * exp(-3 * u**2),
        z=lambda rng, n, x: [_bernoulli(rng, n, 0.5), _bernoulli(rng, n, 0.5)],
        beta=[1, 2],
        sd=lambda x: 0.5,
    )


# Cui, Härdle and Zhu (2011), Examples 1 to 4


def _efm_theta(d: int) -> list[float]:
    return [2.0, 1.0] + [0.0] * (check_count("d", d, minimum=2) - 2)


@_design
def square_exp(d: int = 10, layout: str = "A", tau: float = 0.75) -> DataProcess:
    check_choice("layout", layout, ["A", "B"])
    tau = check_between("tau", tau, 0)

    def columns(rng: Generator, n: int) -> Regressors:
        if layout == "A":
            return list(2 * rng.beta(tau, 1, (d, n)) - 1)
        return [2 * rng.beta(tau, 1, n) - 1, *rng.choice([-0.5, 0.5], (d - 1, n))]

    return DataProcess(
        n=400,
        x=columns,
        theta=_efm_theta(d),
        link=lambda u: u**2 * exp(u),
        slope=lambda u: (2 * u + u**2) * exp(u),
        sd=lambda x: 0.1,
    )


@_design
def binary(d: int = 10, layout: str = "C") -> DataProcess:
    check_choice("layout", layout, ["C", "D"])
    theta = _efm_theta(d)

    def columns(rng: Generator, n: int) -> Regressors:
        x = rng.uniform(-2, 2, (d, n))
        if layout == "D":
            x[1] /= 2  # (x2 + 1) / 2 is Beta(1, 1), so x2 is uniform on (-1, 1).
        return list(x)

    return DataProcess(
        n=700 if d < 50 else 3000,
        x=columns,
        theta=theta,
        link=lambda u: exp(5 * u - 2) / (1 + exp(5 * u - 3)) - 1.5,
        slope=lambda u: 5 * exp(5 * u - 2) / (1 + exp(5 * u - 3)) ** 2,
        trials=1,
    )


@_design
def square(d: int = 10, unequal_variance: bool = False) -> DataProcess:
    check_flag("unequal_variance", unequal_variance)
    return DataProcess(
        n=100,
        x=_normal(d, mean=2),
        theta=_efm_theta(d),
        link=lambda u: u**2,
        slope=lambda u: 2 * u,
        sd=lambda x: exp((2 * x[0] + x[1]) / 14) if unequal_variance else 0.2,
    )


@_design
def sine(d: int = 10, a: float = pi / 2) -> DataProcess:
    a = check_between("a", a, -np.inf)
    return DataProcess(
        n=400,
        x=_normal(d, mean=2),
        theta=_efm_theta(d),
        link=lambda u: sin(a * u),
        slope=lambda u: a * cos(a * u),
        sd=lambda x: 0.2,
    )


# Wang, Xue, Zhu and Chong (2010), section 3


@_design
def two_stage(z_index: str = "parallel") -> DataProcess:
    theta = [0.75, 0.5, -0.25, -0.25, 0.25]
    directions = {"parallel": theta, "orthogonal": [0.5, 0, 0.5, 0.5, -0.5]}
    gamma = np.array(directions[check_choice("z_index", z_index, directions)])
    return DataProcess(
        n=100,
        x=_uniform(5),
        theta=theta,
        link=lambda u: (u - 0.5) ** 2,
        slope=lambda u: 2 * (u - 0.5),
        z=lambda rng, n, x: [_bernoulli(rng, n, 1 / (1 + exp(-gamma @ np.array(x))))],
        beta=[1],
        sd=lambda x: 0.2,
    )


# Xia, Li, Tong and Zhang (2004): Example 1 of the paper, Examples 2 to 7 of the comment
# by Li and Nachtsheim, and Examples 4* and 6* of the rejoinder


@_design
def gof_1(a: float = 0.0, sigma: float = 0.3) -> DataProcess:
    a, sigma = check_between("a", a, -np.inf), check_between("sigma", sigma, 0)
    return DataProcess(
        n=100,
        x=_normal(2),
        theta=[1, 1],
        link=lambda u: sqrt(2) * u + 4 * exp(-2 * u**2),
        slope=lambda u: sqrt(2) - 16 * u * exp(-2 * u**2),
        departure=lambda x: a * sqrt(x[0] ** 2 + x[1] ** 2),
        sd=lambda x: sigma,
    )


@_design
def gof_2() -> DataProcess:
    return DataProcess(
        n=100,
        x=_normal(4),
        theta=[1, -1, 0, 0],
        link=lambda u: exp(0.3 * sqrt(2) * u + 1),
        slope=lambda u: exp(0.3 * sqrt(2) * u + 1) * 0.3 * sqrt(2),
        sd=lambda x: 1.5,
    )


@_design
def gof_3() -> DataProcess:
    return replace(gof_2(), sd=lambda x: 3.0)


@_design
def gof_4(a: float = 0.0) -> DataProcess:
    a = check_between("a", a, -np.inf)
    return DataProcess(
        n=100,
        x=_normal(2),
        theta=[1, 1],
        link=lambda u: sqrt(2) * u,
        slope=lambda u: sqrt(2) + 0 * u,
        departure=lambda x: a * exp((x[0] - x[1]) / 2),
        sd=lambda x: exp((x[0] + x[1]) / 2),
    )


@_design
def gof_5() -> DataProcess:
    return DataProcess(
        n=100,
        x=_normal(4),
        theta=[1, 1, 1, 0],
        link=lambda u: exp(sqrt(3) * u / 2) - 1.5,
        slope=lambda u: exp(sqrt(3) * u / 2) * sqrt(3) / 2,
        trials=2,
    )


@_design
def gof_6() -> DataProcess:
    return replace(gof_6_star(a=0.25), sd=lambda x: exp(0.85 * (x[2] + x[3]) + 1))


@_design
def gof_6_star(a: float = 0.0) -> DataProcess:
    a = check_between("a", a, -np.inf)
    return DataProcess(
        n=100,
        x=_normal(4),
        theta=[1, 1, 0, 0],
        link=lambda u: exp(u / sqrt(2) + 1.5),
        slope=lambda u: exp(u / sqrt(2) + 1.5) / sqrt(2),
        departure=lambda x: a * (x[2] + x[3]),
        sd=lambda x: 1.0,
    )


@_design
def gof_7() -> DataProcess:
    def columns(rng: Generator, n: int) -> Regressors:
        x1 = 1 - rng.random(n)  # Never zero.
        return [x1, np.log(x1) + rng.uniform(-0.3, 0.3, n), *_normal(3)(rng, n)]

    return DataProcess(
        n=100,
        x=columns,
        theta=[1, -1, -1, 0, 0],
        link=lambda u: exp(sqrt(3) * u / 2 + 1),
        slope=lambda u: exp(sqrt(3) * u / 2 + 1) * sqrt(3) / 2,
        sd=lambda x: 1.0,
    )
