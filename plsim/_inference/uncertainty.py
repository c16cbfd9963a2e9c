"""The error of any function of the predictor, whatever the way of fitting."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, stats

from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors, Matrix, Scores
from plsim._linear.absorbed import Absorbed
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Functional:
    """Derivatives of some quantities, a row for each.

    ``by_curve`` is in the values that define the curves, one curve after another, and
    perhaps in the intercepts. ``by_coefficient`` is in the whitened coefficients, with
    the curves held fixed. Only `Uncertainty.scores` reads ``by_control``, which has for
    each control the derivatives in its fitted rows, a column for each quantity. The
    same holds for ``by_nuisance``, the derivatives in any nuisance parameters.
    """

    by_curve: Matrix
    by_coefficient: Array
    by_control: Sequence[Array] = ()
    by_nuisance: Array | None = None

    def __getitem__(self, rows: slice | IntArray) -> Functional:
        return Functional(self.by_curve[rows], self.by_coefficient[rows])

    def __sub__(self, other: Functional) -> Functional:
        return Functional(
            self.by_curve - other.by_curve, self.by_coefficient - other.by_coefficient
        )


class Heights(Protocol):
    """A curve at some rows: its height, and its exact first and second derivatives.

    ``corrected`` is the height and the rise without the smoothing bias, if that is
    known.
    """

    value: Array
    rise: Array
    corrected: tuple[Array, Array]

    def bend(self) -> Array:
        """Return the second derivative."""

    def by_curve(self, by_height: Array, by_rise: Array | None = None) -> Array:
        """Turn derivatives in each row's height and rise into those in the curve."""


class Uncertainty(ABC):
    """The joint error of the curves and the coefficients, under one covariance."""

    _covariance: Covariance
    _errors: Errors

    @property
    def clustered(self) -> bool:
        """Whether the covariance rests on the totals of clusters."""
        return bool(self._covariance.clusterings)

    @abstractmethod
    def heights(self, k: int, argument: Array, groups: IntArray | None) -> Heights:
        """Return curve ``k`` at some rows."""

    def by_intercepts(self, by_row: Array, levels: Absorbed | None) -> Array:
        """Return how a weighted sum of predictors depends on any intercepts."""
        return (
            np.zeros(0) if levels is None else levels.sums(by_row, np.ones(len(by_row)))
        )

    @abstractmethod
    def influence(self, functional: Functional) -> tuple[Array, Array]:
        """Return the influence and bias of a few quantities, as a `Fitted` does."""

    def scores(
        self, functional: Functional, sampling: Array | None
    ) -> tuple[Scores, Array]:
        """Return the scores of a few quantities, and their bias."""
        influence, bias = self.influence(functional)
        others = functional.by_control, functional.by_nuisance
        return Scores(influence, self._errors, sampling, *others), bias

    def covariance(self, functional: Functional, sampling: Array | None) -> Array:
        """Return the covariance of a few quantities, with any `Scores.sampling`."""
        scores, bias = self.scores(functional, sampling)
        return self._covariance.middle(scores) + bias.T @ bias

    def release(self, functional: Functional) -> Array | None:
        """Return what some quantities gain by the two steps of `Fitted.release`."""
        return None

    @abstractmethod
    def of_rows(
        self,
        exog: Array,
        parts: Array,
        groups: IntArray | None,
        levels: Absorbed | None,
    ) -> Array:
        """Return the error of each row's predictor, given the curves' arguments."""

    @abstractmethod
    def reading(self, k: int, argument: Array, groups: IntArray) -> Matrix:
        """Return the `Functional.by_curve` of a curve's height at some points."""

    def of_nuisance(self, by_nuisance: Array) -> Functional:
        """Describe some quantities that depend on the nuisance parameters alone."""
        raise NotImplementedError

    def with_predictors(
        self, by_nuisance: Array, exog: Array, groups: IntArray | None
    ) -> tuple[Array, Array]:
        """Return the covariance of such quantities, and that with some predictors."""
        raise NotImplementedError

    @abstractmethod
    def paired(self, left: Functional, right: Functional) -> Array:
        """Return the covariance of each quantity with its like on the right."""

    def of_curve(self, points: Functional, argument: Array, groups: IntArray) -> Array:
        """Return the error of a curve's heights."""
        return self.root(self.paired(points, points))

    def of_gaps(
        self, gaps: Functional, argument: Array, groups: tuple[int, int]
    ) -> Array:
        """Return the error of the differences between the curves of two groups."""
        return self.root(self.paired(gaps, gaps))

    def root(self, variance: Array) -> Array:
        """Return standard errors, which are missing where a variance is negative."""
        # Where variances are sums of squares, only rounding takes one below zero.
        if_negative = np.nan if self._covariance.can_be_negative else 0.0
        return np.sqrt(np.where(variance < 0, if_negative, variance))

    def arc_length(self, functional: Functional) -> float:
        """Return the summed angles between successive standardised quantities."""
        if len(functional.by_coefficient) < 2:
            return 0.0
        error = self.root(self.paired(functional, functional)) + 1e-300
        both = self.paired(functional[:-1], functional[1:])
        correlation = np.nan_to_num(np.abs(both) / error[:-1] / error[1:])
        return float(np.arccos(np.minimum(correlation, 1)).sum())


def simultaneous_level(alpha: float, arc_length: float, n_points: int) -> float:
    """Return the pointwise level at which a whole band misses with chance ``alpha``.

    This is Hotelling's tube formula, or Bonferroni's bound where that is better.
    """

    def excess(critical: float) -> float:
        crossings = arc_length / np.pi * np.exp(-(critical**2) / 2)
        return 2 * stats.norm.sf(critical) + crossings - alpha

    return max(2 * stats.norm.sf(optimize.brentq(excess, 0, 40)), alpha / n_points)
