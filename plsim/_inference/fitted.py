"""The seam between a fit and its results.

Effects, predictions, bands, tests, plots and summaries know a fit only as a `Fitted`,
its `Uncertainty` and its `Profile`. A way to fit gets them all by implementing these.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from plsim import _passes
from plsim._curves import Constraint, constant_curve
from plsim._inference.covariance import Covariance
from plsim._inference.iterate import Solution, gauss_newton, iterate
from plsim._inference.marks import Marks
from plsim._inference.patterns import Patterns
from plsim._inference.profile import Profile
from plsim._inference.reference import Referred
from plsim._inference.scores import Errors
from plsim._inference.uncertainty import Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Options:
    """How a fit was asked for, in plain values. A bandwidth is a rule or a list."""

    method: str
    method_kwds: dict[str, Any]
    bandwidth: str | list[float]
    kernel: str
    trim: float | None
    maxiter: int
    tol: float
    scale: str | float | None = None

    @property
    def by_rule(self) -> bool:
        """Whether the data chose the smoothness."""
        return isinstance(self.bandwidth, str)


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(ABC):
    """Whitened coefficients, with the curves and any fixed ``effects``.

    ``residual``, ``weights`` and ``leverage`` are those of the estimating equations.
    ``distance`` is the next step's length in standard errors, ``rival`` another
    ``theta`` that fits as well, and ``details`` what the method chose. ``link_edf``
    counts the curves' degrees of freedom with their levels.
    """

    sample: Sample
    coordinates: Coordinates
    options: Options
    theta: Array
    beta: Array
    predictor: Array
    effects: Array | None
    residual: Array
    weights: Array
    leverage: Array
    link_edf: float
    converged: bool
    n_iter: int
    distance: float
    rival: Array | None
    details: dict[str, float]
    contradicted: tuple[Constraint, ...] = ()  # the constraints that the data reject

    def __getstate__(self) -> dict[str, Any]:
        """Leave the caches behind, when resampling sends this to a worker."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    # The curves

    @abstractmethod
    def curve_at(
        self, k: int, argument: Array, groups: IntArray | None
    ) -> tuple[Array, Array]:
        """Return the height and the slope of curve ``k``, given its own groups."""

    @abstractmethod
    def straightened(self, k: int) -> Callable[[Array, IntArray], tuple[Array, Array]]:
        """Return the best straight line along the same argument, as `curve_at` does."""

    @abstractmethod
    def curve_edf(self, k: int) -> float:
        """Return a curve's degrees of freedom. A line has one in each group."""

    @abstractmethod
    def window(self, k: int) -> float:
        """Return the whitened distance over which a curve can bend."""

    def bandwidths(self) -> tuple[Array, Array] | None:
        """Return any bandwidths by group, for the coefficients and the curve."""
        return None

    def intercepts(self, levels: Absorbed | None) -> Array | float:
        """Return what some rows' predictors hold beside the curves and the columns."""
        if levels is None or self.effects is None:
            return 0.0
        return levels.effects(self.effects)

    # The rows' scores

    @property
    def has_errors(self) -> bool:
        """Whether the estimate is unique, and so has standard errors."""
        return True

    @abstractmethod
    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return ``A`` and ``B``, which give the error of the coefficients.

        To first order it is ``A' residual``, plus a smoothing bias whose mean square
        is ``B' B``. Unless ``robust``, the model is taken to be true.
        """

    @abstractmethod
    def size_influence(self, k: int, robust: bool) -> tuple[Array, Array]:
        """Return the `influence` on a factor that multiplies curve ``k``."""

    @abstractmethod
    def inverse_curvature(self, robust: bool) -> Array:
        """Invert half the deviance's second derivative in the coefficients."""

    @abstractmethod
    def uncertainty(self, covariance: Covariance, errors: Errors) -> Uncertainty:
        """Return the error of any function of the predictor."""

    @abstractmethod
    def is_flat(self, k: int, covariance: Covariance, errors: Errors) -> bool:
        """Say whether the curve of index ``k`` cannot be told from a constant.

        The check allows for the index having been chosen to fit the same data.
        """

    def smooth_tests(
        self, covariance: Covariance, errors: Errors
    ) -> Callable[[int, bool, float | None], Referred | None]:
        """Return the test of smooth ``k``, or of its bend, given an F's freedom."""
        raise NotImplementedError

    def confounded(self) -> list[tuple[int, int]]:
        """Return the pairs of curves that cannot be told apart."""
        return []

    @property
    def binding(self) -> list[Constraint]:
        """The constraints that hold the fit back."""
        return []

    @property
    def held_flat(self) -> list[int]:
        """The indices whose shape keeps the curve flat, so that any would do."""
        return []

    def release(self) -> Array:
        """Return the first-order gains of ``theta`` and ``beta``, in two columns.

        The first is for the step to the fit without constraints. The second is for a
        step inward, whose sign tells on which side of a boundary values are allowed.
        """
        return np.zeros((len(self.theta) + len(self.beta), 2))

    @property
    def is_diverging(self) -> bool:
        """Whether the likelihood seems to have no maximum."""
        return False

    # Refits

    @property
    @abstractmethod
    def coefficient_fit(self) -> Profile:
        """The fit at which the estimating equations hold."""

    def final_fit(self) -> tuple[Profile, Array]:
        """Return the fit with the curves that are reported, and its leverage."""
        return self.coefficient_fit, self.leverage

    @abstractmethod
    def refit(self, sample: Any) -> Solution[Any]:
        """Run the method on a resample, from this estimate and with its smoothness."""

    @abstractmethod
    def without_row(self, row: int, near: bool) -> Profile:
        """Fit the other rows, from a new start unless their fit is surely ``near``."""

    @abstractmethod
    def edf_under(self, covariance: Covariance) -> tuple[float, float]:
        """Return the curves' effective degrees of freedom under two choices.

        The first is with the smoothness as it was chosen. The second is with it chosen
        again, allowing for the clusters or serial correlation of ``covariance``.
        """

    @abstractmethod
    def marks(self, final: Any, bias_correction: bool, region: Array) -> Marks:
        """Return the map from responses to the residuals of a `final_fit`."""

    @abstractmethod
    def patterns(
        self,
        curves: Sequence[int],
        flat: bool,
        blocks: IntArray | None,
        rng: np.random.Generator,
    ) -> Patterns:
        """Fit the model in which some curves are flat or straight, for a test of it."""

    # What follows from those

    @cached_property
    def profile(self) -> Solution[Profile]:
        """The profile estimate at the method's smoothness, from which tests start."""
        return iterate(self.coefficient_fit, gauss_newton, tol=1e-3, maxiter=100)

    def require_errors(self) -> None:
        """Refuse inference for a fit that has none."""
        if not self.has_errors:
            raise ValueError(
                "This fit has as many columns as rows, so it has no standard errors, "
                "tests or bands. Use fewer columns."
            )

    def argument(self, k: int) -> Array:
        """Return each row's whitened argument of a curve."""
        axis = self.coordinates.axes[k]
        return _passes.combine(
            self.sample.columns, axis.part.start, axis.direction(self.theta)
        )

    def user_argument(self, k: int) -> Array:
        """Return each row's `argument` on the user's scale."""
        return self.coordinates.axes[k].to_user(self.theta, self.argument(k))

    @cached_property
    def ranges(self) -> list[Array]:
        """For each curve, the lowest and the highest argument of each group."""
        return [
            np.array(
                [
                    [own[rows].min(), own[rows].max()]
                    for rows in term.members(self.sample.groups)
                ]
            )
            for k, term in enumerate(self.coordinates.curves)
            for own in [self.argument(k)]
        ]

    @property
    def constant_curve(self) -> int | None:
        """The curve that holds the model's constant."""
        return constant_curve(self.coordinates.curves)

    def shift(self, k: int) -> float:
        """Return what a curve gains when the linear columns are not centred."""
        return (
            float(self.coordinates.linear_zero @ self.beta)
            if k == self.constant_curve
            else 0.0
        )

    @cached_property
    def linear_means(self) -> Array:
        """The means of the whitened linear columns. Many dummies are not centred."""
        sums = _passes.column_sums(self.sample.columns, self.sample.counts)
        return sums[len(self.theta) :][: len(self.beta)] / self.sample.nobs
