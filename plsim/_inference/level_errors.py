"""How the errors of fixed effects enter those of predictions and bands."""

from functools import cached_property

import numpy as np
from scipy import sparse

from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting
from plsim._typing import Array

# The limits on the levels' number, or else on their dummies' size and product.
_FEW, _MOST_ENTRIES, _MOST_OPERATIONS = 12, 3e6, 2e9


class LevelErrors:
    """Orthonormal combinations of the levels, and the variance of what they leave.

    The combinations, the columns of ``table``, are treated as coefficients are. Unless
    the levels are many, they span all. Otherwise they span the fit of some ``sums``,
    and each level's remaining error is taken to be independent of everything else.
    """

    def __init__(
        self,
        absorbed: Absorbed,
        weights: Array,
        covariance: Covariance,
        errors: Errors,
        sums: Array | None = None,
    ) -> None:
        self._absorbed, self._covariance, self._errors = absorbed, covariance, errors
        size = absorbed.n_levels
        few = size <= _FEW or len(weights) * size <= min(
            _MOST_ENTRIES, _MOST_OPERATIONS / size
        )
        self.complete = few and absorbed.factored(weights)[1].exact
        if self.complete:
            levels = sparse.csr_array(sparse.identity(size))
            table = absorbed.factored(weights)[1].whitened(levels).toarray()
            self.table = np.ascontiguousarray(table[:, table.any(axis=0)])
        elif sums is None:
            self.table = np.zeros((size, 0))
        else:
            table = Backfitting(absorbed, weights).solve(sums)
            values, vectors = np.linalg.eigh(sums.T @ table)
            kept = values > 1e-8 * values[-1]
            self.table = table @ (vectors[:, kept] / np.sqrt(values[kept]))

    def remaining(self, rows: Absorbed) -> Array | float:
        """Return the variance of some rows' effects, beyond the `table`."""
        if self.complete:
            return 0.0
        variances, inverses = self._own

        spanned = (rows.effects(self.table) ** 2).sum(axis=1)
        spanned = np.maximum(spanned, 1 / self._errors.weights.sum())
        share = 1 - spanned / rows.variances(inverses)
        return rows.variances(variances) * np.maximum(share, 0)

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        """The variance of each level's own mean, and the inverse of its weight."""
        absorbed, errors = self._absorbed, self._errors
        inverses = 1 / (absorbed.masses(errors.weights) + 1e-150)
        if (variances := self._covariance.row_variances(errors)) is not None:
            return absorbed.masses(
                variances * errors.weights**2
            ) * inverses**2, inverses
        rows, totals = np.arange(len(errors.weights)), []
        blocks = self._covariance.blocks(len(rows))
        scores = errors.weights * errors.residual
        for labels in [rows] if blocks is None else blocks:
            cells = sparse.csr_array((scores, (labels, rows))) @ absorbed.dummies
            totals.append(np.ravel(cells.multiply(cells).sum(axis=0)))
        return np.max(totals, axis=0) * inverses**2, inverses
