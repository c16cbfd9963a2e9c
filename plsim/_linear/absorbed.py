"""Sets of fixed effects, as the levels that each row has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._smoothing.grid import as_columns
from plsim._typing import Array, BoolArray, IntArray


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Say whether the rows of each inner level all lie in one outer level."""
    own = np.zeros(inner.max() + 1, outer.dtype)
    own[inner] = outer
    return bool((own[inner] == outer).all())


@dataclass(frozen=True)
class Absorbed:
    """The levels of all sets, numbered consecutively, with the largest set last.

    ``spans`` gives each set's range of numbers. While the effects are solved for, they
    also hold the intercept of each ``by=`` group's link. So the groups form an extra
    set, unless some set is nested in them (``groups_absorbed``). ``carriers`` lists,
    for each group, the levels that hold its intercept.
    """

    levels: IntArray
    spans: tuple[slice, ...]
    order: tuple[int, ...]
    carriers: tuple[IntArray, ...]
    groups_absorbed: bool

    @classmethod
    def of(
        cls, codes: IntArray, sizes: Sequence[int], groups: IntArray | None
    ) -> Absorbed:
        """Return the levels, given each set's own codes in a column."""
        sizes, within = list(sizes), None
        if groups is not None:
            nested = (f for f, own in enumerate(codes.T) if is_nested(own, groups))
            if (within := next(nested, None)) is None:
                sizes.append(int(groups.max()) + 1)
        order = np.argsort(sizes, kind="stable")
        ends = np.empty(len(sizes), np.intp)
        ends[order] = np.cumsum(np.array(sizes)[order])
        spans = tuple(map(slice, (ends - sizes).tolist(), ends.tolist()))
        absorbed = cls(codes, spans, tuple(order.tolist()), (), within is not None)
        levels, carriers = absorbed.numbered(codes, groups), []
        if groups is not None:
            carrier = len(sizes) - 1 if within is None else within
            own = levels[:, absorbed.order.index(carrier)]
            carriers = [np.unique(own[groups == g]) for g in range(groups.max() + 1)]
        return replace(absorbed, levels=levels, carriers=tuple(carriers))

    def numbered(self, codes: IntArray, groups: IntArray | None) -> IntArray:
        """Return the `levels` of any rows."""
        sets = [*codes.T, groups]
        return np.column_stack([sets[f] + self.spans[f].start for f in self.order])

    @property
    def n_levels(self) -> int:
        """The number of levels in all sets."""
        return self.spans[self.order[-1]].stop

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

    @property
    def df(self) -> int:
        """The number of effects, less one for each set and the links' intercepts."""
        in_links = max(len(self.carriers) - 1, 0)
        return int(self.occupied.sum()) - len(self.spans) - in_links

    def take(self, rows: IntArray) -> Absorbed:
        """Return the levels of some rows."""
        return replace(self, levels=self.levels[rows])

    def sums(self, values: Array, weights: Array) -> Array:
        """Return each level's weighted sum of a column, or of several."""
        columns = as_columns(values)
        table = _passes.level_sums(self.levels, weights, columns, self.n_levels)
        return table if values.ndim == 2 else table[:, 0]

    def masses(self, weights: Array) -> Array:
        """Return each level's weight."""
        return self.sums(np.ones(len(weights)), weights)

    def add(self, table: Array, values: Array, factor: float = 1.0) -> Array:
        """Add a multiple of each row's effects to its values, in place."""
        columns = values if values.ndim == 2 else values[:, None]
        _passes.add_effects(self.levels, as_columns(table), columns, factor)
        return values

    def leverage(self, weights: Array, counts: Array | float = 1.0) -> Array:
        """Return the leverage, which is exact for one set or for balanced ones."""
        mass, spare = self.masses(weights), np.ones(len(weights))
        for own in self.levels.T:
            spare *= 1 - weights / counts / (mass[own] + 1e-300)
        return counts * (1 - spare)
