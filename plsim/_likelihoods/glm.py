"""Least squares, and statsmodels' families."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from plsim import _passes
from plsim._arrays import sum_of_squares
from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.families import has_own_variance, is_linear
from plsim._likelihoods.mean import MeanFunction
from plsim._threads import map_blocks
from plsim._typing import Array, BoolArray

_COMMON = {"profile", "mave", "efm", "backfit", "onestep", "spline"}
_COMMON |= {"absorb", "first_stage", "kind='wild'"}


class Normal(Likelihood):
    """A Gaussian response with the identity link."""

    supports = frozenset({*_COMMON, "twostage", "weights="})
    is_least_squares, biased_by_fixed_effects = True, False
    name = "a Gaussian response with the identity link"

    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        return self.y - predictor, weights

    def deviance(self, predictor: Array, weights: Array) -> float:
        return sum_of_squares(self.y - predictor, weights)

    def first_guess(self, weights: Array) -> Array:
        return self.y


class Exponential(Likelihood):
    """Any exponential family whose means are positive, with any link."""

    supports = frozenset(_COMMON)

    @classmethod
    def of(cls, family: families.Family, y: Array, weights: Array) -> Exponential:
        """Wrap a family for a response with the given variance weights."""
        means = np.array([1e-10 * np.abs(y).mean(), 1e4 * y.max()])
        if cls.takes_trials or isinstance(family.link, links.Logit):
            means = np.array([1e-12, 1 - 1e-12])
        new = cls(y, MeanFunction(family, *np.sort(family.link(means))))
        single = new.is_binary and (weights == 1).all()
        return replace(new, fixed_scale=1.0) if single else new

    @property
    def family(self) -> Any:
        """The family, as statsmodels has it."""
        return self.mean_function.family

    @property
    def name(self) -> str:
        family, link = type(self.family).__name__, type(self.family.link).__name__
        return f"the {family} family with the {link} link"

    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        y, function = self.y, self.mean_function
        residual, working_weights = np.empty(len(y)), np.empty(len(y))

        def fill(rows: slice) -> None:
            safe = function.safe(given := predictor[rows])
            mean, slope, information = self._moments(safe)
            own = np.divide(y[rows] - mean, slope, out=residual[rows])
            np.multiply(information, weights[rows], out=working_weights[rows])
            # Under separation the predictor would diverge, so stop it at its bound.
            if safe is not given:
                own[safe == np.where(own < 0, function.low, function.high)] = 0

        map_blocks(fill, len(y))
        return residual, working_weights

    def _moments(self, predictor: Array) -> tuple[Array, Array, Array | float]:
        """Return the mean, its slope, and the information of one unit of weight."""
        link = self.family.link
        mean, slope = link.inverse(predictor), link.inverse_deriv(predictor)
        return mean, slope, slope / self.family.variance(mean) * slope

    def observed_information(
        self, predictor: Array, residual: Array, weights: Array
    ) -> Array | None:
        """Return None for a canonical link. The ratio stays positive, as a weight."""
        link, variance = self.family.link, self.family.variance

        def excess(point: Array) -> tuple[Array, Array]:
            mean, slope = link.inverse(point), link.inverse_deriv(point)
            by_variance = slope * variance.deriv(mean) / variance(mean)
            return link.inverse_deriv2(point) / slope, by_variance

        safe = self.mean_function.safe(predictor)
        if np.allclose(*excess(safe[:: len(safe) // 8 + 1]), rtol=1e-4, atol=0):
            return None
        return np.maximum(1 - residual * np.subtract(*excess(safe)), 1e-6)

    def deviance(self, predictor: Array, weights: Array) -> float:
        def part(rows: slice) -> float:
            safe = self.mean_function.safe(predictor[rows])
            return self._deviance(self.y[rows], safe, weights[rows])

        # Some families take the logarithm of a zero outcome, and then discard it.
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(sum(map_blocks(part, len(self.y))))

    def _deviance(self, y: Array, predictor: Array, weights: Array) -> float:
        return self.family.deviance(y, self.family.link.inverse(predictor), weights)

    def first_guess(self, weights: Array) -> Array:
        """Return the linear predictor halfway between each outcome and their mean."""
        function, level = self.mean_function, np.average(self.y, weights=weights)
        low, high = np.sort(function.safe_mean(np.array([function.low, function.high])))
        mean = np.clip((self.y + level) / 2, max(low, level / 2), high)
        return function.safe(self.family.link(mean))

    def ends(self) -> list[BoolArray]:
        return [self.y <= 0]

    def exact_predictor(self) -> Array:
        function, sides = self.mean_function, self.sides()
        least = function.safe_mean(function.far)[0]
        exact = function.safe(self.family.link(np.maximum(self.y, least)))
        return np.where(sides == 0, exact, function.far[(sides > 0) * 1])

    def outcomes(self, weights: Array, counts: Array) -> Array:
        return (counts * (self.y > 0))[:, None]


class Poisson(Exponential):
    """Counts whose variance is their mean."""

    default_scale = 1.0

    @property
    def biased_by_fixed_effects(self) -> bool:
        return not isinstance(self.family.link, links.Log)

    def count_distribution(self, mean: Array, weights: Array) -> Any:
        return stats.poisson(weights * mean)


class LogPoisson(Poisson):
    """The same with the log link, which needs few of the general steps."""

    def _moments(self, predictor: Array) -> tuple[Array, Array, Array]:
        return (mean := np.exp(predictor)), mean, mean

    def _deviance(self, y: Array, predictor: Array, weights: Array) -> float:
        mean = np.exp(predictor)
        halves = y * np.log(y / mean + 1e-300) - (y - mean)
        return 2 * float(halves @ weights)


class LogGamma(Exponential):
    """The gamma family with the log link, whose working weights are constant."""

    def _moments(self, predictor: Array) -> tuple[Array, Array, float]:
        return (mean := np.exp(predictor)), mean, 1.0

    def _deviance(self, y: Array, predictor: Array, weights: Array) -> float:
        ratio = y / np.exp(predictor)  # floored as in statsmodels, which allows zeros
        halves = ratio - 1 - np.log(np.maximum(ratio, np.finfo(float).eps))
        return 2 * float(halves @ weights)


class NegativeBinomial(Exponential):
    """Counts with a known overdispersion."""

    default_scale = 1.0

    def count_distribution(self, mean: Array, weights: Array) -> Any:
        alpha = self.family.alpha
        return stats.nbinom(weights / alpha, 1 / (1 + alpha * mean))


class Binomial(Exponential):
    """Shares of successes, whose weights count the trials."""

    supports = frozenset({*_COMMON, "pred_table"})
    takes_trials, default_scale, mean_name = True, 1.0, "Probability"

    @property
    def is_binary(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())

    def ends(self) -> list[BoolArray]:
        return [self.y == 0, self.y == 1]

    def outcomes(self, weights: Array, counts: Array) -> Array:
        """Count the successes and the failures."""
        successes = np.maximum(counts * (self.y > 0), weights * self.y)
        failures = np.maximum(counts * (self.y < 1), weights * (1 - self.y))
        return np.column_stack([successes, failures])

    def draw(self, predictor: Array, rng: np.random.Generator, size: int) -> Array:
        mean = self.mean_function.mean(predictor)[:, None]
        return (rng.random((len(mean), size)) < mean).astype(float)

    def count_distribution(self, mean: Array, weights: Array) -> Any:
        return None if (weights % 1).any() else stats.binom(weights, mean)


class Logit(Binomial):
    """The binomial family with its canonical link, which is compiled."""

    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        low, high = self.mean_function.low, self.mean_function.high
        return _passes.logit_working(self.y, predictor, weights, low, high)

    def deviance(self, predictor: Array, weights: Array) -> float:
        low, high = self.mean_function.low, self.mean_function.high
        return _passes.logit_deviance(self.y, predictor, weights, low, high)


_QUICKER = {
    (families.Binomial, links.Logit): Logit,
    (families.Poisson, links.Log): LogPoisson,
    (families.Gamma, links.Log): LogGamma,
}


def likelihood_class(family: families.Family) -> type[Normal] | type[Exponential]:
    """Return the likelihood that stands for a family."""
    if is_linear(family):
        return Normal
    pair = type(family), type(family.link)
    if pair in _QUICKER and not has_own_variance(family):
        return _QUICKER[pair]
    kinds = Binomial, NegativeBinomial, Poisson
    own = (k for k in kinds if isinstance(family, getattr(families, k.__name__)))
    return next(own, Exponential)


def likelihood_of(family: families.Family, y: Array, weights: Array) -> Likelihood:
    """Return the likelihood of a response with the given variance weights."""
    kind = likelihood_class(family)
    return kind.of(family, y, weights) if issubclass(kind, Exponential) else kind(y)
