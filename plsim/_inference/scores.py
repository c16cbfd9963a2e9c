"""Each row's share in the error of some quantities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import sparse

from plsim import _passes
from plsim._arrays import cross, sum_of_squares
from plsim._inference.cluster_leverage import HatMatrix
from plsim._likelihoods.nuisance import Nuisance
from plsim._linear.absorbed import Absorbed
from plsim._linear.controls import FirstStageError
from plsim._typing import Array, IntArray

Matrix = Any  # an array, or a SciPy sparse array
# A row with more leverage than this all but decides a coefficient.
HIGH_LEVERAGE = 0.8


@dataclass(frozen=True)
class Errors:
    """Working residuals, with what is needed to judge their variance.

    ``regressors`` returns columns that span the fit beside any ``absorbed`` effects,
    for the leverage of clusters. ``variances`` are those of single observations, if
    they are known, as a quantile's are.
    """

    residual: Array
    weights: Array
    counts: Array
    leverage: Array
    scale: float
    df_resid: float
    regressors: Callable[[], Array] | None = None
    first_stage: FirstStageError | None = None
    absorbed: Absorbed | None = None
    nuisance: Nuisance | None = None
    variances: Array | None = None

    @cached_property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.counts.sum())

    @property
    def leverage_complement(self) -> Array:
        """One less the leverage of each single observation."""
        spare = self.leverage / self.counts
        return np.clip(np.subtract(1, spare, out=spare), 1e-8, 1.0, out=spare)

    def enlarged(self, labels: IntArray, power: float) -> Array:
        """Return the residuals, enlarged for a power of their clusters' leverage."""
        # Columns net of a scale or of thresholds are not orthogonal to the residuals.
        project = self.nuisance is None or self.nuisance.is_orthogonal
        return self._hat.enlarged(self.residual, labels, power, project)

    @cached_property
    def _hat(self) -> HatMatrix:
        assert self.regressors is not None
        columns, weights = self.regressors(), self.weights
        if self.nuisance is not None:
            net = columns - self.nuisance.taken(columns) / (weights[:, None] + 1e-300)
            kept = weights @ net**2 > 1e-16 * (weights @ columns**2)
            columns = np.where(kept, net, columns)  # they may hold the constant
        return HatMatrix(columns, weights, self.absorbed)


@dataclass(frozen=True)
class Scores:
    """Quantities whose error is ``influence.T @ residual``. It may be sparse.

    ``sampling`` is a further term in each row. An average over the rows has one, since
    other rows would have given another average, even with the true model. With it, or
    with a first stage or nuisance parameters, the influence must be dense.
    ``by_control`` and ``by_nuisance`` are as in a `Functional`.
    """

    influence: Matrix
    errors: Errors
    sampling: Array | None = None
    by_control: Sequence[Array] = ()
    by_nuisance: Array | None = None

    def rows(self, residual: Array) -> Matrix:
        """Return each row's score, at the given residuals."""
        if sparse.issparse(self.influence):
            return self.influence.multiply(residual[:, None]).tocsr()
        rows = self.influence * residual[:, None]
        if self._further is not None:
            rows += self._further
        if self._moves_nuisance(residual):
            rows += self._of_adapting * (residual - self.errors.residual)[:, None]
        return rows

    def squares(self, residual: Array) -> Matrix:
        """Return the sum of the outer products of independent observations."""
        if self._further is None:
            return gram(self.influence, residual**2 / self.errors.counts)
        return gram(self.rows(residual), 1 / self.errors.counts)

    def totals(self, labels: IntArray, residual: Array | None = None) -> Matrix:
        """Return each cluster's sum, perhaps with residuals that are `enlarged`."""
        residual = self.errors.residual if residual is None else residual
        if self._moves_nuisance(residual):
            return cluster_totals(self.rows(residual), np.ones(len(labels)), labels)
        totals = cluster_totals(self.influence, residual, labels)
        if self._further is None:
            return totals
        return totals + cluster_totals(self._further, np.ones(len(labels)), labels)

    def model_based(self, variances: Array) -> Matrix:
        """Return the covariance if the rows' residuals have the given variances."""
        errors = self.errors
        matrix = gram(self.influence, variances)
        if self.sampling is not None:
            matrix += gram(self.sampling, 1 / errors.counts)
        if (nuisance := errors.nuisance) is not None:
            matrix -= errors.scale * cross(self._shared, nuisance.solve(self._shared))
            if (direct := self.by_nuisance) is not None:
                matrix += errors.scale * direct @ nuisance.solve(direct.T)
        if errors.first_stage is not None:
            matrix += errors.first_stage.model_based(
                self.on_predictor(), errors.df_resid, self.by_control
            )
        return matrix

    @cached_property
    def _further(self) -> Array | None:
        """All that the rows' scores hold beside their residuals' part."""
        errors, parts = self.errors, []
        if errors.first_stage is not None:
            parts.append(
                errors.first_stage.scores(self.on_predictor(), self.by_control)
            )
        if errors.nuisance is not None:
            parts.append(errors.nuisance.scores(self._of_nuisance()))
        if self.sampling is not None:
            parts.append(self.sampling)
        return reduce(iadd, parts) if parts else None

    @cached_property
    def _shared(self) -> Array:
        """The information that the influence shares with the nuisance parameters."""
        assert self.errors.nuisance is not None
        return self.errors.nuisance.sums(self.influence / self.errors.weights[:, None])

    def _of_nuisance(self) -> Array:
        """Return the table of what multiplies the nuisance parameters' scores."""
        assert self.errors.nuisance is not None
        direct = 0.0 if self.by_nuisance is None else self.by_nuisance.T
        return self.errors.nuisance.solve(direct - self._shared)

    def on_predictor(self) -> Array:
        """Return the derivative in an error of each row's true predictor."""
        if self.errors.nuisance is None:
            return self.influence
        return self.influence + self._of_adapting

    def _moves_nuisance(self, residual: Array) -> bool:
        """Say whether residuals are enlarged. What that adds acts `on_predictor`."""
        return self.errors.nuisance is not None and residual is not self.errors.residual

    @cached_property
    def _of_adapting(self) -> Array:
        assert self.errors.nuisance is not None
        return self.errors.nuisance.spread(self._of_nuisance())


def gram(matrix: Matrix, weights: Array | None = None) -> Matrix:
    """Return ``matrix' diag(weights) matrix``."""
    weights = np.ones(matrix.shape[0]) if weights is None else weights
    if sparse.issparse(matrix):
        # The totals of large clusters are nearly dense.
        if matrix.nnz > np.prod(matrix.shape) / 10:
            return sparse.csr_array(_passes.gram(matrix.toarray(), weights))
        return matrix.T @ matrix.multiply(weights[:, None]).tocsr()
    if matrix.shape[1] == 1:
        return np.array([[sum_of_squares(matrix[:, 0], weights)]])
    return _passes.gram(matrix, weights)


def cluster_totals(influence: Matrix, residual: Array, labels: IntArray) -> Matrix:
    """Return each cluster's share of ``influence.T @ residual``."""
    starts, shape = np.arange(len(labels) + 1), (labels.max() + 1, len(labels))
    return sparse.csc_array((residual, labels, starts), shape=shape) @ influence
