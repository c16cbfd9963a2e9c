"""All that depends on the covariance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from plsim import exceptions
from plsim._analysis.curves import CurveRegression
from plsim._analysis.estimates import Estimates, NoTest, RowTest
from plsim._analysis.regression import Regression
from plsim._arrays import column_blocks, equilibrated
from plsim._checks import diagnostics, few_clusters
from plsim._inference.covariance import (
    Covariance,
    Survey,
    nearest_covariance,
)
from plsim._inference.reference import Contrast, Referred
from plsim._inference.small_sample import Clusters, RowReference
from plsim._options import check_flag
from plsim._setup.cov_options import make_covariance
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

    @cached_property
    def clusters(self) -> Clusters:
        """The clusters of Wald's tests. A given ``use_t`` turns correction off."""
        covariance = self.covariance
        if self.given_use_t is not None:
            covariance = replace(covariance, df_correction=False)
        return Clusters(covariance, self.regression.errors)

    @property
    def is_corrected(self) -> bool:
        """Whether Wald's tests take the reference for few clusters."""
        return self.given_use_t is None and self.covariance.is_corrected

    @property
    def use_t(self) -> bool:
        """Whether tests use the t and F distributions."""
        if self.given_use_t is not None:
            return bool(self.given_use_t)
        exact = not self.covariance.robust and self.regression.is_gaussian
        return exact or self.is_corrected or isinstance(self.covariance, Survey)

    def df(self, use_t: bool | None = None, name: str = "use_t") -> float | None:
        """Return the degrees of freedom of the t distribution, if it is to be used."""
        if not (self.use_t if use_t is None else check_flag(name, use_t)):
            return None
        count = self.covariance.df_correction and self.covariance.n_independent
        if count and self.is_corrected and use_t is None:
            return max((count - 1) * self.covariance.df_share, 1.0)
        return count - 1 if count else self.regression.errors.df_resid

    def covariance_of(self, cov_type: Any, keywords: Mapping[str, Any]) -> Covariance:
        """Return another covariance of the same fit."""
        return make_covariance(self.regression.design, cov_type, keywords)

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """The free parameters' influence and bias, under this covariance."""
        return self.regression.influence(self.covariance.robust)

    @property
    def untestable(self) -> BoolArray:
        """The coefficients that rest on one cluster, which hides their error."""
        return self._resting.lone

    @cached_property
    def _resting(self) -> few_clusters.Resting:
        design, names = self.regression.design, self.regression.names
        return few_clusters.resting(design, self.clusters, self._blocks, names)

    def _blocks(self, chosen: IntArray) -> Iterator[Contrast]:
        """Describe some coefficients, a few at a time, before any normalisation."""
        regression, gradient = self.regression, self._unnormalised
        if len(chosen) and regression.has_errors:
            for block in column_blocks(len(regression.mean), len(chosen)):
                own = chosen[block]
                yield self.contrast(regression.values[own], gradient[own])

    @property
    def _unnormalised(self) -> Array:
        """The coefficients' derivative, with none passing its error to the others."""
        return self.regression.derivative

    @cached_property
    def free_cov(self) -> Array:
        """The covariance of the free, whitened parameters."""
        if self.saved_cov is not None:
            return self.saved_cov
        return nearest_covariance(self._sandwich)

    @cached_property
    def cov(self) -> Array:
        """The covariance of the user's coefficients."""
        cov = self.cov_of(np.eye(len(self.regression.values)))
        unbounded = np.flatnonzero(self._unbounded())
        cov[unbounded, unbounded] = np.inf
        return cov

    def cov_of(self, matrix: Array) -> Array:
        """Return the covariance of ``matrix @ params``."""
        derivative = matrix @ self.regression.derivative
        return derivative @ self.free_cov @ derivative.T

    @cached_property
    def standard_errors(self) -> Array:
        """The standard errors of the coefficients."""
        errors = np.sqrt(np.abs(self.cov.diagonal()))
        errors[~self.regression.derivative.any(axis=1) & ~self._unbounded()] = np.nan
        return errors

    @cached_property
    def estimates(self) -> Estimates:
        """The table of coefficients."""
        regression, errors = self.regression, self.standard_errors
        own = self._own_tests | dict.fromkeys(
            np.flatnonzero(self.untestable | self._unbounded()).tolist(), NoTest()
        )
        table = Estimates(
            regression.names,
            regression.values,
            errors,
            self.df(),
            own=own,
            shift=regression.shift,
        )
        tested = np.setdiff1d(np.flatnonzero(np.isfinite(errors)), list(own))
        if not (self.is_corrected and len(tested)):
            return table
        rows = RowReference.joined(
            [x.corrected(self.clusters, False).rows() for x in self._blocks(tested)]
        )
        both = np.full((2, len(rows.dfs), len(errors)), self.df())
        both[:, :, tested] = rows.errors, rows.dfs
        return replace(table, reference=RowReference(*both))

    @property
    def _own_tests(self) -> dict[int, RowTest]:
        return {}

    def wald_test(
        self, matrix: Array, values: Array, df_denom: float | None
    ) -> Referred:
        """Test ``matrix @ params = values``."""
        contrast, cov = self.linearised(matrix, values)
        self.check_lone(contrast)
        return contrast.test(self.clusters.covariance, df_denom, cov, self.clusters)

    def contrast(self, effect: Array, gradient: Array) -> Contrast:
        """Describe some quantities, given their gradient in the free parameters.

        No residual shows what separation adds to the variance, so it counts as bias.
        """
        influence, bias = self.influence
        if self._separated_cov is not None:
            correlation, scales = equilibrated(self._separated_cov)
            values, vectors = np.linalg.eigh(correlation)
            bias = np.vstack([bias, (vectors * np.sqrt(np.abs(values))).T * scales])
        return Contrast(
            effect, influence @ gradient.T, bias @ gradient.T, self.regression.errors
        )

    def linearised(self, matrix: Array, values: Array) -> tuple[Contrast, Array]:
        """Return ``matrix @ params - values``, and its covariance."""
        effect = matrix @ self.regression.centres - values
        gradient = matrix @ self.regression.derivative
        return self.contrast(effect, gradient), self.cov_of(matrix)

    def check_restriction(self, matrix: Array, values: Array) -> None:
        """Refuse ``matrix @ params = values`` if it cannot be tested."""
        self.regression.check_restriction(matrix, values)
        self.check_clustered(matrix)

    def check_clustered(self, matrix: Array) -> None:
        """Refuse rows that involve an `untestable` coefficient."""
        if (involved := self.untestable & matrix.any(axis=0)).any():
            name = self.regression.names[int(involved.argmax())]
            raise few_clusters.refusal(name, self.covariance)

    def check_lone(self, contrast: Contrast) -> None:
        """Refuse a combination that rests on one cluster, though no part of it does."""
        if self.covariance.clusterings and self.clusters.lone(contrast.influence).any():
            raise few_clusters.refusal("The restriction", self.covariance)

    @property
    def blocks(self) -> IntArray | None:
        """The sets of rows that must be resampled together, if any."""
        return self.covariance.blocks(len(self.regression.mean))

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from (caution.warning() for caution in self.regression.design.cautions)
        yield from self.regression.warnings()
        yield from few_clusters.about_clusters(self.clusters)
        yield from few_clusters.about_treated(self._resting, self.clusters)
        yield from self._order_warnings
        if self.covariance.can_be_negative:
            yield from diagnostics.about_sandwich(self._sandwich)

    @cached_property
    def _order_warnings(self) -> list[exceptions.PlsimWarning]:
        return list(diagnostics.about_order(self.regression.design, self.covariance))

    @cached_property
    def _separated_cov(self) -> Array | None:
        """A variance in the directions that separation leaves open, and in no other.

        It stands for infinity, but is small enough to spare the others from rounding.
        """
        if not isinstance(regression := self.regression, CurveRegression):
            return None
        if regression.separation is None or not regression.has_errors:
            return None
        own = regression.separation.directions[: regression.derivative.shape[1]]
        return 1e6 * own @ own.T

    def _unbounded(self) -> BoolArray:
        """Mark the coefficients whose error is infinite."""
        if isinstance(regression := self.regression, CurveRegression):
            return regression.unidentified
        return np.zeros(len(regression.names), bool)

    @cached_property
    def _sandwich(self) -> Array:
        regression = self.regression
        if not self.regression.has_errors:
            return np.full((regression.derivative.shape[1],) * 2, np.nan)
        influence, bias = self.influence
        matrix = self.covariance(influence, regression.errors) + bias.T @ bias
        if self._separated_cov is not None:
            matrix += self._separated_cov
        return (matrix + matrix.T) / 2
