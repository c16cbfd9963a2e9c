"""The description of a curve, which designs, fits and results share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plsim._typing import IntArray


@dataclass(frozen=True)
class CurveTerm:
    """One curve of a model, by the positions of its ``columns`` in the design matrix.

    The curve is multiplied by any ``modifier`` column. With ``by``, each of the
    ``levels`` has its own. A row's group numbers its levels of all such variables, as
    the digits of one number, and ``stride`` is the place value of this curve's digit.
    """

    label: str
    columns: tuple[int, ...]
    is_index: bool = True
    modifier: int | None = None
    by: str | None = None
    levels: tuple[Any, ...] = ()
    stride: int = 1
    df: float | None = None
    standardize: bool = False
    shape: tuple[str, ...] = ()
    signs: tuple[int, ...] = ()  # for each column, or zero where it is free

    @property
    def short_label(self) -> str:
        """The label, cut to fit a table or a title."""
        return textwrap.shorten(self.label, 54, placeholder=" ...)")

    @property
    def is_constrained(self) -> bool:
        """Whether it has a shape or any sign."""
        return bool(self.shape) or any(self.signs)

    @property
    def is_monotone(self) -> bool:
        """Whether it must rise, or fall."""
        return bool({"increasing", "decreasing"} & set(self.shape))

    @property
    def is_oriented(self) -> bool:
        """Whether it is an index whose sign its constraints fix."""
        return self.is_index and (self.is_monotone or any(self.signs))

    @property
    def n_groups(self) -> int:
        """The number of groups that have their own curve."""
        return len(self.levels) or 1

    def own_groups(self, groups: IntArray | None) -> IntArray | None:
        """Return each row's level of ``by``."""
        if groups is None or self.by is None:
            return None
        return groups // self.stride % self.n_groups

    def members(self, groups: IntArray | None) -> Sequence[IntArray | slice]:
        """Return the rows of each level of ``by``."""
        return members_of(self.own_groups(groups), self.n_groups)


def members_of(groups: IntArray | None, n_groups: int) -> Sequence[IntArray | slice]:
    """Return the rows of each group."""
    if groups is None:
        return [slice(None)]
    return [np.flatnonzero(groups == g) for g in range(n_groups)]


def coefficient_columns(curves: Sequence[CurveTerm], n_linear: int) -> list[int]:
    """Return the column behind each coefficient: the indices', then the linear ones.

    The design matrix starts with the indices that have no modifier, and goes on with
    the linear part.
    """
    indices = [curve for curve in curves if curve.is_index]
    first = sum(len(curve.columns) for curve in indices if curve.modifier is None)
    return [j for curve in indices for j in curve.columns] + [
        *range(first, first + n_linear)
    ]


def constant_curve(curves: Sequence[CurveTerm]) -> int | None:
    """Return the curve that holds the model's constant: an index, if it can."""
    plain = [(not c.is_index, k) for k, c in enumerate(curves) if c.modifier is None]
    return min(plain)[1] if plain else None


@dataclass(frozen=True)
class Constraint:
    """The shape of a ``curve``, or else the sign of one ``column`` of its index."""

    curve: int
    column: int | None
