"""Checks for means at the ends of their range: separation, and links with an edge."""

from collections.abc import Iterator

import numpy as np
from statsmodels.genmod import families

from plsim import exceptions
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._typing import Array, BoolArray
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning

_NEGLIGIBLE = 1e-4  # a mean, or a weight, against a typical one


def about_separation(design: Design, fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of the coefficient of a column that predicts extreme outcomes perfectly."""
    problem = fitted.problem
    support = problem.windows.support > 0
    if problem.likelihood.family is None or support.all():
        return
    # A count has no upper end, so any row can pull the fit downwards.
    above = support[:, 0]
    below = support[:, 1] if support.shape[1] == 2 else np.ones_like(above)
    maps = fitted.coordinates
    used = np.concatenate([maps.index_map.any(axis=1), maps.linear_map.any(axis=1)])
    culprits = [
        name
        for name, column in _columns(design, used)
        if _separates(column, above, below)
    ]
    if (
        not culprits
        and support.shape[1] == 2
        and _separates(fitted.predictor, above, below)
    ):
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
    for g, level in enumerate(design.group_levels):
        yield f"{design.group_name}[{level}]", np.where(design.groups == g, 1.0, 0.0)


def _separates(column: Array, above: BoolArray, below: BoolArray) -> bool:
    # An overlap among a few rows settles it, which spares a pass over all of them.
    for rows in (slice(500), slice(None)):
        up, down = column[rows][above[rows]], column[rows][below[rows]]
        if len(up) and len(down) and up.min() < down.max() and down.min() < up.max():
            return False
    return True


def separated_rows(fitted: Fitted) -> BoolArray:
    """Mark the rows that are predicted perfectly."""
    problem = fitted.problem
    y, mean = problem.y, problem.likelihood.safe_mean(fitted.predictor)
    perfect = (y == 0) & (mean < _NEGLIGIBLE * y.mean())
    if isinstance(problem.likelihood.family, families.Binomial):
        perfect |= (y == 1) & (1 - mean < _NEGLIGIBLE * (1 - y.mean()))
    return perfect


def about_boundary(fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of fitted means at the edge that the family's link has, if it has one."""
    problem = fitted.problem
    likelihood, predictor = problem.likelihood, fitted.predictor
    if likelihood.family is None or not likelihood.bounded:
        return
    # Near the edge a row's working weight explodes, and it decides the errors alone.
    precision = fitted.estimate.weights / problem.weights
    at_edge = (predictor <= likelihood.low) | (predictor >= likelihood.high)
    if count := (at_edge | (_NEGLIGIBLE * precision > np.median(precision))).sum():
        yield exceptions.BoundaryWarning(
            f"The fitted means of {count:,} rows are at the edge of their range, so "
            f"the estimates and their standard errors are unreliable. {_cure(fitted)}"
        )


def warn_of_impossible(fitted: Fitted, count: int) -> None:
    """Warn of ``count`` predictions beyond the edge of the family's link, if any."""
    if count:
        warn(
            exceptions.BoundaryWarning(
                f"{count:,} linear predictors give no mean in the family's range, so "
                f"the end of that range stands in for it. {_cure(fitted)}"
            )
        )


def _cure(fitted: Fitted) -> str:
    family = fitted.problem.likelihood.family
    assert family is not None
    link = "Logit" if isinstance(family, families.Binomial) else "Log"
    return (
        f"The {type(family.link).__name__} link allows this, and "
        f"sm.families.links.{link}() does not."
    )
