"""All that depends on the covariance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from plsim import _passes, exceptions
from plsim._analysis.estimates import Estimates, NoTest, RowTest
from plsim._analysis.regression import Regression
from plsim._checks import diagnostics
from plsim._checks.cluster_dummies import cluster_dummies
from plsim._inference.covariance import (
    Clustered,
    Covariance,
    Survey,
    nearest_covariance,
)
from plsim._inference.reference import Contrast, Referred
from plsim._options import check_flag
from plsim._typing import Array, BoolArray, IntArray

R = TypeVar("R", bound=Regression)


@dataclass(frozen=True, eq=False)
class Analysis(Generic[R]):
    """A regression under one covariance. Each result is computed on first use.

    ``given_use_t`` is the user's choice, if there was one. Loaded results bring their
    ``saved_cov``, which stands for `free_cov`.
    """

    regression: R
    covariance: Covariance
    given_use_t: bool | None
    saved_cov: Array | None = None

    def __post_init__(self) -> None:
        if self.given_use_t is not None:
            check_flag("use_t", self.given_use_t)

    @property
    def use_t(self) -> bool:
        """Whether tests use the t and F distributions. The default is statsmodels'."""
        if self.given_use_t is not None:
            return bool(self.given_use_t)
        exact = not self.covariance.robust and self.regression.kind != "GPLSIM"
        return exact or isinstance(self.covariance, Survey)

    def df(self, use_t: bool | None = None, name: str = "use_t") -> float | None:
        """Return the degrees of freedom of the t distribution, if it is to be used."""
        if not (self.use_t if use_t is None else check_flag(name, use_t)):
            return None
        count = self.covariance.df_correction and self.covariance.n_independent
        return count - 1 if count else self.regression.errors.df_resid

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """The free parameters' influence and bias, under this covariance."""
        return self.regression.influence(self.covariance.robust)

    @cached_property
    def untestable(self) -> BoolArray:
        """The coefficients that have no clustered error: the clusters' own dummies."""
        marked = cluster_dummies(self.regression.design, self.covariance)
        return marked[len(marked) - len(self.regression.names) :]

    @cached_property
    def free_cov(self) -> Array:
        """The covariance of the free, whitened parameters."""
        if self.saved_cov is not None:
            return self.saved_cov
        return nearest_covariance(self._sandwich)

    @cached_property
    def cov(self) -> Array:
        """The covariance of the user's coefficients."""
        return self.cov_of(np.eye(len(self.regression.values)))

    def cov_of(self, matrix: Array) -> Array:
        """Return the covariance of ``matrix @ params``."""
        derivative = matrix @ self.regression.derivative
        return derivative @ self.free_cov @ derivative.T

    @cached_property
    def estimates(self) -> Estimates:
        """The table of coefficients."""
        regression, errors = self.regression, np.sqrt(np.abs(self.cov.diagonal()))
        errors[self._unbounded()] = np.inf
        errors[~regression.derivative.any(axis=1)] = np.nan
        own = self._own_tests | dict.fromkeys(
            np.flatnonzero(self.untestable).tolist(), NoTest()
        )
        return Estimates(
            regression.names, regression.values, errors, self.df(), own=own
        )

    @property
    def _own_tests(self) -> dict[int, RowTest]:
        return {}

    def wald_test(
        self, matrix: Array, values: Array, df_denom: float | None
    ) -> Referred:
        """Test ``matrix @ params = values``."""
        contrast, cov = self.linearised(matrix, values)
        return contrast.test(self.covariance, df_denom, cov)

    def contrast(self, effect: Array, gradient: Array) -> Contrast:
        """Describe some quantities, given their gradient in the free parameters."""
        influence, bias = self.influence
        return Contrast(
            effect, influence @ gradient.T, bias @ gradient.T, self.regression.errors
        )

    def linearised(self, matrix: Array, values: Array) -> tuple[Contrast, Array]:
        """Return ``matrix @ params - values``, and its covariance."""
        effect, gradient = (
            matrix @ self.regression.values - values,
            matrix @ self.regression.derivative,
        )
        return self.contrast(effect, gradient), self.cov_of(matrix)

    def check_restriction(self, matrix: Array, values: Array) -> None:
        """Refuse ``matrix @ params = values`` if it cannot be tested."""
        self.regression.check_restriction(matrix, values)
        self.check_clustered(matrix)

    def check_clustered(self, matrix: Array) -> None:
        """Refuse rows that involve an `untestable` coefficient."""
        if (involved := self.untestable & matrix.any(axis=0)).any():
            raise ValueError(
                f"{self.regression.names[int(involved.argmax())]} singles out one "
                "cluster, so clustering cannot estimate its error. To test it, use "
                "get_robustcov_results('HC3')."
            )

    @property
    def blocks(self) -> IntArray | None:
        """The sets of rows that must be resampled together, if any."""
        return self.covariance.blocks(len(self.regression.mean))

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from (caution.warning() for caution in self.regression.design.cautions)
        yield from self.regression.warnings()
        yield from diagnostics.about_clusters(self.covariance)
        if isinstance(self.covariance, Clustered) and self.regression.has_errors:
            weights = self.regression.errors.weights
            yield from diagnostics.about_cluster_sizes(self.covariance, weights)
        yield from self._order_warnings
        if self.covariance.can_be_negative:
            yield from diagnostics.about_sandwich(self._sandwich)

    @cached_property
    def _order_warnings(self) -> list[exceptions.PlsimWarning]:
        return list(diagnostics.about_order(self.regression.design, self.covariance))

    @cached_property
    def _separated_cov(self) -> Array | None:
        """The covariance that comes from the rows which are predicted perfectly.

        Their residuals vanish, so a sandwich takes a separated coefficient for exact.
        The family's own variance shows that it is unbounded, and adds nothing to the
        others.
        """
        rows = self.regression.separated
        if rows is None or not self.regression.has_errors:
            return None
        return _passes.gram(self.influence[0], rows / self.regression.errors.weights)

    def _unbounded(self) -> BoolArray:
        """Mark the coefficients whose variance is all due to separation."""
        derivative, separated = self.regression.derivative, self._separated_cov
        if separated is None:
            return np.zeros(len(derivative), bool)
        variances = ((derivative @ separated) * derivative).sum(axis=1)
        return np.isclose(variances, self.cov.diagonal(), rtol=1e-3, atol=0)

    @cached_property
    def _sandwich(self) -> Array:
        regression = self.regression
        if not self.regression.has_errors:
            return np.full((regression.derivative.shape[1],) * 2, np.nan)
        influence, bias = self.influence
        matrix = self.covariance(influence, regression.errors) + bias.T @ bias
        if self._separated_cov is not None:
            nonrobust = not self.covariance.robust  # which has it already
            matrix += self._separated_cov * (1 - regression.errors.scale * nonrobust)
        return (matrix + matrix.T) / 2
