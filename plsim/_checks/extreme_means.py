"""Checks for means at the ends of their range: separation, and links with an edge."""

from collections.abc import Iterator

import numpy as np

from plsim import exceptions
from plsim._inference.fitted import Fitted
from plsim._inference.separation import Separation
from plsim._inputs import Design
from plsim._linear.sample import Sample
from plsim._typing import Array, BoolArray
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning

_NEGLIGIBLE = 1e-4  # a weight, against a typical one


def about_separation(design: Design, separation: Separation) -> PlsimWarning:
    """Count the rows that are predicted perfectly, and name what predicts them."""
    causes, count = list(_causes(design, separation)), int(separation.rows.sum())
    source = "a combination of " * (len(causes) > 1) + ", ".join(causes[:8])
    source += f" and {len(causes) - 8:,} more" * (len(causes) > 8)
    if separation.is_complete:
        return exceptions.SeparationWarning(
            f"Separation: the outcomes of all {count:,} rows follow perfectly from "
            f"{source}. The estimates are infinite, and those shown are only where the "
            "iteration stopped. None has a standard error. Use fewer columns."
        )
    maps = separation.fitted.coordinates
    in_index = separation.leaves_open(maps.index_map).any() and any(maps.unit_length)
    return exceptions.SeparationWarning(
        f"Separation: the outcomes of {count:,} of {len(design.endog):,} rows follow "
        f"perfectly from {source}. What the other rows do not identify is shown where "
        "the iteration stopped, and has no finite error and no test. "
        + "That holds for all of an index of length one: use normalize=. "
        * bool(in_index)
        + "Drop those rows, merge that level, or remove the column."
    )


def _causes(design: Design, separation: Separation) -> Iterator[str]:
    """Name the levels, columns and fixed effects that the remaining rows leave open."""
    maps, remaining = separation.fitted.coordinates, ~separation.rows
    columns = separation.leaves_open(maps.matrix)
    for curve in {c.by: c for c in design.curves if c.by and remaining.any()}.values():
        groups = np.asarray(curve.own_groups(design.groups))
        for g in np.unique(groups[separation.rows]):
            whole = not remaining[groups == g].any()
            if whole or not columns.any():
                yield f"{curve.by}[{curve.levels[g]}]"
            if whole and not g:  # the others' lines are measured from this group's
                columns[list(curve.columns)] = False
    for term in design.terms:
        own = list(term.columns)
        if term.categorical and len(own) > 1 and columns[own].all() and remaining.any():
            dummies = design.exog[:, own][remaining]
            if dummies.any(axis=1).all():
                yield f"the reference level of {term.name}"
                columns[own] = ~dummies.any(axis=0)
    yield from (design.names[j] for j in np.flatnonzero(columns))
    if design.fixed_effects is not None and separation.involves_effects:
        yield f"the fixed effects of {' and '.join(design.fixed_effects.names)}"


def about_boundary(fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of fitted means at the edge that the family's link has, if it has one."""
    sample = fitted.sample
    if sample.likelihood.mean_function.bounded:
        usual = float(np.median(fitted.weights / sample.weights))
        rows = at_edge(sample, fitted.predictor, fitted.weights, usual)
        yield from about_edge(fitted, int(rows.sum()))


def at_edge(
    sample: Sample, predictor: Array, weights: Array, usual: float
) -> BoolArray:
    """Mark those rows, given the ``usual`` ratio of working to prior weights."""
    function = sample.likelihood.mean_function
    beyond = (predictor <= function.low) | (predictor >= function.high)
    # Near the edge a row's working weight explodes, and it decides the errors alone.
    return beyond | (_NEGLIGIBLE * (weights / sample.weights) > usual)


def about_edge(fitted: Fitted, count: int) -> Iterator[PlsimWarning]:
    """Warn of ``count`` such rows, if any."""
    if count:
        function = fitted.sample.likelihood.mean_function
        yield exceptions.BoundaryWarning(
            f"The fitted means of {count:,} rows are at the edge of their range, so "
            "the estimates and their standard errors are unreliable. " + function.cure()
        )


def warn_of_impossible(fitted: Fitted, count: int) -> None:
    """Warn of ``count`` predictions beyond the edge of the family's link, if any."""
    if count:
        warn(
            exceptions.BoundaryWarning(
                f"{count:,} linear predictors give no mean in the family's range, so "
                "the end of that range stands in for it. "
                + fitted.sample.likelihood.mean_function.cure()
            )
        )
