"""The CR2 and CR3 adjustments of clustered residuals (Bell and McCaffrey 2002).

That needs the hat matrix: of some columns, which a fit gives as its
`Profile.regressors`, and of any fixed effects.
"""

from typing import Any

import numpy as np
from scipy import sparse

from plsim import _passes
from plsim._linear.absorbed import Absorbed, is_nested
from plsim._linear.backfitting import within
from plsim._typing import Array, IntArray

_ZERO = 1e-9  # an eigenvalue, of a matrix whose diagonal is about one
_MANY_ROWS = 20_000  # beyond which a few Lanczos steps beat an SVD of each cluster
_CHECKED_STEPS = (2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)


def orthonormal(
    columns: Array, weights: Array, absorbed: Absorbed | None = None
) -> Array:
    """Return an orthonormal basis of what any fixed effects leave of some columns.

    It is multiplied by the roots of the weights.
    """
    gram = _passes.gram(columns, weights)
    scales = np.sqrt(gram.diagonal()) + 1e-150
    if absorbed is not None:
        columns = within(absorbed, columns, weights)
        gram = _passes.gram(columns, weights)
    values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
    kept = values > 1e-3 * _ZERO
    basis = columns @ (vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None])
    basis *= np.sqrt(weights)[:, None]
    return basis


class HatMatrix:
    """``H``, the weighted projection on some columns and on any fixed effects.

    It acts on errors times the ``roots`` of their weights. ``basis`` is orthonormal,
    and spans all but the fixed effects.
    """

    def __init__(
        self, columns: Array, weights: Array, absorbed: Absorbed | None
    ) -> None:
        self.basis = orthonormal(columns, weights, absorbed)
        self.roots = np.sqrt(weights) + 1e-300
        self._weights, self._absorbed = weights, absorbed

    def enlarged(
        self, residual: Array, labels: IntArray, power: float, project: bool = True
    ) -> Array:
        """Multiply each cluster's residuals by its block of ``I - H``, to ``-power``.

        At a power of one, they are the errors of predicting each cluster from the
        others. What only the cluster itself can fit, as with its own dummy, is left
        out. With ``project``, so is any part of them that lies along the columns.
        """
        basis, root, absorbed = self.basis, self.roots, self._absorbed
        residual = within(absorbed, residual, self._weights) * root
        if project:
            residual -= basis @ (residual @ basis)
        cells: Any = absorbed and absorbed.kept(_crossing, self._weights, labels)
        if cells is None and len(labels) <= _MANY_ROWS:
            return _by_svd(basis, residual, labels, power) / root
        labels, count = np.ascontiguousarray(labels, np.intp), int(labels.max()) + 1

        def product(values: Array) -> Array:
            totals = _passes.level_sums(labels[:, None], values, basis, count)
            product = (
                np.zeros(len(values)) if cells is None else cells @ (values @ cells)
            )
            _passes.add_level_dots(labels, totals, basis, product)
            return product

        return _by_lanczos(product, residual, labels, power) / root


def _crossing(absorbed: Absorbed, weights: Array, labels: IntArray) -> Any:
    """Return a basis of the effects, split by cluster, if any cross the clusters.

    Where an exact one would be too large, the sets are taken to be balanced.
    """
    sets = [j for j, x in enumerate(absorbed.levels.T) if not is_nested(x, labels)]
    if not sets:
        return None
    if (basis := absorbed.basis(weights)) is None:
        entries = absorbed.shares(weights)[:, sets].ravel()
        columns = absorbed.levels[:, sets].ravel()
        starts = np.arange(len(labels) + 1) * len(sets)
    else:
        entries, columns, starts = basis.data, basis.indices, basis.indptr
    cells = np.repeat(labels, np.diff(starts)) * (int(columns.max()) + 1) + columns
    if cells.max() > 4 * len(cells):
        cells = np.unique(cells, return_inverse=True)[1]
    else:
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
    return sparse.csr_array((entries, cells, starts))


def _factors(eigenvalues: Array, power: float) -> Array:
    spare = 1 - eigenvalues
    return np.maximum(spare, _ZERO) ** -power * (spare > _ZERO)


def _by_svd(basis: Array, residual: Array, labels: IntArray, power: float) -> Array:
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        axes, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
        along = np.einsum("gi,gik->gk", residual[rows], axes)
        residual[rows] += np.einsum(
            "gik,gk->gi", axes, (_factors(values**2, power) - 1) * along
        )
    return residual


def _by_lanczos(product: Any, residual: Array, labels: IntArray, power: float) -> Array:
    """Take Lanczos steps in all clusters at once. ``product`` applies their blocks."""
    count = int(labels.max()) + 1

    def dots(left: Array, right: Array) -> Array:
        return _passes.level_sums(labels[:, None], left, right[:, None], count)[:, 0]

    def add(factors: Array, vector: Array, values: Array) -> Array:
        table = np.ascontiguousarray(factors[:, None])
        _passes.add_level_dots(labels, table, vector[:, None], values)
        return values

    def normalised(values: Array, least: float) -> tuple[Array, Array]:
        norms = np.sqrt(dots(values, values))
        norms[norms <= least] = 0
        factors = 1 / np.where(norms, norms, np.inf)
        return add(factors, values, np.zeros(len(values))), norms

    # The more rows there are, the less the adjustment's last digits matter.
    thousands = len(labels) / 1000
    tolerance = min(_ZERO * max(thousands**1.5, thousands**2.5), 1e-3)
    first, sizes = normalised(residual, 0.0)
    vectors, tridiagonal = [first], []
    for steps in range(1, _CHECKED_STEPS[-1] + 1):
        image = product(vectors[-1])
        for vector in vectors[-2:]:
            overlap = dots(image, vector)
            add(-overlap, vector, image)
        vector, norms = normalised(image, _ZERO)
        vectors.append(vector)
        tridiagonal.append((overlap, norms))
        if steps in _CHECKED_STEPS:
            diagonals, beside = np.transpose(tridiagonal, (1, 2, 0))
            mixture = _mixture(diagonals, beside, power)
            left = mixture[:, -1] * norms * sizes
            if left @ left <= tolerance**2 * (sizes @ sizes):
                break
    total = np.zeros(len(labels))
    for vector, factors in zip(vectors, mixture.T * sizes, strict=False):
        add(factors, vector, total)
    return total


def _mixture(diagonals: Array, beside: Array, power: float) -> Array:
    """Return the first column of the power of each cluster's tridiagonal matrix."""
    places = np.arange(diagonals.shape[1])
    matrices = np.zeros((*diagonals.shape, len(places)))
    matrices[:, places, places] = diagonals
    matrices[:, places[1:], places[:-1]] = beside[:, :-1]
    values, vectors = np.linalg.eigh(matrices)
    return np.einsum("gij,gj->gi", vectors, _factors(values, power) * vectors[:, 0])
