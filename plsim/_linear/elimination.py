"""A sparse factorisation of the fixed effects' normal equations.

Levels with few neighbours are eliminated exactly, round after round. That removes the
chains and trees on which iteration is slow, and hardly fills the matrix in. The core
that is left is well connected, or else small.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from plsim._typing import Array, BoolArray, IntArray

_MOST_NEIGHBOURS, _MOST_ROUNDS, _MOST_HUBS = 5, 60, 500
_REDUNDANT = 1e-10  # the share of a level's squares that may be left by rounding
_FILLED = 16  # with one entry in so many, a dense product is the quicker
_MOST_DEGREE = 16  # of the polynomial that stands in for a large core's inverse


@dataclass(frozen=True)
class _Round:
    """Levels that share no row, and their regression on the ``rest``."""

    chosen: IntArray
    rest: IntArray
    inverse: Array
    factors: Any
    transposed: Any
    back: IntArray  # from the chosen and then the rest, to their former order


class Elimination:
    """A generalised inverse of a sparse Gram matrix.

    It is ``exact`` if the core has at most ``most_dense`` levels. A larger core is
    inverted roughly, at the cost of one product with the whole matrix. That gives a
    preconditioner.
    """

    def __init__(self, gram: Any, most_dense: int) -> None:
        self._rounds: list[_Round] = []
        least, hubs, whole = _REDUNDANT * gram.diagonal(), _hubs(gram), gram.nnz
        for _ in range(_MOST_ROUNDS):
            taken = _apart(gram, hubs)
            if 1000 * taken.sum() <= len(taken):
                break
            chosen, rest = np.flatnonzero(taken), np.flatnonzero(~taken)
            inverse = _reciprocal(gram.diagonal()[chosen], least[chosen])
            cross = gram[chosen][:, rest]
            factors = _scaled(cross, inverse)
            gram = _less_squares(gram[rest][:, rest], _scaled(cross, np.sqrt(inverse)))
            back = np.where(taken, taken.cumsum(), len(chosen) + (~taken).cumsum()) - 1
            self._rounds.append(_Round(chosen, rest, inverse, factors, factors.T, back))
            least, hubs = least[rest], hubs[rest]
        self.n_core = len(least)
        self.exact = self.n_core <= most_dense
        if self.exact:
            self._root = _inverse_root(gram.toarray(), least)
        else:
            degree = min(whole // (gram.nnz + 1), _MOST_DEGREE)
            self._rough = _Chebyshev(gram, least, degree)

    @property
    def rank(self) -> int:
        """The rank, if the factorisation is exact."""
        eliminated = sum(np.count_nonzero(step.inverse) for step in self._rounds)
        return int(eliminated) + self._root.shape[1]

    def solve(self, sums: Array) -> Array:
        """Multiply some columns by the inverse."""
        held = []
        for step in self._rounds:
            held.append(sums.take(step.chosen, axis=0))
            sums = sums.take(step.rest, axis=0) - step.transposed @ held[-1]
        table = self._root @ (self._root.T @ sums) if self.exact else self._rough(sums)
        for step, own in zip(self._rounds[::-1], held[::-1], strict=True):
            own = own * step.inverse[:, None] - step.factors @ table
            table = np.concatenate([own, table]).take(step.back, axis=0)
        return table

    def whitened(self, rows: Any) -> Any:
        """Multiply sparse rows by a root of the exact inverse."""
        parts = list(map(sparse.csr_array, self._parts(rows)))
        return sparse.csr_array(sparse.hstack(parts))

    def forms(self, rows: Any) -> Array:
        """Return the sum of squares of each `whitened` row."""
        *parts, core = self._parts(rows)
        squares = sum(np.ravel(part.power(2).sum(axis=1)) for part in parts)
        return squares + np.einsum("ij,ij->i", core, core)

    def _parts(self, rows: Any) -> Iterator[Any]:
        for step in self._rounds:
            own = rows[:, step.chosen]
            yield own @ sparse.diags(np.sqrt(step.inverse), format="csr")
            rows = rows[:, step.rest] - own @ step.factors
        yield rows @ self._root


class _Chebyshev:
    """A fixed number of Chebyshev's steps towards the inverse of a Gram matrix.

    Unlike conjugate gradients they are linear, as a preconditioner must be, and stay
    bounded where the matrix is singular. One step divides by the diagonal.
    """

    def __init__(self, gram: Any, least: Array, n_steps: int) -> None:
        self._gram, self._n_steps = gram, n_steps if n_steps > 3 else 1
        inverse = _reciprocal(gram.diagonal(), least)
        if self._n_steps > 1:
            # The steps suit eigenvalues from a bound on the largest down to this share.
            share = 6 / n_steps**2
            top = 1.01 * (inverse * (abs(gram) @ (1.0 * (inverse > 0)))).max()
            self._radius = (1 - share) / (1 + share)
            inverse *= 2 / (1 + share) / (top or 1.0)
        self._inverse = inverse[:, None]

    def __call__(self, sums: Array) -> Array:
        before, table, factor = np.zeros(1), sums * self._inverse, 2.0
        for _ in range(self._n_steps - 1):
            factor = 1 / (1 - factor * self._radius**2 / 4)
            plain = table + (sums - self._gram @ table) * self._inverse
            before, table = table, before + factor * (plain - before)
        return table


def _hubs(gram: Any) -> BoolArray:
    """Mark the few levels that meet very many others, as years do. They are kept."""
    degrees = np.diff(gram.indptr)
    place = len(degrees) - 1 - min(_MOST_HUBS, len(degrees) // 2)
    return degrees > 2 * max(np.partition(degrees, place)[place], _MOST_NEIGHBOURS)


def _apart(gram: Any, hubs: BoolArray) -> BoolArray:
    """Mark levels with few neighbours beside the hubs, no two of them neighbours."""
    size = len(hubs)
    rows, columns = np.repeat(np.arange(size), np.diff(gram.indptr)), gram.indices
    beside = (rows != columns) & ~hubs[columns]
    degrees = np.bincount(rows[beside], minlength=size)
    few = (degrees <= _MOST_NEIGHBOURS) & ~hubs
    # Of two neighbours, the one with fewer of its own goes first. A scrambled order
    # breaks ties, so that a chain loses many links at once.
    priority = degrees + np.arange(size) * np.sqrt(2) % 1
    both = np.flatnonzero(beside & few[rows] & few[columns])
    rows, columns = rows[both], columns[both]
    few[np.where(priority[rows] > priority[columns], rows, columns)] = False
    return few


def _scaled(matrix: Any, by_row: Array) -> Any:
    scaled = matrix.copy()
    scaled.data *= np.repeat(by_row, np.diff(matrix.indptr))
    return scaled


def _less_squares(gram: Any, rows: Any) -> Any:
    """Return ``gram - rows' rows``, by dense blocks if the rows are well filled."""
    if _FILLED * rows.nnz <= np.prod(rows.shape) or gram.shape[0] > 2 * _MOST_HUBS:
        return sparse.csr_array(gram - rows.T @ rows)
    dense = gram.toarray()
    for start in range(0, rows.shape[0], 1024):
        block = rows[start : start + 1024].toarray()
        dense -= block.T @ block
    return sparse.csr_array(dense)


def _reciprocal(pivots: Array, least: Array) -> Array:
    return np.divide(1, pivots, out=np.zeros(len(pivots)), where=pivots > least)


def _inverse_root(gram: Array, least: Array) -> Array:
    """Return ``R`` of full column rank, such that ``R R'`` is a generalised inverse."""
    scales = np.sqrt(least / _REDUNDANT) + 1e-150
    gram = gram / scales / scales[:, None]
    if not gram.diagonal().max(initial=0.0) > _REDUNDANT:
        return np.zeros((len(gram), 0))
    factor, order, rank, _ = linalg.lapack.dpstrf(gram, tol=_REDUNDANT)
    root = np.zeros((len(gram), rank))
    root[order[:rank] - 1] = np.triu(linalg.lapack.dtrtri(factor[:rank, :rank])[0])
    return root / scales[:, None]
