"""Each way of fitting as a part of a state, and back."""

import numpy as np

from plsim._curves import Constraint
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._linear.coordinates import Coordinates
from plsim._linear.design_effect import find_ties
from plsim._linear.sample import Sample
from plsim._local_linear.fit import LocalLinear
from plsim._local_linear.misspecification import Misspecification
from plsim._local_linear.problem import Problem
from plsim._saving.archive import State
from plsim._saving.keys import SavedKeys
from plsim._smoothing.curve import Curve
from plsim._smoothing.dependence import Dependence
from plsim._splines.basis import Basis
from plsim._splines.fit import Splines
from plsim._splines.model import SplineModel
from plsim._splines.penalised import Penalised
from plsim._splines.point import Point
from plsim._typing import Array, IntArray

LOCAL_LINEAR = SavedKeys(
    LocalLinear,
    "theta beta predictor effects residual weights leverage link_edf converged n_iter "
    "distance rival details width link_width trimming",
    influence="robust_influence",
)
MISSPECIFICATION = SavedKeys(Misspecification, "knots bounds shift bread rotation")
CURVE = SavedKeys(Curve, "knots bounds value slope outer_slopes")
BASIS = SavedKeys(Basis, "levels slopes centred knots to_values")


def local_linear_state(fitted: LocalLinear) -> State:
    """Return the state of a local-linear fit."""
    terms = fitted.misspecification
    by_rule = fitted.sample.windows.observations is not None
    return {
        "fitted": LOCAL_LINEAR.write(fitted),
        "design_effect": fitted.sample.dependence.design_effect if by_rule else None,
        "misspecification": terms and MISSPECIFICATION.write(terms),
        "curve": CURVE.write(fitted.curve),
    }


def local_linear_from(
    state: State,
    problem: Problem,
    maps: Coordinates,
    options: Options,
    covariance: Covariance,
) -> LocalLinear:
    """Undo `local_linear_state`, given the covariance that the fit allowed for."""
    if (effect := state["design_effect"]) is not None:
        problem = problem.with_dependence(
            Dependence(find_ties(problem), covariance.of_sums, effect)
        )
    if (terms := state["misspecification"]) is not None:
        terms = MISSPECIFICATION.read(terms)
        n_levels = 0 if problem.absorbed is None else problem.absorbed.n_levels
        _check_knots(
            problem.n_groups, terms.bounds, terms.knots, terms.shift[n_levels:]
        )
    curve = CURVE.read(state["curve"])
    _check_knots(problem.n_groups, curve.bounds, curve.knots, curve.value, curve.slope)
    shared = {"sample": problem, "coordinates": maps, "options": options}
    return LOCAL_LINEAR.read(
        state["fitted"], curve=curve, misspecification=terms, **shared
    )


def splines_state(fitted: Splines) -> State:
    """Return the state of a fit of splines. All that has rows is computed again."""
    fit = fitted.penalised
    return {
        "design_effect": fitted.sample.dependence.design_effect,
        "bases": list(map(BASIS.write, fit.model.bases)),
        "fitted": {
            "theta": fit.theta,
            "gamma": fit.point.gamma,
            "effects": fit.point.effects,
            "penalties": fit.penalties,
            "dispersion": fit.dispersion,
            "straight": sorted(fit.straight),
            "converged": fitted.converged,
            "n_iter": fitted.n_iter,
            "distance": fitted.distance,
            "rival": fitted.rival,
            "contradicted": [[x.curve, x.column] for x in fitted.contradicted],
        },
    }


def splines_from(
    state: State, sample: Sample, maps: Coordinates, options: Options
) -> Splines:
    """Undo `splines_state`."""
    saved, model = state["fitted"], spline_model_from(state, sample, maps)
    sample = sample.with_dependence(Dependence(design_effect=state["design_effect"]))
    point = Point.at(model, sample, saved["theta"], saved["gamma"], saved["effects"])
    solution = solution_from(saved, point)
    contradicted = [Constraint(*pair) for pair in saved["contradicted"]]
    return Splines.of(solution, maps, options, saved["rival"], contradicted)


def spline_model_from(state: State, sample: Sample, maps: Coordinates) -> SplineModel:
    """Read the bases of the splines."""
    pairs = zip(state["bases"], maps.axes, strict=True)
    bases = tuple(BASIS.read(own, axis=axis) for own, axis in pairs)
    return SplineModel(bases, maps.linear_map.shape[1], sample)


def solution_from(saved: State, point: Point) -> Solution[Penalised]:
    """Read the penalties of a point, and how the iteration ended there."""
    fit = Penalised(
        point, saved["penalties"], saved["dispersion"], frozenset(saved["straight"])
    )
    return Solution(fit, saved["converged"], saved["n_iter"], saved["distance"])


def _check_knots(n_groups: int, bounds: IntArray, *at_knots: Array) -> None:
    """Check the positions that the compiled loops will trust."""
    sizes = {*map(len, at_knots), bounds[-1]}
    ordered = bounds[0] == 0 and (np.diff(bounds) >= 2).all()
    if len(sizes) > 1 or not ordered or len(bounds) != n_groups + 1:
        raise IndexError("The knots of the curve do not match its groups.")
