"""The checks of a model with fixed effects, and the effects under their names."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plsim import _passes
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._inputs.design.fixed_effects import FixedEffects
from plsim._linear.absorbed import Absorbed, is_nested
from plsim._linear.coordinates import Coordinates
from plsim._linear.least_squares import WithinLeastSquares
from plsim._linear.sample import Sample
from plsim._typing import BoolArray, IntArray

_ABSORBED = 1e-12  # the share of a column's variance that is left


def without_uninformative(design: Design, ends: list[BoolArray]) -> Design:
    """Drop the rows that their own fixed effects would fit perfectly.

    Averages still count them, so the design keeps the ``whole``.
    """
    if (effects := design.fixed_effects) is None:
        return design

    alone, constant = effects.uninformative(design.counts, ends)
    if (alone | constant).all():
        raise ValueError(
            "No rows are left: each is alone in its level of "
            f"{' or '.join(effects.names)}, or its level has a constant outcome. "
            "Absorb coarser groups."
        )
    counted = replace(
        effects,
        n_singletons=effects.n_singletons + int(alone.sum()),
        n_constant=effects.n_constant + int(constant.sum()),
    )
    if not (alone | constant).any():
        return design
    smaller = replace(design, fixed_effects=counted).without_rows(alone | constant)
    return replace(smaller, whole=design.whole or design)


def absorbed_by(design: Design, with_groups: bool = True) -> Absorbed | None:
    """Return a design's fixed effects as the estimators take them."""
    if (effects := design.fixed_effects) is None:
        return None
    groups = design.intercept_groups if with_groups else None
    return _some_sets(effects, list(range(len(effects.names))), groups)


def _some_sets(
    effects: FixedEffects, sets: list[int], groups: IntArray | None
) -> Absorbed:
    sizes = [len(effects.levels[f]) for f in sets]
    variables = None if effects.multipliers is None else effects.multipliers[:, sets]
    n_slopes = sum(effects.bases[f] != f for f in sets)
    return Absorbed.of(effects.codes[:, sets], sizes, groups, variables, n_slopes)


def check_not_absorbed(design: Design, sample: Sample, maps: Coordinates) -> None:
    """Refuse columns that the fixed effects leave no variation."""
    if design.fixed_effects is None or sample.absorbed is None:
        return
    columns = design.additive_columns
    where = " and ".join(design.fixed_effects.names)
    if (
        sample.nobs - sample.n_absorbed
        < len(design.names) + 2 * max(curve.n_groups for curve in design.curves) + 1
    ):
        raise ValueError(
            f"There are too few rows: {sample.nobs:.0f} for the fixed effects of "
            f"{where}, the columns and the curve. Absorb coarser groups."
        )
    if not columns:
        return
    if sample.within_fit is not None:
        regression, back = sample.within_fit, np.linalg.inv(maps.matrix)
        back /= np.linalg.norm(back, axis=0)
    else:
        x = design.exog[:, columns] - maps.centre[columns]
        x /= np.abs(x).max(axis=0)
        regression = WithinLeastSquares(x, sample.absorbed, sample.weights)
        back = np.diag(1 / x.std(axis=0))
    gram = _passes.gram(regression.centred(), sample.weights)
    within = back.T @ gram @ back / sample.weights.sum()
    values, vectors = np.linalg.eigh(within)
    if len(alone := np.flatnonzero(within.diagonal() < _ABSORBED)):
        raise ValueError(
            f"The fixed effects of {where} absorb "
            f"{', '.join(design.names[columns[j]] for j in alone[:12])}: nothing of it "
            "varies within them. Remove it from the model."
        )
    if values[0] < _ABSORBED:
        loadings = np.abs(vectors[:, 0])
        names = [
            design.names[columns[j]]
            for j in np.flatnonzero(loadings > 1e-3 * loadings.max())
        ]
        lost = (
            f" Or fill in the missing values that cost {design.n_dropped:,} of the "
            "rows: in an event study, give untreated units the reference period."
        )
        raise ValueError(
            f"These columns are collinear, given the fixed effects of {where}: "
            f"{', '.join(names[:12])}. Remove one of them from the model."
            + lost
            * bool(design.n_dropped)
        )


def nested_df(design: Design, clusters: IntArray) -> int:
    """Count the effects that lie within clusters, and so cost them no freedom."""
    if (effects := design.fixed_effects) is None:
        return 0
    nested = [
        f
        for f, own in enumerate(effects.codes.T)
        if any(is_nested(own, labels) for labels in clusters)
    ]
    return _some_sets(effects, nested, None).df if nested else 0


def absorbed_groups(design: Design) -> set[str]:
    """Return each ``by`` within whose groups some fixed effects lie."""
    codes = () if design.fixed_effects is None else design.fixed_effects.codes.T
    return {
        curve.by
        for curve in design.curves
        if curve.by
        and (groups := curve.own_groups(design.groups)) is not None
        and any(is_nested(own, groups) for own in codes)
    }


def named_effects(design: Design, fitted: Fitted) -> dict[str, pd.Series]:
    """Return each set's effects, labelled by its levels."""
    effects, absorbed, named = design.fixed_effects, fitted.sample.absorbed, {}
    if effects is None or absorbed is None or fitted.effects is None:
        return {}
    values, spans = fitted.effects.copy(), absorbed.spans
    known = absorbed.masses(np.ones(len(absorbed.levels))) > 0
    if (slopes := absorbed.slopes) is not None:  # undo their centring and scaling
        values /= slopes.scales
        for span, base in zip(spans, effects.bases, strict=False):
            values[spans[base]] -= values[span] * slopes.centres[span]
    for name, levels, span in zip(effects.names, effects.levels, spans, strict=False):
        labels = (
            levels.get_level_values(0).rename(name) if levels.nlevels == 1 else levels
        )
        named[name] = pd.Series(values[span], labels, name=name)[known[span]]
    return named
