"""The levels of a categorical: finding them in training data, and again in new data."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plsim._inputs.limits import MAX_LEVELS
from plsim._inputs.reading.columns import Column, check_finite
from plsim._inputs.reading.text import listing, tidy
from plsim._options import suggestion
from plsim._typing import IntArray

Level: TypeAlias = str | int | float | bool


def plain_level(level: Any) -> Level:
    """Return a level as a value that JSON holds; an interval or a date becomes text."""
    if isinstance(level, np.generic):
        level = level.item()
    if isinstance(level, int) or (isinstance(level, float) and math.isfinite(level)):
        return level
    return tidy(level)


def used_levels(
    column: Column, what: str, order: Sequence[Any] | None = None
) -> tuple[IntArray, list[Any]]:
    """Return the codes of a complete column, and the levels that occur in it."""
    codes, levels = occurring(column, what)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"{what} has {len(levels):,} levels, and the limit for a categorical is "
            f"{MAX_LEVELS:,}. If it is an identifier, put it in absorb(), which takes "
            "any number of fixed effects. Otherwise merge its rare levels."
        )
    found = levels.tolist()
    if order is None:
        return codes, found
    places = places_among(found, [plain_level(level) for level in order])
    if -1 in places:
        raise ValueError(
            f"{what} has the level {found[places.index(-1)]!r}, which its levels= "
            "leaves out. Add it there, or leave its rows out with subset."
        )
    used, recode = np.unique(places, return_inverse=True)
    return recode[codes], [order[place] for place in used]


def codes_for(column: Column, levels: Sequence[Level], what: str) -> IntArray:
    """Return the codes of a complete column among the levels of the fit."""
    codes, present = occurring(column, what)
    found = present.tolist()
    places = places_among(found, levels)
    if -1 in places:
        unseen = [level for level, at in zip(found, places, strict=True) if at < 0]
        near = suggestion(unseen[0], levels) if isinstance(unseen[0], str) else ""
        raise ValueError(
            f"{what} has a level that the fit did not see: {listing(unseen)}.{near} "
            f"The fitted levels are {listing(levels, 10)}. Recode or drop those rows."
        )
    return np.array(places, dtype=np.intp)[codes]


def occurring(column: Column, what: str) -> tuple[IntArray, Any]:
    """Return the codes of a complete column, and the values that occur in it."""
    if column.width != 1:
        raise ValueError(f"{what} has several columns, so it cannot be categorical.")
    if column.levels is None:
        check_finite(column, what)
        return pd.factorize(column.values, sort=True)
    occurs = np.bincount(column.values, minlength=len(column.levels)) > 0
    if occurs.all():
        return column.values, column.levels
    return (np.cumsum(occurs) - 1)[column.values], column.levels[occurs]


def places_among(found: Sequence[Any], levels: Sequence[Level]) -> list[int]:
    """Return the position of each value among ``levels``, or -1."""
    position: dict[Level, int] = {level: place for place, level in enumerate(levels)}
    places = []
    for value in map(plain_level, found):
        # A file whose labels are all digits is read as numbers.
        digits = str(value).removesuffix(".0") if not isinstance(value, str) else value
        places.append(position.get(value, position.get(digits, -1)))
    return places
