"""The best fit under shapes and signs, found from the best fit without them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._splines.constraints import Inequalities, with_signs
from plsim._splines.descent import descend
from plsim._splines.penalised import Penalised
from plsim._splines.search import best_of, refitted


def constrained(solution: Solution[Penalised], options: Options) -> Solution[Penalised]:
    """Impose the terms' constraints. A fit that meets them is left as it is."""
    free = solution.fit
    terms = [basis.axis.term for basis in free.model.bases]
    for k, term in enumerate(terms):
        if term.is_monotone and free.model.bases[k].slopes.shape[1] < term.n_groups:
            raise ValueError(
                f"{term.label} holds only its bend, since another term has its slope. "
                "So it cannot be monotone. Remove that other term, or this shape."
            )
    sides = likely_orientations(free)
    if (Inequalities.of(free, sides).values >= 0).all():
        return replace(solution, fit=imposing(free, sides))
    fit = _within(free, sides, free.straight, options)
    for k in [k for k, term in enumerate(terms) if term.is_oriented]:
        mirrored = (*sides[:k], -sides[k], *sides[k + 1 :])
        fit = best_of([fit, _within(free, mirrored, free.straight, options)])
        sides = fit.model.orientations or sides
        # Fewer directions are left to search, so a bend may now pay, or no longer.
        if options.by_rule and len(terms[k].columns) > 1 and terms[k].df is None:
            other = _within(fit, sides, fit.straight ^ {k}, options)
            fit = best_of([fit, other] if k in fit.straight else [other, fit], True)
    return descend(fit, options.tol, options.maxiter, options.by_rule)


def imposing(fit: Penalised, orientations: tuple[int, ...] | None) -> Penalised:
    """Return the same fit, whose further steps keep to the constraints or do not."""
    point = replace(fit.point, model=replace(fit.model, orientations=orientations))
    vars(point)["jacobian"] = fit.point.jacobian
    return replace(fit, point=point)


def likely_orientations(fit: Penalised) -> tuple[int, ...]:
    """Orient each index by its signs, or else so that its curve goes the right way."""
    ahead = Inequalities.of(fit, [1] * len(fit.model.bases))
    sides = []
    for k, basis in enumerate(fit.model.bases):
        term, own = basis.axis.term, ahead.curves == k
        agreement = ahead.values[own & (ahead.columns >= 0)].sum()
        if term.is_monotone and not any(term.signs):
            rise = fit.weights @ fit.point.spline(k)(*fit.point.along(k), 1)
            agreement = rise if "increasing" in term.shape else -rise
        sides.append(-1 if term.is_oriented and agreement < 0 else 1)
    return tuple(sides)


def _within(
    fit: Penalised, sides: tuple[int, ...], straight: frozenset[int], options: Options
) -> Penalised:
    """Descend from the nearest indices that have their signs."""
    theta, bases = fit.theta, fit.model.bases
    for basis, side in zip(bases, sides, strict=True):
        theta = with_signs(theta, basis.axis, side)
    turned = options.by_rule and not np.array_equal(theta, fit.theta)
    n_knots = {
        k: len(x.knots)
        for k, x in enumerate(bases)
        if turned and any(x.axis.term.signs)
    }
    return refitted(imposing(fit, sides), theta, n_knots, straight)
