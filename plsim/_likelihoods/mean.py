"""The map from a linear predictor to a mean."""

from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families

from plsim._typing import Array, BoolArray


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
        span = self.high - self.low
        far = np.array([self.low - span, self.high + span])
        return self.family is not None and bool(self.impossible(far).any())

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
            both = link.inverse_deriv(predictor), link.inverse_deriv2(predictor)
        # At extreme predictors the link's formulas overflow, so use their limits.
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
        # Outside the safe range, a valid mean lies between the clipped one and a bound.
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
        low, high = self.low, self.high
        inside = predictor.size and low <= predictor.min() <= predictor.max() <= high
        return predictor if inside else np.clip(predictor, low, high)
