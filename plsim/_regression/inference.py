"""All that depends on the covariance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from plsim import exceptions
from plsim._inference.covariance import Covariance, nearest_covariance
from plsim._inference.link_error import LinkError
from plsim._options import check_flag
from plsim._regression import diagnostics
from plsim._regression.base import Regression
from plsim._regression.estimates import Estimates
from plsim._regression.multi_index import MultiIndexRegression
from plsim._regression.single_index import SingleIndexRegression
from plsim._threads import one_thread
from plsim._typing import Array, BoolArray, IntArray

R = TypeVar("R", bound=Regression)


@dataclass(frozen=True, eq=False)
class Inference(Generic[R]):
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
        return self.covariance.kind == "nonrobust" and self.regression.kind != "GPLSIM"

    def df(self, use_t: bool | None = None, name: str = "use_t") -> float | None:
        """Return the degrees of freedom of the t distribution, if it is to be used."""
        if not (self.use_t if use_t is None else check_flag(name, use_t)):
            return None
        clusters = self.covariance.n_groups
        return min(clusters) - 1 if clusters else self.regression.errors.df_resid

    @cached_property
    @one_thread()
    def free_cov(self) -> Array:
        """The covariance of the free, whitened parameters."""
        if self.saved_cov is not None:
            return self.saved_cov
        return nearest_covariance(self._sandwich)

    @cached_property
    def cov(self) -> Array:
        """The covariance of the user's coefficients."""
        return self.cov_of(np.eye(len(self.regression.values)))

    @one_thread()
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
        return Estimates(regression.names, regression.values, errors, self.df())

    @property
    def blocks(self) -> IntArray | None:
        """The sets of rows that must be resampled together, if any."""
        return self.covariance.blocks(len(self.regression.mean))

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from self.regression.warnings()
        yield from diagnostics.about_clusters(self.covariance)
        if self.covariance.can_be_negative:
            yield from diagnostics.about_sandwich(self._sandwich)

    def _unbounded(self) -> BoolArray:
        """Mark the coefficients whose variance is all due to separation."""
        derivative, separated = (
            self.regression.derivative,
            self.regression.separated_cov,
        )
        if separated is None:
            return np.zeros(len(derivative), bool)
        variances = ((derivative @ separated) * derivative).sum(axis=1)
        return np.isclose(variances, self.cov.diagonal(), rtol=1e-3, atol=0)

    @cached_property
    @one_thread()
    def _sandwich(self) -> Array:
        regression = self.regression
        if regression.influence is None:
            return np.full((regression.derivative.shape[1],) * 2, np.nan)
        matrix = self.covariance(regression.influence, regression.errors)
        if regression.separated_cov is not None:
            nonrobust = self.covariance.kind == "nonrobust"  # which has it already
            matrix += regression.separated_cov * (
                1 - regression.errors.scale * nonrobust
            )
        return (matrix + matrix.T) / 2


MultiIndexInference = Inference[MultiIndexRegression]


class SingleIndexInference(Inference[SingleIndexRegression]):
    """Inference that reaches the index and the link."""

    @cached_property
    def link_error(self) -> LinkError:
        """The sampling error of the link."""
        regression = self.regression
        return LinkError(
            regression.fitted, self.covariance, regression.errors, regression.by_rule
        )

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from super().warnings()
        yield from self._bandwidth_warnings
        regression = self.regression
        unidentified = exceptions.FlatLinkWarning, exceptions.WideDesignWarning
        if not any(isinstance(found, unidentified) for found in regression.warnings()):
            yield from diagnostics.about_normalization(
                regression.design, regression.fitted, self.free_cov
            )

    @cached_property
    @one_thread()
    def _bandwidth_warnings(self) -> list[exceptions.PlsimWarning]:
        regression, covariance = self.regression, self.covariance
        replaced = covariance is not regression.fit_covariance
        if (
            replaced
            and regression.by_rule
            and covariance.of_sums
            and regression.influence is not None
        ):
            return list(diagnostics.about_bandwidth(regression.fitted, covariance))
        return []
