"""Sets of fixed effects, as the levels that each row has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import is_
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plsim import _kernels, _passes
from plsim._linear.elimination import Elimination
from plsim._linear.krylov import conjugate_gradients
from plsim._smoothing.grid import Bins, as_columns
from plsim._typing import Array, BoolArray, IntArray

T = TypeVar("T")

# The largest cores that are factored densely: at each new weights, and once for a rank.
_MOST_DENSE, _MOST_FOR_RANK = 600, 2500
_MOST_ENTRIES = 3_000_000  # rows times the core's levels, for an exact leverage


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Say whether the rows of each inner level all lie in one outer level."""
    own = np.zeros(inner.max() + 1, outer.dtype)
    own[inner] = outer
    return bool((own[inner] == outer).all())


@dataclass(frozen=True)
class Slopes:
    """How a slope's variable is centred within its level, and scaled.

    There is a value for each level of every set. ``sets`` marks the sets of slopes.
    """

    sets: tuple[bool, ...]
    centres: Array
    scales: Array


@dataclass(frozen=True)
class Absorbed:
    """The levels of all sets, numbered consecutively, with the largest set last.

    ``spans`` gives each set's range of numbers. While the effects are solved for, they
    also hold the intercept of each ``by=`` group's curve. So the groups form an extra
    set, unless some set is nested in them. ``carriers`` lists, for each group, the
    levels that hold its intercept. With ``slopes``, a row's effects count
    ``multipliers`` times.
    """

    levels: IntArray
    spans: tuple[slice, ...]
    order: tuple[int, ...]
    carriers: tuple[IntArray, ...] = ()
    slopes: Slopes | None = None
    multipliers: Array | None = None

    @classmethod
    def of(
        cls,
        codes: IntArray,
        sizes: Sequence[int],
        groups: IntArray | None,
        variables: Array | None = None,
        n_slopes: int = 0,
    ) -> Absorbed:
        """Return the levels, given each set's own codes in a column.

        The last ``n_slopes`` sets are slopes in their columns of ``variables``.
        """
        sizes, within, n_plain = list(sizes), None, len(sizes) - n_slopes
        if groups is not None:
            nested = (f for f in range(n_plain) if is_nested(codes[:, f], groups))
            if (within := next(nested, None)) is None:
                sizes.append(int(groups.max()) + 1)
        order = np.argsort(sizes, kind="stable")
        ends = np.empty(len(sizes), np.intp)
        ends[order] = np.cumsum(np.array(sizes)[order])
        spans = tuple(map(slice, (ends - sizes).tolist(), ends.tolist()))
        absorbed = cls(codes, spans, tuple(order.tolist()))
        if variables is not None and n_slopes:
            sets = range(n_plain, n_plain + n_slopes)
            absorbed = replace(absorbed, slopes=_slopes(codes, variables, spans, sets))
        absorbed, carriers = absorbed.at(codes, groups, variables), []
        if groups is not None:
            carrier = len(sizes) - 1 if within is None else within
            own = absorbed.levels[:, absorbed.order.index(carrier)]
            carriers = [np.unique(own[groups == g]) for g in range(groups.max() + 1)]
        return replace(absorbed, carriers=tuple(carriers))

    def at(
        self, codes: IntArray, groups: IntArray | None, variables: Array | None = None
    ) -> Absorbed:
        """Return the same effects at any rows."""
        sets = [*codes.T, groups]
        levels = np.column_stack([sets[f] + self.spans[f].start for f in self.order])
        if self.slopes is None:
            return replace(self, levels=levels)
        assert variables is not None
        values = np.pad(variables, ((0, 0), (0, 1)), constant_values=1)[:, self.order]
        values = (values - self.slopes.centres[levels]) / self.slopes.scales[levels]
        return replace(self, levels=levels, multipliers=values)

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def n_levels(self) -> int:
        """The number of levels in all sets."""
        return self.spans[self.order[-1]].stop

    @property
    def intercept_spans(self) -> list[slice]:
        """The `spans` of the sets that are not slopes."""
        slopes = self.slopes
        return [x for f, x in enumerate(self.spans) if not (slopes and slopes.sets[f])]

    @cached_property
    def occupied(self) -> BoolArray:
        """The levels that have rows."""
        return np.bincount(self.levels.ravel(), minlength=self.n_levels) > 0

    @cached_property
    def by_largest(self) -> tuple[IntArray, IntArray]:
        """The largest set's row range for each level, and the order that sorts them."""
        own = self.levels[:, -1] - self.spans[self.order[-1]].start
        ends = np.cumsum(sizes := np.bincount(own))
        return np.column_stack([ends - sizes, ends]), np.argsort(own, kind="stable")

    @cached_property
    def _by_level(self) -> tuple[IntArray, IntArray, Array | None]:
        """Where each level's rows start, those rows, and any multipliers."""
        matrix = self.dummies.tocsc()
        starts, rows = (np.asarray(x, np.intp) for x in (matrix.indptr, matrix.indices))
        return starts, rows, None if self.multipliers is None else matrix.data

    @property
    def dummies(self) -> Any:
        """The sparse matrix ``D``, with a column for each level."""
        (n, n_sets), own = self.levels.shape, self.multipliers
        entries = np.ones(n * n_sets) if own is None else own.ravel()
        parts = entries, self.levels.ravel(), np.arange(n + 1) * n_sets
        return sparse.csr_array(parts, shape=(n, self.n_levels))

    @property
    def df(self) -> int:
        """The number of effects that are not redundant, less the curves' intercepts."""
        return self.rank - max(len(self.carriers), 1)

    @cached_property
    def rank(self) -> int:
        """The rank of `dummies`.

        It is exact for up to two sets of levels, and for more unless they leave a very
        large core. There, as in reghdfe, only pairs of sets count as redundant.
        """
        if self.slopes is not None or len(self.spans) > 2:
            elimination = Elimination(self.gram(self._ones), _MOST_FOR_RANK)
            if elimination.exact:
                return elimination.rank
        plain = [
            j for j, f in enumerate(self.order) if self.spans[f] in self.intercept_spans
        ]
        redundant = sum(
            max(self._n_components(j, larger) for larger in plain[place:])
            for place, j in enumerate(plain[:-1], 1)
        )
        return int(np.count_nonzero(self.masses(self._ones))) - redundant

    def _n_components(self, *pair: int) -> int:
        """Count the groups of levels, of two sets, that no row connects."""
        first, second = self.levels[:, pair].T.astype(np.int32)  # as SciPy 1.11 needs
        graph = sparse.coo_array((self._ones, (first, second)), (self.n_levels,) * 2)
        labels = connected_components(graph, directed=False)[1]
        return int(np.count_nonzero(np.bincount(labels[first])))

    def identifies(self, rows: Absorbed) -> BoolArray:
        """Mark the other rows whose sum of effects is the same in every solution."""
        return abs(rows.effects(self._redundant)).max(axis=1) < 1e-5

    @cached_property
    def _redundant(self) -> Array:
        """Two generic tables of effects that add nothing to any of these rows."""
        gram = self.gram(self._ones)
        table = np.random.default_rng(0).normal(size=(self.n_levels, 2))
        solve = Elimination(gram, _MOST_DENSE).solve
        return table - conjugate_gradients(gram.dot, solve, gram @ table, 1e-12)

    @property
    def _ones(self) -> Array:
        return np.ones(len(self.levels))

    def take(self, rows: IntArray | BoolArray | slice) -> Absorbed:
        """Return the levels of some rows."""
        multipliers = None if self.multipliers is None else self.multipliers[rows]
        return replace(self, levels=self.levels[rows], multipliers=multipliers)

    def compacted(self) -> Absorbed:
        """Return the same effects without the levels that have no rows."""
        numbers = np.append(0, np.cumsum(self.occupied))
        return replace(
            self,
            levels=numbers[self.levels],
            spans=tuple(
                slice(*numbers[[x.start, x.stop]].tolist()) for x in self.spans
            ),
            carriers=tuple(numbers[x[self.occupied[x]]] for x in self.carriers),
        )

    def sums(self, values: Array, weights: Array) -> Array:
        """Return each level's weighted sum of a column, or of several."""
        columns = as_columns(values)
        if self.multipliers is None:
            table = _passes.level_sums(self.levels, weights, columns, self.n_levels)
        else:
            table = self.dummies.T @ (columns * weights[:, None])
        return table if values.ndim == 2 else table[:, 0]

    def masses(self, weights: Array) -> Array:
        """Return the diagonal of the `gram` matrix: each level's weight."""
        if self.multipliers is None:
            return self.sums(self._ones, weights)
        squares = self.multipliers**2 * weights[:, None]
        return 1.0 * np.bincount(self.levels.ravel(), squares.ravel(), self.n_levels)

    def add(self, table: Array, values: Array, factor: float = 1.0) -> Array:
        """Add a multiple of each row's effects to its values, in place."""
        columns = values if values.ndim == 2 else values[:, None]
        if self.multipliers is None:
            _passes.add_effects(self.levels, as_columns(table), columns, factor)
        else:
            columns += self.dummies @ (factor * as_columns(table))
        return values

    def effects(self, table: Array) -> Array:
        """Return each row's sum of effects."""
        return self.add(table, np.zeros((len(self.levels), *table.shape[1:])))

    def variances(self, of_levels: Array) -> Array:
        """Return the variance of each row's `effects`, for independent levels."""
        squares = 1.0 if self.multipliers is None else self.multipliers**2
        return (squares * of_levels[self.levels]).sum(axis=1)

    def gram(self, weights: Array) -> Any:
        """Return the sparse matrix ``D' W D``."""
        own = self.multipliers
        values = None if own is None else np.ascontiguousarray(own)
        return self._table(weights, self.levels, values, False, self.n_levels)

    def at_knots(self, bins: Bins, weights: Array) -> Any:
        """Return the weight that each level has at each knot. It may be sparse."""
        slot, share, size = bins.slot, bins.share, len(bins.knots)
        if self.multipliers is None and self.n_levels * size <= len(slot):
            rows = self.levels, slot, share, weights
            return _kernels.level_bins(*rows, self.n_levels, size)
        return self._table(weights, slot[:, None], share[:, None], True, size)

    def _table(
        self, weights: Array, places: IntArray, values: Any, binned: bool, size: int
    ) -> Any:
        starts, rows, factors = self._by_level
        parts = _kernels.cross_table(
            starts, rows, factors, weights, places, values, binned, size
        )
        return sparse.csr_array(parts, shape=(self.n_levels, size))

    def kept(self, compute: Callable[..., T], *arrays: Any) -> T:
        """Return ``compute(self, *arrays)``, which is kept until the arrays change."""
        known = vars(self).setdefault("_kept", {})
        last = known.get(compute)
        if last is None or not all(map(is_, last[0], arrays)):
            last = known[compute] = arrays, compute(self, *arrays)
        return last[1]

    def factored(self, weights: Array) -> tuple[Any, Elimination]:
        """Return the `gram` matrix and its factors, which are kept for next time."""
        return self.kept(Absorbed._factored, weights)

    def _factored(self, weights: Array) -> tuple[Any, Elimination]:
        gram = self.gram(weights)
        return gram, Elimination(gram, _MOST_DENSE)

    def basis(self, weights: Array) -> Any:
        """Return a sparse orthonormal basis of ``sqrt(W) D``, unless it is large."""
        return self._if_small(weights, Elimination.whitened)

    def _if_small(self, weights: Array, of: Callable[[Elimination, Any], Any]) -> Any:
        n, n_sets = self.levels.shape
        if n * n_sets > _MOST_ENTRIES / 10:
            return None
        elimination = self.factored(weights)[1]
        if not elimination.exact or n * elimination.n_core > _MOST_ENTRIES:
            return None
        rows = self.dummies.multiply(np.sqrt(weights)[:, None])
        return of(elimination, sparse.csr_array(rows))

    def shares(self, weights: Array) -> Array:
        """Return a root of each row's leverage in each set, taken alone."""
        roots = np.sqrt(weights[:, None] / (self.masses(weights)[self.levels] + 1e-300))
        return roots if self.multipliers is None else roots * self.multipliers

    def leverage(self, weights: Array, counts: Array | float = 1.0) -> Array:
        """Return the leverage. Without a `basis`, the sets are taken to be balanced."""
        if len(self.spans) > 1:
            exact = self._if_small(weights, Elimination.forms)
            if exact is not None:
                return exact
        spare = 1 - self.shares(weights) ** 2 / np.reshape(counts, (-1, 1))
        return counts * (1 - spare.prod(axis=1))


def _slopes(
    codes: IntArray, variables: Array, spans: Sequence[slice], sets: range
) -> Slopes:
    size = max(span.stop for span in spans)
    centres, scales = np.zeros(size), np.ones(size)
    for f in sets:
        own, values, centre = codes[:, f], variables[:, f], centres[spans[f]]
        # Start from one of its values, so that equal ones give exact zeros.
        centre[own] = values
        sizes = np.bincount(own, minlength=len(centre)).clip(1)
        centre += np.bincount(own, values - centre[own], len(centre)) / sizes
        scales[spans[f]] = np.std(values - centre[own]) or 1.0
    return Slopes(tuple(f in sets for f in range(len(spans))), centres, scales)
