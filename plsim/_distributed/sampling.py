"""A sample of all partitions that has every level and each column's extremes.

A row's values alone give it a key between zero and one, and the lowest keys are drawn.
So samples can be merged, and the result depends on neither the partitions nor the
order of the rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plsim._distributed.partitions import Partitions, hashed, stacked
from plsim._inputs.formulas.evaluation import evaluate
from plsim._inputs.formulas.lookup import Reader
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.row_selection import RowFilter, select
from plsim._inputs.reading.tables import DataTable
from plsim._typing import Array, BoolArray, IntArray

SAMPLE_SIZE = 100_000
FEW_VALUES = 2_000  # of a column whose every value is drawn
_FOR_LEVELS, _LEAST = 0.04, 10  # its values' share of the sample; the rows of each
_ODD = np.uint64(0x9E3779B97F4A7C15)

Cells = tuple[str, ...]  # some columns, whose combinations are to be drawn


@dataclass(frozen=True)
class Drawn:
    """Distinct ``rows`` out of ``n_rows``, of which ``n_usable`` lack no input.

    Each occurs ``repeats`` times, and had some ``chance`` to be drawn. The ``plain``
    ones were not drawn for a level. Some cells were too ``many`` to draw them all.
    """

    rows: pd.DataFrame
    repeats: IntArray
    chance: Array
    plain: BoolArray
    many: frozenset[Cells]
    n_rows: int
    n_usable: int


@dataclass(frozen=True)
class Sampler:
    """The columns to look at, of which a row cannot do without the ``needed``.

    ``derived`` has the code of some factors that learn nothing, and ``env`` what that
    names. The combinations in the ``crossed`` columns count as levels too.
    """

    names: Sequence[str]
    needed: Sequence[str]
    weights: Sequence[str]
    derived: Sequence[str]
    env: Mapping[str, Any]
    crossed: Sequence[Cells]
    missing: str
    size: int

    def of(self, partitions: Partitions) -> Drawn:
        """Draw the sample, in one pass."""
        drawn = partitions.total(self._draw, self._merge, 12 * self.size)
        if drawn is None:
            raise ValueError("The data has no rows.")
        if not drawn.n_usable:
            raise ValueError(
                f"No rows are left of {drawn.n_rows:,}. Each lacks one of "
                f"{', '.join(self.names)}, or has no weight."
            )
        return drawn

    def _merge(self, parts: list[Drawn]) -> Drawn:
        return self._draw(stacked([x.rows for x in parts]), parts)

    def _draw(self, rows: pd.DataFrame, parts: Sequence[Drawn] = ()) -> Drawn:
        columns, usable = self._read(rows)
        columns = {name: x.take(usable) for name, x in columns.items()}
        places = np.arange(len(rows)) if usable is None else usable
        repeats = np.ones(len(places), np.intp)
        if parts:
            repeats = np.concatenate([x.repeats for x in parts])[places]
        keys = _keys([columns[name] for name in self.names], len(places))
        chance = np.full(len(keys), usual := _limit(keys, self.size))
        plain = np.flatnonzero(keys <= usual)
        plain = plain[~pd.Series(keys[plain]).duplicated().to_numpy()]
        many = set().union(*(x.many for x in parts))
        codes = {k: None if (k,) in many else _codes(x) for k, x in columns.items()}
        for cells in [*((name,) for name in columns), *self.crossed]:
            joint = None if cells in many else _joint([codes.get(x) for x in cells])
            if joint is None:
                many.add(cells)
            elif usual < 1:
                limits = _level_limits(joint, keys, plain, _FOR_LEVELS * self.size)
                np.maximum(chance, limits[joint], out=chance)
        is_plain = keys <= usual
        for column in columns.values():
            for own in _extremes(column, keys):
                chance[own], is_plain[own] = 1.0, True
        chosen = np.flatnonzero(keys <= chance)
        chosen = chosen[np.argsort(keys[chosen])]
        starts = np.flatnonzero(np.diff(keys[chosen], prepend=-1))
        return Drawn(
            rows.iloc[places[own := chosen[starts]]],
            np.add.reduceat(repeats[chosen], starts),
            chance[own],
            is_plain[own],
            frozenset(many),
            sum(x.n_rows for x in parts) or len(rows),
            sum(x.n_usable for x in parts) or len(places),
        )

    def _read(self, rows: pd.DataFrame) -> tuple[dict[str, Column], IntArray | None]:
        """Return the columns and the derived factors, and the usable rows."""
        table = DataTable(rows)
        usable = RowFilter(table.labels, self.missing)
        columns = {x: read_column(table.get(x), f"Column {x!r}") for x in self.names}
        for name in self.needed:
            usable.drop_missing(columns[name].missing, f"Column {name!r}")
        for name in self.weights:
            if columns[name].levels is None:
                usable.drop(columns[name].values == 0, f"{name} is zero")
        reader = Reader(table, select(table), self.env)
        for code in self.derived:
            gaps = None
            with suppress(ValueError, TypeError):  # the design will say what is wrong
                factor, inputs = reader.factor(code, as_text=False)
                _, value, gaps = evaluate(factor, inputs, table.labels, None)
                if value.source.width == 1:
                    columns[code] = value.column()
            usable.drop_missing(gaps, f"The term {code}")
        return columns, usable.rows


def _keys(columns: Sequence[Column], n_rows: int) -> Array:
    """Return a number between zero and one, which equal rows share."""
    bits, keys = [hashed(x) for x in columns], np.empty(n_rows)
    for start in range(0, n_rows, step := 16_384):  # a block stays in the cache
        mixed = np.ones(min(step, n_rows - start), np.uint64)
        blocks: list[Any] = [x[start : start + step] for x in bits]
        for own in [*blocks, _ODD]:
            mixed += own
            mixed ^= mixed >> np.uint64(32)
            mixed *= _ODD
        keys[start : start + step] = (mixed >> np.uint64(11)) * 2.0**-53
    return keys


def _limit(keys: Array, count: int) -> float:
    """Return the highest of the ``count`` lowest distinct keys, or one if too few."""
    if len(keys) < count:
        return 1.0
    for some in np.partition(keys, count - 1)[:count], keys:
        ordered = np.sort(some)
        if len(distinct := ordered[np.diff(ordered, prepend=-1) > 0]) >= count:
            return distinct[count - 1]
    return 1.0


def _codes(column: Column) -> IntArray | None:
    """Give the values of a column numbers from zero, if they are few."""
    for values in column.values[: 2 * FEW_VALUES], column.values:
        codes, found = pd.factorize(values, use_na_sentinel=False)
        if len(found) > FEW_VALUES:
            return None
    return codes


def _joint(parts: Sequence[IntArray | None]) -> IntArray | None:
    """Do the same for the combinations of some such numbers."""
    joint = parts[0]
    for codes in parts[1:]:
        if joint is None or codes is None:
            return None
        joint = _codes(Column("number", joint * FEW_VALUES + codes))
    return joint


def _level_limits(codes: IntArray, keys: Array, plain: IntArray, total: float) -> Array:
    """Return the key up to which each level is drawn, or zero if ``plain`` will do."""
    wanted = max(int(total) // (size := int(codes.max()) + 1), _LEAST)
    rare, limits = np.bincount(codes[plain], minlength=size) < wanted, np.zeros(size)
    rows = np.flatnonzero(rare[codes])
    for level, own in pd.Series(keys[rows]).groupby(codes[rows]):
        limits[level] = _limit(own.to_numpy(), wanted)
    return limits


def _extremes(column: Column, keys: Array) -> list[IntArray]:
    """Return the copies of one row with the least value, and of one with the most."""
    if column.kind not in ("number", "date") or not len(keys):
        return []
    values = column.values
    if column.missing is not None:
        values = np.where(column.missing, np.nan, values)
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    found = (np.flatnonzero(values == end) for end in ends)
    return [own[keys[own] == keys[own].min()] for own in found if len(own)]
