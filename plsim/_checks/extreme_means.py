"""Checks for means at the ends of their range: separation, and links with an edge."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from plsim import exceptions
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._typing import Array, BoolArray
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning

_NEGLIGIBLE = 1e-4  # a mean, or a weight, against a typical one


def about_separation(design: Design, fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of the coefficient of a column that predicts extreme outcomes perfectly."""
    ends = fitted.sample.likelihood.ends()
    if not any(end.any() for end in ends):
        return
    # Mark the outcomes above the lowest possible value, and those below the highest.
    # A count has no highest value, so all of its rows are below it.
    above, below = ~ends[0], ~ends[1] if ends[1:] else np.ones_like(ends[0])
    used = np.count_nonzero(fitted.coordinates.matrix, axis=1) > 0
    culprits = [
        name
        for name, column in _columns(design, used)
        if _separates(column, above, below)
    ]
    if not culprits and ends[1:] and _separates(fitted.predictor, above, below):
        culprits = [f"a combination of {', '.join(np.array(design.names)[used][:8])}"]
    if culprits:
        yield exceptions.SeparationWarning(
            f"Separation: some outcomes follow perfectly from {', '.join(culprits)}. "
            "The estimate is infinite, and the number shown is only where the "
            "iteration stopped. In the index it also shrinks the other "
            "coefficients. Drop those rows, merge that level, or remove the "
            "column."
        )


def _columns(design: Design, used: BoolArray) -> Iterator[tuple[str, Array]]:
    """Yield the columns, and the dummies that the coding leaves out."""
    for j in np.flatnonzero(used):
        yield design.names[j], design.exog[:, j]
    for term in design.terms:
        if (
            term.categorical
            and len(term.columns) > 1
            and used[list(term.columns)].all()
        ):
            others = design.exog[:, list(term.columns)].sum(axis=1)
            yield f"the reference level of {term.name}", others
    for curve in {curve.by: curve for curve in design.curves}.values():
        for g, level in enumerate(curve.levels):
            yield (
                f"{curve.by}[{level}]",
                np.where(curve.own_groups(design.groups) == g, 1.0, 0.0),
            )


def _separates(column: Array, above: BoolArray, below: BoolArray) -> bool:
    """Say whether the column's ranges in the two sets of rows fail to overlap."""
    # Try the first 500 rows first: an overlap there already rules out separation.
    for rows in (slice(500), slice(None)):
        up, down = column[rows][above[rows]], column[rows][below[rows]]
        if len(up) and len(down) and up.min() < down.max() and down.min() < up.max():
            return False
    return True


def separated_rows(fitted: Fitted) -> BoolArray:
    """Mark the rows that are predicted perfectly."""
    likelihood = fitted.sample.likelihood
    mean, level = (
        likelihood.mean_function.safe_mean(fitted.predictor),
        likelihood.y.mean(),
    )
    ends = enumerate(likelihood.ends())  # they are at zero and at one
    return reduce(
        np.logical_or,
        (
            rows & (abs(mean - end) < _NEGLIGIBLE * abs(level - end))
            for end, rows in ends
        ),
    )


def about_boundary(fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of fitted means at the edge that the family's link has, if it has one."""
    sample = fitted.sample
    function, predictor = sample.likelihood.mean_function, fitted.predictor
    if not function.bounded:
        return
    # Near the edge a row's working weight explodes, and it decides the errors alone.
    precision = fitted.weights / sample.weights
    at_edge = (predictor <= function.low) | (predictor >= function.high)
    if count := (at_edge | (_NEGLIGIBLE * precision > np.median(precision))).sum():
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
