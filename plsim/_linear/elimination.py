"""A sparse factorisation of the fixed effects' normal equations.

Levels with few neighbours are eliminated exactly, round after round. That removes the
chains and trees on which iteration is slow, and hardly fills the matrix in. The core
that is left is well connected, or else small.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from plsim._typing import Array, BoolArray, IntArray

_MOST_NEIGHBOURS, _MOST_ROUNDS, _MOST_HUBS = 5, 60, 500
_REDUNDANT = 1e-10  # the share of a level's squares that may be left by rounding


@dataclass(frozen=True)
class _Round:
    """Levels that share no row, and their regression on the ``rest``."""

    chosen: IntArray
    rest: IntArray
    inverse: Array
    factors: Any
    transposed: Any


class Elimination:
    """A generalised inverse of a sparse Gram matrix.

    It is ``exact`` if the core has at most ``most_dense`` levels. A larger core is
    stood in for by its diagonal, which gives a preconditioner.
    """

    def __init__(self, gram: Any, most_dense: int) -> None:
        self._rounds: list[_Round] = []
        least, hubs = _REDUNDANT * gram.diagonal(), _hubs(gram)
        for _ in range(_MOST_ROUNDS):
            taken = _apart(gram, hubs)
            if 1000 * taken.sum() <= len(taken):
                break
            chosen, rest = np.flatnonzero(taken), np.flatnonzero(~taken)
            inverse = _reciprocal(gram.diagonal()[chosen], least[chosen])
            cross = gram[chosen][:, rest]
            factors = sparse.csr_array(cross.multiply(inverse[:, None]))
            gram = sparse.csr_array(gram[rest][:, rest] - cross.T @ factors)
            self._rounds.append(_Round(chosen, rest, inverse, factors, factors.T))
            least, hubs = least[rest], hubs[rest]
        self.n_core = len(least)
        self.exact = self.n_core <= most_dense
        self._diagonal = _reciprocal(gram.diagonal(), least)
        if self.exact:
            self._root = _inverse_root(gram.toarray(), least)

    @property
    def rank(self) -> int:
        """The rank, if the factorisation is exact."""
        eliminated = sum(np.count_nonzero(step.inverse) for step in self._rounds)
        return int(eliminated) + self._root.shape[1]

    def solve(self, sums: Array) -> Array:
        """Multiply some columns by the inverse."""
        held = []
        for step in self._rounds:
            held.append(sums[step.chosen])
            sums = sums[step.rest] - step.transposed @ held[-1]
        if self.exact:
            table = self._root @ (self._root.T @ sums)
        else:
            table = sums * self._diagonal[:, None]
        for step, own in zip(self._rounds[::-1], held[::-1], strict=True):
            rest, table = table, np.empty((len(own) + len(table), own.shape[1]))
            table[step.rest] = rest
            table[step.chosen] = own * step.inverse[:, None] - step.factors @ rest
        return table

    def whitened(self, rows: Any) -> Any:
        """Multiply sparse rows by a root of the exact inverse."""
        parts = []
        for step in self._rounds:
            own = rows[:, step.chosen]
            parts.append(own.multiply(np.sqrt(step.inverse)))
            rows = rows[:, step.rest] - own @ step.factors
        parts.append(rows @ self._root)
        return sparse.csr_array(sparse.hstack(list(map(sparse.csr_array, parts))))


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
    root[order[:rank] - 1] = linalg.solve_triangular(factor[:rank, :rank], np.eye(rank))
    return root / scales[:, None]
