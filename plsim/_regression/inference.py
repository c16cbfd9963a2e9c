"""All that depends on the covariance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from plsim import _passes, exceptions
from plsim._inference.covariance import CLUSTERED, Covariance, nearest_covariance
from plsim._inference.effects_error import AbsorbedLinkError
from plsim._inference.index_rows import IndexPaths, IndexRow
from plsim._inference.link_error import LinkError
from plsim._inference.reference import Contrast, Referred
from plsim._inference.score import ScoreTests
from plsim._options import check_flag
from plsim._regression import diagnostics, identification
from plsim._regression.base import Regression
from plsim._regression.cluster_dummies import cluster_dummies
from plsim._regression.estimates import Estimates, NoTest, RowTest
from plsim._regression.first_stage import FirstStage
from plsim._regression.influential_rows import about_influential_rows
from plsim._regression.instrument_strength import (
    Stage,
    about_identification,
    about_instruments,
    stages,
)
from plsim._regression.multi_index import MultiIndexRegression
from plsim._regression.single_index import SingleIndexRegression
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
        exact = self.covariance.kind == "nonrobust" and self.regression.kind != "GPLSIM"
        return exact or self.covariance.kind == "survey"

    def df(self, use_t: bool | None = None, name: str = "use_t") -> float | None:
        """Return the degrees of freedom of the t distribution, if it is to be used."""
        if not (self.use_t if use_t is None else check_flag(name, use_t)):
            return None
        count = self.covariance.df_correction and self.covariance.n_independent
        return count - 1 if count else self.regression.errors.df_resid

    @property
    def influence(self) -> Array | None:
        """The rows' influence, which for "nonrobust" assumes that the model is true."""
        if self.covariance.kind == "nonrobust":
            return self.regression.model_based_influence
        return self.regression.influence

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
        effect, cov, influence = self.linearised(matrix, values)
        contrast = Contrast(effect, influence, self.regression.errors)
        return contrast.test(self.covariance, df_denom, cov)

    def linearised(self, matrix: Array, values: Array) -> tuple[Array, Array, Array]:
        """Return ``matrix @ params - values``, its covariance and its influence."""
        assert self.influence is not None
        influence = self.influence @ (matrix @ self.regression.derivative).T
        return matrix @ self.regression.values - values, self.cov_of(matrix), influence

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
        if self.covariance.kind in CLUSTERED and self.influence is not None:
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
        if rows is None or self.influence is None:
            return None
        return _passes.gram(self.influence, rows / self.regression.errors.weights)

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
        if self.influence is None:
            return np.full((regression.derivative.shape[1],) * 2, np.nan)
        matrix = self.covariance(self.influence, regression.errors)
        if self._separated_cov is not None:
            nonrobust = self.covariance.kind == "nonrobust"  # which has it already
            matrix += self._separated_cov * (1 - regression.errors.scale * nonrobust)
        return (matrix + matrix.T) / 2


MultiIndexInference = Inference[MultiIndexRegression]


class SingleIndexInference(Inference[SingleIndexRegression]):
    """Inference that reaches the index and the link."""

    @cached_property
    def link_error(self) -> LinkError:
        """The sampling error of the link."""
        regression = self.regression
        regression.fitted.require_influence()
        assert self.influence is not None
        kind = LinkError if regression.fitted.effects is None else AbsorbedLinkError
        return kind(
            regression.fitted,
            self.influence,
            self.covariance,
            regression.errors,
            regression.by_rule,
        )

    @cached_property
    def score_tests(self) -> ScoreTests:
        """The score tests of any restriction."""
        regression = self.regression
        known_scale = not isinstance(regression.scale_option, str)
        return ScoreTests(
            regression.fitted,
            self.covariance,
            regression.errors,
            known_scale,
            self.df(),
        )

    @cached_property
    def index_rows(self) -> dict[int, IndexRow]:
        """The score tests and limits of the index's free coefficients."""
        regression = self.regression
        if self.influence is None:
            return {}
        paths = IndexPaths(self.score_tests, self.free_cov, self.influence)
        free = regression.derivative[: regression.design.n_index].any(axis=1)
        return {
            j: IndexRow(paths, j, regression.values[j])
            for j in np.flatnonzero(free).tolist()
        }

    @property
    def _own_tests(self) -> dict[int, RowTest]:
        return dict(self.index_rows)

    def table_warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield what the tests of the index's rows have found."""
        unidentified = exceptions.FlatLinkWarning, exceptions.RivalOptimumWarning
        better = [row.score.better for row in self.index_rows.values()]
        theta = next((each for each in better if each is not None), None)
        if theta is not None and not any(
            isinstance(w, unidentified) for w in self.warnings()
        ):
            yield identification.lost_optimum(self.regression.fitted, theta)

    def linearised(self, matrix: Array, values: Array) -> tuple[Array, Array, Array]:
        """Keep the normalisation out of the rows that have no scale, as ``x2 = 0``.

        They are rows for the slopes of the mean, which are ``theta`` times the size of
        the link. So with a straight link the test is that of OLS or the GLM.
        """
        regression, p = self.regression, self.regression.design.n_index
        scale_free = ~matrix[:, p:].any(axis=1) & (values == 0)
        if not scale_free.any():
            return super().linearised(matrix, values)
        assert self.influence is not None
        fitted, effect = regression.fitted, matrix @ regression.values - values
        gradient = matrix @ regression.derivative
        rows = matrix[scale_free, :p] @ fitted.coordinates.coefficient_map
        gradient[scale_free, : rows.shape[1]] = rows / fitted.index_scale
        influence = self.influence @ gradient.T
        influence += np.outer(self._size_influence, effect * scale_free)
        cov = self.covariance(influence, regression.errors)
        if self._separated_cov is not None:
            cov += gradient @ self._separated_cov @ gradient.T
        return effect, cov, influence

    @cached_property
    def _size_influence(self) -> Array:
        """The rows' influence on the logarithm of the link's size."""
        assert self.influence is not None
        return self.regression.fitted.size_influence(self.influence)

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from super().warnings()
        yield from self._bandwidth_warnings
        yield from self._index_warnings
        yield from self._instrument_warnings

    @cached_property
    def _instrument_warnings(self) -> list[exceptions.PlsimWarning]:
        regression = self.regression
        if not isinstance(first := regression.design.first_stage, FirstStage):
            return []
        found = list(about_instruments(first, self.first_stages))
        if regression.influence is not None:
            found += about_identification(
                first, regression.fitted, self.covariance, regression.errors
            )
        return found

    @cached_property
    def first_stages(self) -> list[Stage]:
        """The first stages, with their errors and tests."""
        first, problem = (
            self.regression.design.first_stage,
            self.regression.fitted.problem,
        )
        if not isinstance(first, FirstStage):
            return []
        return stages(first, self.covariance, problem.counts, problem.n_absorbed)

    @cached_property
    def _index_warnings(self) -> list[exceptions.PlsimWarning]:
        regression = self.regression
        if regression.influence is None:
            return []
        design, fitted, cov = regression.design, regression.fitted, self.free_cov
        return [
            *about_influential_rows(design, fitted, cov),
            *identification.about_index(
                design, fitted, self.covariance, regression.errors, cov
            ),
        ]

    @cached_property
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
