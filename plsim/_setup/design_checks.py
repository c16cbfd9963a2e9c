"""Checks that a design can tell its terms apart, whatever the way of fitting."""

import re

import numpy as np

from plsim._curves import CurveTerm
from plsim._inputs import Design
from plsim._linear.spread import Spread
from plsim._smoothing.grid import NEIGHBOURS
from plsim._typing import BoolArray

_COLLINEAR = 2e-13  # the least eigenvalue of the columns' correlations


def check_rows(design: Design) -> None:
    """Refuse a curve, or a group's curve, of too few rows."""
    for curve in {curve.by: curve for curve in design.curves}.values():
        sizes = design.counts.sum(keepdims=True)
        if (groups := curve.own_groups(design.groups)) is not None:
            sizes = np.bincount(groups, design.counts)
        if sizes.min() < NEIGHBOURS:
            where, cure = "", "Add rows"
            if curve.by:
                where = f" where {curve.by} is {curve.levels[sizes.argmin()]!r}"
                cure += ", or merge small groups"
            raise ValueError(
                f"There are too few rows{where}: {sizes.min():.0f}, and a curve needs "
                f"at least {NEIGHBOURS}. {cure}."
            )


def check_curves(design: Design, constant: BoolArray) -> None:
    """Refuse a modifier that never varies, and a smooth that has no room to bend."""
    for curve in design.curves:
        if curve.modifier is not None and constant[curve.modifier]:
            raise ValueError(
                f"The modifier {design.names[curve.modifier]} is constant in the rows "
                f"in use, so {curve.label} shows no effect of it. Leave it out."
            )
        column, name = design.exog[:, curve.columns[0]], design.names[curve.columns[0]]
        if not curve.is_index and len(np.unique(column[:100])) <= 2 == len(
            np.unique(column)
        ):
            raise ValueError(
                f"{name} has only two values, so {curve.label} cannot bend. Make it a "
                "linear term."
            )


def check_rank(design: Design, spread: Spread) -> None:
    """Refuse collinear columns, among those that add up or in a modifier's index."""
    plain = (c for c in design.curves if c.is_index and c.modifier is None and c.by)
    for curve in {c.by: c for c in plain}.values() or [None]:
        _check_columns(design, spread, design.additive_columns, curve)
    for curve in design.curves:
        if curve.modifier is not None:
            _check_columns(design, spread, list(curve.columns), None)


def _check_columns(
    design: Design, spread: Spread, columns: list[int], grouped: CurveTerm | None
) -> None:
    if not columns:
        return
    correlation, counts = spread.correlation[np.ix_(columns, columns)], design.counts
    if grouped and (groups := grouped.own_groups(design.groups)) is not None:
        # Each group's curve has an intercept, so only variation within it counts.
        scores = (
            (design.exog[:, j] - spread.centre[j]) / spread.deviation[j]
            for j in columns
        )
        sums = np.array([np.bincount(groups, counts * x) for x in scores])
        sizes = np.bincount(groups, counts)
        correlation = correlation - (sums / sizes) @ sums.T / sizes.sum()
    values, vectors = np.linalg.eigh(correlation)
    if values[0] > _COLLINEAR:
        return
    loadings = np.abs(vectors[:, 0])
    names = [
        design.names[columns[j]]
        for j in np.flatnonzero(loadings > 1e-4 * loadings.max())
    ]
    if grouped:
        names.append(f"the groups of {grouped.by}")
    if design.first_stage is not None and any(n.startswith("resid(") for n in names):
        raise ValueError(
            f"These columns are collinear: {', '.join(names[:12])}. The "
            "instruments do not move each endogenous variable in a way of its own."
        )
    for name in names:
        if re.search(r"\b(cr|cc|te)\(", name) and "constraints" not in name:
            raise ValueError(
                f"The columns of {name.rpartition('[')[0]} are collinear, since "
                "they add up to a constant, which the curve has already. Add "
                'constraints="center" inside its brackets.'
            )
    listed = ", ".join(names[:12]) + (" and others" if len(names) > 12 else "")
    raise ValueError(
        f"These columns are collinear: {listed}. One is a linear function of the "
        "others, so remove it from the model."
    )
