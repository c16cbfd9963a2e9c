"""The groups that ``absorb`` names, and the rows that they fit perfectly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plsim._inputs.reading.columns import Column
from plsim._inputs.reading.levels import occurring, places_among, plain_level
from plsim._inputs.reading.text import listing
from plsim._typing import Array, BoolArray, IntArray

Sets = Sequence[Sequence[Column]]  # for each set of effects, the columns that define it


@dataclass(frozen=True)
class FixedEffects:
    """Each set's name and levels, and each row's codes, a column for each set.

    A level stays when its rows are dropped, as singletons or for a constant outcome.
    """

    names: tuple[str, ...]
    levels: tuple[pd.MultiIndex, ...]
    codes: IntArray
    n_singletons: int = 0
    n_constant: int = 0

    @classmethod
    def of(cls, names: Sequence[str], sets: Sets) -> "FixedEffects":
        """Find the levels of complete columns."""
        levels, codes = [], []
        for name, columns in zip(names, sets, strict=True):
            parts, values = zip(*(occurring(x, name) for x in columns), strict=True)
            cells, table = parts[0], [np.arange(len(values[0]))]
            for part, own in zip(parts[1:], values[1:], strict=True):
                cells, pairs = pd.factorize(cells * len(own) + part, sort=True)
                table = [*(t[pairs // len(own)] for t in table), pairs % len(own)]
            levels.append(pd.MultiIndex(list(values), table, verify_integrity=False))
            codes.append(cells)
        return cls(tuple(names), tuple(levels), np.column_stack(codes).astype(np.intp))

    def encode(self, sets: Sets) -> IntArray:
        """Return the codes of complete new rows."""
        codes = []
        for name, known, columns in zip(self.names, self.levels, sets, strict=True):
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
        return np.column_stack(codes)

    def take(self, keep: BoolArray) -> "FixedEffects":
        """Return the effects of some rows."""
        return replace(self, codes=self.codes[keep])

    def uninformative(
        self, counts: Array, extremes: Sequence[BoolArray]
    ) -> tuple[BoolArray, BoolArray]:
        """Mark the singletons, and the groups whose outcomes are all at one extreme.

        Their own effects fit them perfectly. Dropping them can create more, so repeat.
        """
        alone, constant = np.zeros((2, len(counts)), bool)
        before = -1
        while before < (before := int((alone | constant).sum())):
            for codes in self.codes.T:
                left = counts * ~(alone | constant)
                if (single := np.bincount(codes, left) == 1).any():
                    alone |= single[codes] & ~constant
                    left = left * ~alone
                for extreme in extremes:
                    all_extreme = np.bincount(codes, left * ~extreme) == 0
                    constant |= all_extreme[codes] & ~alone
        return alone, constant
