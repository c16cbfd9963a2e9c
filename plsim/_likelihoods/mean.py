"""The map from a linear predictor to a mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families

from plsim._typing import Array, BoolArray

# The mean's second derivative over its first. statsmodels floors a tiny mean within its
# own formula, which would tie every elasticity to the coefficient of a separated row.
_BENDS: dict[str, Callable[[Array], Array]] = {
    "log": np.ones_like,
    "logit": lambda predictor: -np.tanh(predictor / 2),
    "cloglog": lambda predictor: -np.expm1(predictor),
}


@dataclass(frozen=True)
class MeanFunction:
    """A family's inverse link, and the range in which it is safe to evaluate.

    Without a family, the mean is the linear predictor. Users' pickled predictions hold
    these fields.
    """

    family: families.Family | None = None
    low: float = -np.inf
    high: float = np.inf

    @property
    def bounded(self) -> bool:
        """Whether some linear predictors have no mean, as with an identity link."""
        return bool(self.edges.any())

    @property
    def far(self) -> Array:
        """A predictor far beyond that of the lowest safe mean, and of the highest."""
        ends = np.array([self.low, self.high])
        return (2 * ends - ends[::-1])[np.argsort(self.safe_mean(ends))]

    @property
    def edges(self) -> BoolArray:
        """Whether the lowest mean, and the highest, is at a finite predictor."""
        return self.impossible(self.far)

    @property
    def has_exponential_tail(self) -> bool:
        """Whether the slope of the log of the mean has a limit at a mean of zero."""
        return self._kind in _BENDS

    def cure(self) -> str:
        """Name a link that is not `bounded`."""
        assert self.family is not None
        link = "Logit" if isinstance(self.family, families.Binomial) else "Log"
        return (
            f"The {type(self.family.link).__name__} link allows this, and "
            f"sm.families.links.{link}() does not."
        )

    @property
    def link_name(self) -> str | None:
        """The name of any link."""
        return None if self.family is None else type(self.family.link).__name__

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
            slope, bend = link.inverse_deriv(predictor), _BENDS.get(self._kind)
            both = (
                slope,
                slope * bend(predictor) if bend else link.inverse_deriv2(predictor),
            )
        # At extreme predictors the link's formulas overflow, so use their limits.
        limit = np.where(np.isfinite(mean), 0.0, mean)
        first, second = (np.where(impossible | np.isnan(d), limit, d) for d in both)
        return mean, first, second

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return ``mean -+ margin``, taken on the link's scale to stay in range."""
        if self.family is None:
            return mean - margin, mean + margin
        link = self.family.link
        with np.errstate(all="ignore"):
            centre, margin = link(mean), margin * link.deriv(mean)
        return self.mean(centre - margin), self.mean(centre + margin)

    @property
    def _kind(self) -> str:
        return str(self.link_name).lower()

    def _inverse(self, predictor: Any) -> Array:
        assert self.family is not None
        if self._kind == "cloglog":  # statsmodels rounds a tiny risk to zero
            return -np.expm1(-np.exp(predictor))
        return self.family.link.inverse(predictor)

    def _mean_or_limit(self, predictor: Array) -> tuple[Array, BoolArray]:
        safe = self.safe(predictor)
        with np.errstate(all="ignore"):
            mean = self._inverse(predictor)
        if safe is predictor:
            return mean, np.zeros(predictor.shape, bool)
        # Outside the safe range, a valid mean lies between the clipped one and a bound.
        last, middle = self._inverse(safe), self._inverse((self.low + self.high) / 2)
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
        """Clip a predictor to where the mean is valid. One well inside is no copy."""
        low, high = self.low, self.high
        inside = predictor.size and low < predictor.min() <= predictor.max() < high
        return predictor if inside else np.clip(predictor, low, high)
