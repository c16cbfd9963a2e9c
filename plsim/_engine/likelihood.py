"""A statsmodels family, seen as iteratively reweighted least squares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from statsmodels.genmod import families

from plsim import _passes
from plsim._arrays import sum_of_squares
from plsim._families import has_own_variance, is_linear
from plsim._threads import map_blocks
from plsim._typing import Array, BoolArray


@dataclass(frozen=True)
class Likelihood:
    """A family, and the range in which its linear predictor is safe to evaluate.

    ``family`` is None for least squares. ``scale`` is set where the outcomes leave
    the dispersion no freedom, as binary ones do.
    """

    family: families.Family | None = None
    low: float = -np.inf
    high: float = np.inf
    scale: float | None = None

    @classmethod
    def of(cls, family: families.Family, y: Array, weights: Array) -> Likelihood:
        """Wrap a family for a response with the given variance weights."""
        if is_linear(family):
            return cls()
        binomial = isinstance(family, families.Binomial)
        if binomial or isinstance(family.link, families.links.Logit):
            means = np.array([1e-12, 1 - 1e-12])
        else:
            means = np.array([1e-10 * np.abs(y).mean(), 1e4 * y.max()])
        low, high = np.sort(family.link(means))
        binary = binomial and np.isin(y, (0, 1)).all() and (weights == 1).all()
        return cls(family, low, high, 1.0 if binary else None)

    @property
    def bounded(self) -> bool:
        """Whether some linear predictors have no mean, as with an identity link."""
        far = np.array([self.low, self.high]) + np.array([-1, 1]) * (
            self.high - self.low
        )
        return self.family is not None and bool(self.impossible(far).any())

    @cached_property
    def _is_logit(self) -> bool:
        """Whether this is statsmodels' own binomial logit, which is compiled."""
        family = self.family
        return (
            family is not None
            and type(family) is families.Binomial
            and type(family.link) is families.links.Logit
            and not has_own_variance(family)
        )

    def mean(self, predictor: Array) -> Array:
        """Return the mean, or its limit where a linear predictor is `impossible`."""
        return predictor if self.family is None else self._mean_or_limit(predictor)[0]

    def impossible(self, predictor: Array) -> BoolArray:
        """Mark the linear predictors that give no mean within the family's range."""
        if self.family is None:
            return np.zeros(predictor.shape, bool)
        return self._mean_or_limit(predictor)[1]

    def derivatives(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Return the mean, and its first two derivatives."""
        if self.family is None:
            return predictor, np.ones_like(predictor), np.zeros_like(predictor)
        link = self.family.link
        mean, impossible = self._mean_or_limit(predictor)
        with np.errstate(all="ignore"):
            both = link.inverse_deriv(predictor), link.inverse_deriv2(predictor)
        # Far out, a link's own formulas overflow where the limit is plain.
        limit = np.where(np.isfinite(mean), 0.0, mean)
        first, second = (np.where(impossible | np.isnan(d), limit, d) for d in both)
        return mean, first, second

    def _mean_or_limit(self, predictor: Array) -> tuple[Array, BoolArray]:
        assert self.family is not None
        link, safe = self.family.link, self.safe(predictor)
        with np.errstate(all="ignore"):
            mean = link.inverse(predictor)
        if safe is predictor:
            return mean, np.zeros(predictor.shape, bool)
        # Beyond the safe range, a true mean lies between the last safe one and a limit.
        last, middle = link.inverse(safe), link.inverse((self.low + self.high) / 2)
        top = 1.0 if isinstance(self.family, families.Binomial) else np.inf
        limit = np.where(last < middle, 0.0, top)
        between = (np.minimum(last, limit) <= mean) & (mean <= np.maximum(last, limit))
        impossible = ~between & ~np.isnan(predictor)
        return np.where(impossible, limit, mean), impossible

    def safe_mean(self, predictor: Array) -> Array:
        """Return a mean at which the family's variance and deviance are finite."""
        if self.family is None:
            return predictor
        return self.family.link.inverse(self.safe(predictor))

    def safe(self, predictor: Array) -> Array:
        """Clip a linear predictor to the range in which the mean is valid."""
        if (
            predictor.size
            and self.low <= predictor.min() <= predictor.max() <= self.high
        ):
            return predictor
        return np.clip(predictor, self.low, self.high)

    def working(
        self, y: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return the working residual and working weights at a linear predictor."""
        if self.family is None:
            return y - predictor, weights
        if self._is_logit:
            return _passes.logit_working(y, predictor, weights, self.low, self.high)
        link, variance = self.family.link, self.family.variance
        residual, working_weights = np.empty(len(y)), np.empty(len(y))

        def fill(rows: slice) -> None:
            safe = self.safe(predictor[rows])
            mean, slope = link.inverse(safe), link.inverse_deriv(safe)
            residual[rows] = (y[rows] - mean) / slope
            precision = slope / variance(mean) * slope
            working_weights[rows] = precision * weights[rows]
            # An outcome that is predicted perfectly would push outwards for ever.
            own = residual[rows]
            own[
                ((safe == self.low) & (own < 0)) | ((safe == self.high) & (own > 0))
            ] = 0

        map_blocks(fill, len(y))
        return residual, working_weights

    def observed_information(self, predictor: Array, residual: Array) -> Array | None:
        """Return the observed over the expected information, unless they are equal.

        They are for a canonical link. The ratio is kept positive, to serve as a weight.
        """
        if self.family is None or self._is_logit:
            return None
        link, variance = self.family.link, self.family.variance

        def excess(point: Array) -> tuple[Array, Array]:
            mean, slope = link.inverse(point), link.inverse_deriv(point)
            by_variance = slope * variance.deriv(mean) / variance(mean)
            return link.inverse_deriv2(point) / slope, by_variance

        safe = self.safe(predictor)
        if np.allclose(*excess(safe[:: len(safe) // 8 + 1]), rtol=1e-4, atol=0):
            return None
        return np.maximum(1 - residual * np.subtract(*excess(safe)), 1e-6)

    def deviance(self, y: Array, predictor: Array, weights: Array) -> float:
        """Return the deviance."""
        if self.family is None:
            return sum_of_squares(y - predictor, weights)
        if self._is_logit:
            return _passes.logit_deviance(y, predictor, weights, self.low, self.high)
        deviance = self.family.deviance

        def part(rows: slice) -> float:
            return deviance(y[rows], self.safe_mean(predictor[rows]), weights[rows])

        # Some families take the logarithm of a zero outcome, and then discard it.
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(sum(map_blocks(part, len(y))))

    def first_guess(self, y: Array, weights: Array) -> Array:
        """Return a linear predictor from which scoring can start."""
        assert self.family is not None
        level = np.average(y, weights=weights)
        low, high = np.sort(self.safe_mean(np.array([self.low, self.high])))
        mean = np.clip((y + level) / 2, max(low, level / 2), high)
        return self.safe(self.family.link(mean))

    def outcomes(self, y: Array, weights: Array, counts: Array) -> Array:
        """Count the kinds of outcome that a window needs for a finite fit."""
        if isinstance(self.family, families.Binomial):
            successes = np.maximum(counts * (y > 0), weights * y)
            failures = np.maximum(counts * (y < 1), weights * (1 - y))
            return np.column_stack([successes, failures])
        return (counts if self.family is None else counts * (y > 0))[:, None]
