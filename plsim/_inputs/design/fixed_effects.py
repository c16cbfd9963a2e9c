"""The groups that ``absorb`` names, and the rows that they fit perfectly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plsim._inputs.formulas.evaluation import Value
from plsim._inputs.formulas.formula import Formula
from plsim._inputs.reading.columns import Column, as_numbers, check_finite
from plsim._inputs.reading.levels import occurring, places_among, plain_level
from plsim._inputs.reading.text import listing
from plsim._typing import Array, BoolArray, IntArray

Sets = Sequence[Sequence[Column]]  # for each set of levels, the columns that define it


@dataclass(frozen=True)
class FixedEffects:
    """Each set's name and levels, and each row's codes, a column for each set.

    Sets of slopes follow all sets of levels. Each repeats the levels and codes of the
    set at its place in ``bases``, and has its variable in ``multipliers``, which holds
    ones for the sets of levels, and is None if there are no others.

    A level stays when its rows are dropped, as singletons or for a constant outcome.
    """

    names: tuple[str, ...]
    levels: tuple[pd.MultiIndex, ...]
    codes: IntArray
    bases: tuple[int, ...]
    multipliers: Array | None = None
    n_singletons: int = 0
    n_constant: int = 0

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        sets: Sets,
        bases: Sequence[int] = (),
        multipliers: Array | None = None,
    ) -> "FixedEffects":
        """Find the levels of complete columns."""
        levels, codes = [], []
        for name, columns in zip(names, sets, strict=False):
            parts, values = zip(*(occurring(x, name) for x in columns), strict=True)
            cells, table = parts[0], [np.arange(len(values[0]))]
            for part, own in zip(parts[1:], values[1:], strict=True):
                cells, pairs = pd.factorize(cells * len(own) + part, sort=True)
                table = [*(t[pairs // len(own)] for t in table), pairs % len(own)]
            levels.append(pd.MultiIndex(list(values), table, verify_integrity=False))
            codes.append(cells)
        bases = tuple(bases or range(len(sets)))
        return cls(
            tuple(names),
            tuple(levels[base] for base in bases),
            np.column_stack([codes[base] for base in bases]).astype(np.intp),
            bases,
            multipliers,
        )

    def encode(self, sets: Sets) -> IntArray:
        """Return the codes of complete new rows."""
        codes = []
        for name, known, columns in zip(self.names, self.levels, sets, strict=False):
            parts, found = [], []
            for column, own in zip(columns, known.levels, strict=True):
                part, values = occurring(column, name)
                levels = list(map(plain_level, own.tolist()))
                parts.append(np.array(places_among(values.tolist(), levels))[part])
                found.append((part, values))
            fitted, new = map(pd.MultiIndex.from_arrays, (known.codes, parts))
            cells = fitted.get_indexer(new)
            if len(unseen := np.flatnonzero(cells < 0)):
                first = [values[part[unseen[:1]]].tolist()[0] for part, values in found]
                raise ValueError(
                    f"The fit has no fixed effect for {name} = {listing(first)}, which "
                    f"it did not see. Drop the rows with such levels ({len(unseen):,} "
                    "in all), or give them a level of the fit."
                )
            codes.append(cells)
        return np.column_stack([codes[base] for base in self.bases])

    def take(self, keep: BoolArray) -> "FixedEffects":
        """Return the effects of some rows."""
        multipliers = None if self.multipliers is None else self.multipliers[keep]
        return replace(self, codes=self.codes[keep], multipliers=multipliers)

    def fixing(self, values: np.ndarray) -> list[int]:
        """Return the sets within whose levels some values, one for each row, agree."""
        found = []
        for base in dict.fromkeys(self.bases):
            codes = self.codes[:, base]
            own = np.zeros((len(self.levels[base]), *values.shape[1:]), values.dtype)
            own[codes] = values
            found += [base] * np.array_equal(own[codes], values)
        return [k for k, base in enumerate(self.bases) if base in found]

    def uninformative(
        self, counts: Array, extremes: Sequence[BoolArray]
    ) -> tuple[BoolArray, BoolArray]:
        """Mark the singletons, and the groups whose outcomes are all at one extreme.

        Their own effects fit them perfectly. Dropping them can create more, so repeat.
        """
        alone, constant = np.zeros((2, len(counts)), bool)
        before = -1
        while before < (before := int((alone | constant).sum())):
            for base in dict.fromkeys(self.bases):
                codes, left = self.codes[:, base], counts * ~(alone | constant)
                if (single := self._saturated(base, left)).any():
                    alone |= single[codes] & ~constant
                    left = left * ~alone
                for extreme in extremes:
                    all_extreme = np.bincount(codes, left * ~extreme) == 0
                    constant |= all_extreme[codes] & ~alone
        return alone, constant

    def _saturated(self, base: int, counts: Array) -> BoolArray:
        """Mark the levels of a set that have a free effect for each observation."""
        codes = self.codes[:, base]
        sizes = np.bincount(codes, counts)
        saturated = sizes == 1
        slopes = [k for k, own in enumerate(self.bases) if own == base != k]
        for size in range(2, len(slopes) + 2):
            assert self.multipliers is not None
            small = (sizes == size) & (np.bincount(codes, counts > 0) == size)
            found = np.flatnonzero(small[codes] & (counts > 0))
            rows = found[np.argsort(codes[found], kind="stable")].reshape(-1, size)
            if len(rows):
                values = self.multipliers[:, slopes][rows]
                steps = values[:, 1:] - values[:, :1]
                lengths = np.abs(steps).max(axis=1, keepdims=True)
                ranks = np.linalg.matrix_rank(steps / np.where(lengths, lengths, 1))
                saturated[codes[rows[:, 0]]] = ranks == size - 1
        return saturated


def level_columns(formula: Formula, values: Mapping[str, Value]) -> Sets:
    """Return the columns that define each of a formula's sets of levels."""
    levels = (effects for effects in formula.absorb if effects.slope is None)
    return [[values[code].column() for code in x.groups] for x in levels]


def slope_multipliers(
    formula: Formula, values: Mapping[str, Value], n_rows: int
) -> Array | None:
    """Return what each set's effects multiply, if some of them are slopes."""
    if not formula.absorbed_slopes:
        return None
    multipliers = np.ones((n_rows, len(formula.absorb)))
    for out, effects in zip(multipliers.T, formula.absorb, strict=True):
        if effects.slope is None:
            continue
        value = values[effects.slope]
        what = f"{effects.slope}, in absorb({effects.name}),"
        cure = "For an effect at each of its levels, cross the two with ^."
        column = as_numbers(value.column(), what, cure)
        if value.coded is not None or column.width > 1:
            raise ValueError(
                f"{what} must be one column of numbers. List several, as in "
                f"firm[t, I(t**2)]. {cure}"
            )
        check_finite(column, what)
        out[:] = column.floats()
    return multipliers
