"""Which rows are used, and how other per-row inputs line up with them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.reading.columns import Column, as_array, length_of, read_column
from plsim._inputs.reading.tables import DataTable
from plsim._inputs.reading.text import listing
from plsim._options import check_choice
from plsim._typing import BoolArray, IntArray


@dataclass(frozen=True)
class RowSelection:
    """The way from the user's rows to those in use: first ``subset``, then ``kept``."""

    n_original: int
    labels: Any  # a pd.Index, of the rows in use
    labelled: bool  # False when the user's rows had no labels
    subset: IntArray | None = None  # positions in the original rows
    kept: IntArray | None = None  # positions in the subset

    @property
    def n_subset(self) -> int:
        """The number of rows before any is dropped."""
        return self.n_original if self.subset is None else len(self.subset)

    @property
    def positions(self) -> IntArray | None:
        """The positions of the rows in use among the original rows; None for all."""
        if self.subset is None or self.kept is None:
            return self.kept if self.subset is None else self.subset
        return self.subset[self.kept]

    def keeping(self, keep: BoolArray) -> "RowSelection":
        """Return the selection of those rows in use where ``keep`` is true."""
        if keep.all():
            # A new object, since the user may rename the frame's index in place.
            return replace(self, labels=self.labels.copy())
        rows = np.flatnonzero(keep)
        kept = rows if self.kept is None else self.kept[rows]
        return replace(self, labels=self.labels[rows], kept=kept)

    def locate(self, values: Any, what: str) -> IntArray | None:
        """Return where in ``values`` the rows in use are; None if it has just those."""
        if length_of(values) is None:
            raise TypeError(f"{what} needs one value for each row, not {values!r}.")
        ways = [
            (self.n_original, self.positions),
            (self.n_subset, self.kept),
            (len(self.labels), None),
        ]
        fitting = [rows for length, rows in ways if length == len(values)]
        if self.labelled and isinstance(values, pd.Series | pd.DataFrame):
            index = values.index
            for rows in fitting:
                if (index if rows is None else index[rows]).equals(self.labels):
                    return rows
            if index.is_unique and index.nlevels == self.labels.nlevels:
                rows = index.get_indexer(self.labels)
                if (rows >= 0).all():
                    return rows
            if fitting:
                raise ValueError(
                    f"The row labels of {what} differ from those of the data. Align "
                    "them, or pass its .to_numpy() if the rows are in the same order."
                )
        if not fitting:
            raise ValueError(
                f"{what} has {len(values):,} rows, but the data has "
                f"{self.n_original:,}."
            )
        return fitting[0]

    def read(self, values: Any, what: str) -> Column:
        """Return the rows in use of a per-row input."""
        rows = self.locate(values, what)
        return read_column(values, what).take(rows)


def select(table: DataTable, subset: Any = None) -> RowSelection:
    """Select the rows of ``table`` that a boolean mask or a list of labels names."""
    everything = RowSelection(len(table), table.labels, table.labelled)
    if subset is None:
        return everything
    if isinstance(subset, slice):
        rows = _by_label(table, subset)
    elif length_of(subset) is None:
        raise TypeError(
            "subset must be a boolean mask, such as data['age'] > 30, or a list of row "
            f"labels, not {subset!r}."
        )
    elif _is_mask(subset):
        mask = everything.read(subset, "subset")
        rows = np.flatnonzero(mask.floats() == 1)
    else:
        rows = _by_label(table, subset)
    if not len(rows):
        raise ValueError("No rows are left: subset selects none.")
    return replace(everything, labels=table.labels[rows], subset=rows)


class RowFilter:
    """The rows that are still usable, and the reasons why the others are not."""

    def __init__(self, labels: Any, missing: Any = "drop") -> None:
        choice = check_choice("missing", missing, ["drop", "raise", "none"])
        self.keep: BoolArray = np.ones(len(labels), dtype=bool)
        self.labels = labels
        self.strict = choice != "drop"
        self._reasons: dict[str, int] = {}

    @property
    def rows(self) -> IntArray | None:
        """The positions of the usable rows; None for all."""
        return None if self.keep.all() else np.flatnonzero(self.keep)

    def drop(self, unusable: BoolArray, reason: str) -> None:
        """Drop rows; ``reason`` is shown if none is left."""
        if count := int(unusable.sum()):
            self._reasons[reason] = max(count, self._reasons.get(reason, 0))
            self.keep &= ~unusable

    def drop_missing(self, missing: BoolArray | None, what: str) -> None:
        """Drop the rows where an input is missing, or refuse them."""
        if missing is None:
            return
        if self.strict and missing.any():
            first = self.labels[missing][:1].tolist()[0]
            raise ValueError(
                f"{what} has missing values ({missing.sum():,} of them, the first in "
                f"row {first!r}). Fill them in, or pass missing='drop'."
            )
        self.drop(missing, f"{what} is missing")

    def check_some_left(self) -> None:
        """Refuse to go on without rows."""
        if not len(self.keep):
            raise ValueError("The data has no rows.")
        if not self.keep.any():
            worst = sorted(self._reasons.items(), key=lambda item: -item[1])[:3]
            reasons = " ".join(f"{reason} in {count:,}." for reason, count in worst)
            raise ValueError(f"No rows are left of {len(self.keep):,}. {reasons}")


def _is_mask(subset: Any) -> bool:
    if isinstance(subset, pd.MultiIndex | set | frozenset):
        return False
    array = as_array(subset, "subset")
    return array.ndim == 1 and pd.api.types.infer_dtype(array) == "boolean"


def _by_label(table: DataTable, subset: Any) -> IntArray:
    positions = pd.Series(np.arange(len(table)), index=table.labels)
    if isinstance(subset, set | frozenset):
        subset = sorted(subset)
    elif not isinstance(subset, slice | pd.Index | list):
        subset = pd.Index(subset).tolist()
    one_a_row = isinstance(subset, list) and len(subset) == len(table) > 2
    if one_a_row and set(subset) <= {0, 1}:
        raise ValueError(
            "subset holds only 0 and 1, which would be read as row labels. For a "
            "mask, pass subset.astype(bool)."
        )
    try:
        rows = positions.loc[subset].to_numpy()
    except (LookupError, pd.errors.IndexingError):
        labels = [subset] if isinstance(subset, slice) else list(subset)
        known = set(table.labels)
        absent = [x for x in labels if isinstance(x, slice) or x not in known]
        raise ValueError(
            f"subset has row labels that the data lacks: {listing(absent)}. Give "
            "labels of data.index, or a boolean mask."
        ) from None
    # Where the frame repeats a label, .loc gives its rows again for each mention.
    return rows if table.labels.is_unique else pd.unique(rows)
