"""What a fit needs to know of its response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from plsim._likelihoods.mean import MeanFunction
from plsim._likelihoods.nuisance import Nuisance
from plsim._typing import Array, BoolArray, IntArray


@dataclass(frozen=True)
class Likelihood(ABC):
    """A response with its distribution, seen as iteratively reweighted least squares.

    The response ``y`` has a row for each row of the data. ``fixed_scale`` is set where
    the mean determines the variance, as for binary outcomes. A subclass declares the
    methods and options that it ``supports``, and all others are refused.
    """

    y: Array
    mean_function: MeanFunction = field(default_factory=MeanFunction)
    fixed_scale: float | None = None

    supports: ClassVar[frozenset[str]] = frozenset()
    # Whether the working weights are the prior weights, so that no iteration is needed.
    is_least_squares: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False  # a response of successes and failures
    default_scale: ClassVar[str | float] = "X2"
    mean_name: ClassVar[str] = "Mean"
    # Whether the nuisance parameters take the constant's place, as thresholds do.
    holds_level: ClassVar[bool] = False
    ancillary_logged: ClassVar[bool] = False  # whether their logarithms are estimated
    # Whether squared residuals are steady enough to measure the noise of a few rows.
    has_steady_residuals: ClassVar[bool] = True
    # Whether the loss has a kink, which the search smooths and the last steps restore.
    has_kink: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The distribution and its link, for messages."""

    @abstractmethod
    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        """Return the working residuals and weights. Their products are the scores."""

    @abstractmethod
    def deviance(self, predictor: Array, weights: Array) -> float:
        """Return the deviance."""

    @abstractmethod
    def first_guess(self, weights: Array) -> Array:
        """Return a linear predictor from which scoring can start."""

    def observed_information(
        self, predictor: Array, residual: Array, weights: Array
    ) -> Array | None:
        """Return the observed over the expected information, unless they are equal."""
        return None

    def residual_variances(self) -> Array | None:
        """Return each working residual's variance, if the model fixes it."""
        return None

    def nuisance(self, predictor: Array, weights: Array) -> Nuisance | None:
        """Return any other parameters, which `working` and `deviance` profile out."""
        return None

    @property
    def ancillary(self) -> tuple[str, ...]:
        """The names of the `nuisance` parameters, if they are a few `Parameters`."""
        return ()

    def why_unbounded(self, nuisance: Nuisance | None) -> str | None:
        """Say why there is no maximum and what to do, if the `nuisance` shows it."""
        return None

    def n_informative(self, counts: Array) -> float:
        """Return the number of observations that measures the sample's size."""
        return float(counts.sum())

    @property
    def is_binary(self) -> bool:
        """Whether each row holds either successes only, or failures only."""
        return False

    @property
    def biased_by_fixed_effects(self) -> bool:
        """Whether the fixed effects of small groups bias the other coefficients."""
        return True

    def ends(self) -> list[BoolArray]:
        """Mark the outcomes at the mean's lower bound, and those at any upper bound."""
        return []

    def sides(self) -> Array:
        """Return -1 or 1 at the lower or upper of the `ends`, and elsewhere zero.

        Only the ends count that it takes an infinite predictor to reach.
        """
        sides, edges = np.zeros(len(self.y)), self.mean_function.edges
        for side, rows, edge in zip((-1, 1), self.ends(), edges, strict=False):
            sides += rows * (0 if edge else side)
        return sides

    def is_separated_by(self, predictor: Array) -> bool:
        """Say whether a predictor orders the outcomes of all rows perfectly."""
        sides = self.sides()
        below, above = predictor[sides < 0], predictor[sides > 0]
        in_order = below.max(initial=-np.inf) < above.min(initial=np.inf)
        return bool(sides.all() and in_order)

    def exact_predictor(self) -> Array:
        """Return the linear predictor of rows that each have their own parameter."""
        return self.y

    def outcomes(self, weights: Array, counts: Array) -> Array:
        """Count each row's events, of each kind that a finite local fit needs."""
        return counts[:, None]

    def draw(self, predictor: Array, rng: np.random.Generator, size: int) -> Array:
        """Simulate ``size`` columns of outcomes. This needs a ``fixed_scale``."""
        raise NotImplementedError

    def count_distribution(self, mean: Array, weights: Array) -> Any:
        """Return SciPy's distribution of ``y * weights``, if that is a count."""
        return None

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Likelihood:
        """Return the likelihood of some rows, each ``repeats`` times as frequent."""
        return replace(self, y=self.y[rows])

    def require(self, option: str, cure: str) -> None:
        """Refuse a method or an option that is not supported."""
        if option not in self.supports:
            raise ValueError(f"{option} is not offered for {self.name}. {cure}")
