"""Checks that some times to an event can show what a design asks of them."""

from collections.abc import Iterator

import numpy as np

from plsim._arrays import cross
from plsim._inputs import Design
from plsim._likelihoods.cox import Cox
from plsim._typing import Array, BoolArray

_LEFT = 1e-10  # the share of a column's variance that rounding leaves in the risk sets


def check_times(design: Design, cox: Cox, status: str, entry: str) -> None:
    """Refuse impossible times, and a sample without events."""

    def rows(marked: BoolArray) -> str:
        first = design.labels[marked][:1].tolist()[0]
        return f"in {marked.sum():,} of {len(marked):,} rows, first in row {first!r}"

    name = design.endog_name
    if (negative := design.endog < 0).any():
        raise ValueError(
            f"{name} is negative {rows(negative)}. Give the time from the start of "
            "follow-up, without a logarithm, and correct or drop those rows."
        )
    start, stop = cox.spans
    if start is not None and (late := start >= stop).any():
        raise ValueError(
            f"{entry} is not before the exit, {name}, {rows(late)}. A row is at risk "
            "after its entry and up to its exit, both on one scale of time. Correct "
            "or drop those rows."
        )
    if not cox.status.any():
        raise ValueError(
            f"{status} marks no events in the {len(stop):,} rows in use, so there is "
            "no hazard to model. Give True or 1 for an event, or use more rows."
        )


def check_varies_at_risk(design: Design, cox: Cox, strata: str) -> None:
    """Refuse columns that the baseline hazard absorbs. ``strata`` are in words."""
    ones = np.ones(len(design.endog))
    found = cox.evaluate(0 * ones, ones)
    baseline = found.nuisance
    assert baseline is not None
    for names, columns in _sets_of_columns(design):
        columns = columns - columns.mean(axis=0)
        columns = np.ascontiguousarray(columns / np.abs(columns).max(axis=0))
        sums = baseline.sums(columns)
        whole = cross(columns * found.weights[:, None], columns)
        sizes = np.sqrt(whole.diagonal()) + 1e-5
        within = whole - cross(sums, baseline.solve(sums))
        values, vectors = np.linalg.eigh(within / sizes / sizes[:, None])
        if values[0] > _LEFT:
            continue
        loadings = np.abs(vectors[:, values <= _LEFT]).max(axis=1)
        named = [names[j] for j in np.flatnonzero(loadings > 1e-4)]
        named = list(dict.fromkeys(named))
        what = "A combination of " * (len(named) > 1) + ", ".join(named[:12])
        where = f"within the {strata}, or " if strata else ""
        raise ValueError(
            f"{what} is constant {where}among the rows at risk at each event. The "
            "baseline hazard absorbs it, so its effect is not identified. Remove it "
            f"from the formula{', or change strata=' if strata else ''}."
        )


def _sets_of_columns(design: Design) -> Iterator[tuple[list[str], Array]]:
    """Yield the columns that add up, and those that give curves their levels."""
    modifiers = {c.modifier for c in design.curves if c.modifier is not None}
    for own in design.additive_columns, *([j] for j in modifiers):
        if own:
            yield [design.names[j] for j in own], design.exog[:, own]
    for by, curve in {c.by: c for c in design.curves if c.modifier is None}.items():
        if (groups := curve.own_groups(design.groups)) is not None and groups.any():
            dummies = groups[:, None] == np.arange(1, curve.n_groups)
            yield [f"by={by}"] * dummies.shape[1], 1.0 * dummies
