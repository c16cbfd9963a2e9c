"""Results as a state, and back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from plsim._engine.coordinates import Coordinates
from plsim._engine.design_effect import find_ties
from plsim._engine.estimate import Estimate
from plsim._engine.misspecification import Misspecification
from plsim._engine.problem import Problem
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.fitted_surface import FittedSurface
from plsim._inputs import Design
from plsim._regression.inference import Inference, SingleIndexInference
from plsim._regression.multi_index import MultiIndexRegression
from plsim._regression.single_index import Options, Selection, SingleIndexRegression
from plsim._saving.archive import State, stamped
from plsim._saving.design import design_from, design_state
from plsim._saving.family import family_from, family_state
from plsim._smoothing.curve import Curve
from plsim._smoothing.dependence import Dependence
from plsim._typing import Array, IntArray

T = TypeVar("T")


class Layout(Generic[T]):
    """The keys under which a record's fields are saved.

    A field that is not named as its key is given as ``key="field"``.
    """

    def __init__(self, record: type[T], keys: str, /, **renamed: str) -> None:
        self.record, self.fields = record, {key: key for key in keys.split()} | renamed

    def write(self, record: T) -> State:
        """Return the state of a record."""
        return {key: getattr(record, field) for key, field in self.fields.items()}

    def read(self, state: Mapping[str, Any], **others: Any) -> T:
        """Build the record, with the ``others`` of its fields that are not saved."""
        saved = {field: state[key] for key, field in self.fields.items()}
        return self.record(**saved, **others)


COVARIANCE = Layout(
    Covariance,
    "kind groups maxlags kernel use_correction periods units df_correction "
    "n_nested strata sampled fractions",
)
COORDINATES = Layout(
    Coordinates, "centre index_map linear_map pivot unit_length deviations"
)
OPTIONS = Layout(Options, "method method_kwds bandwidth kernel trim maxiter tol scale")
ESTIMATE = Layout(
    Estimate,
    "theta beta width influence residual weights leverage converged n_iter distance "
    "rival details",
    focus="trimming",
)
MISSPECIFICATION = Layout(Misspecification, "knots bounds shift bread rotation")
LINK = Layout(Fitted, "link_width link_edf predictor effects")
CURVE = Layout(Curve, "knots bounds value slope outer_slopes")
SELECTION = Layout(Selection, "note path coefficients")
SURFACE = Layout(
    FittedSurface,
    "directions importance beta width influence residual leverage link_width link_edf "
    "anchors planes n_iter distance",
)


@dataclass(frozen=True)
class SavedModel:
    """What a model is built from. ``kind`` is its public name."""

    kind: str
    design: Design
    family: Any


def results_state(inference: Inference[Any]) -> State:
    """Return all that results need, in the current format."""
    regression, fitted = inference.regression, inference.regression.fitted
    family_from(family := family_state(regression.family))  # can it be loaded again?
    design = design_state(regression.design)
    state: State = {
        "model": {"kind": regression.kind, "design": design, "family": family},
        "covariance": COVARIANCE.write(inference.covariance),
        "use_t": inference.given_use_t,
        "free_cov": inference.free_cov,
    }
    if isinstance(regression, MultiIndexRegression):
        state |= {
            "coordinates": COORDINATES.write(regression.coordinates),
            "fitted": SURFACE.write(fitted),
            "dim_table": regression.dim_table,
            "tol": regression.tol,
        }
    else:
        state |= {
            "options": OPTIONS.write(regression.options),
            "coordinates": COORDINATES.write(fitted.coordinates),
            "estimate": ESTIMATE.write(fitted.estimate),
            "misspecification": (terms := fitted.estimate.misspecification)
            and MISSPECIFICATION.write(terms),
            "link": LINK.write(fitted),
            "dependence": _dependence_state(inference),
            "curve": CURVE.write(fitted.curve),
            "selection": regression.selection and SELECTION.write(regression.selection),
        }
    return stamped(state)


def _dependence_state(inference: Inference[SingleIndexRegression]) -> State:
    """Return what a rule allowed for, and the fit's covariance if it was replaced."""
    problem, used = (
        inference.regression.fitted.problem,
        inference.regression.fit_covariance,
    )
    by_rule = problem.windows.observations is not None
    return {
        "design_effect": problem.dependence.design_effect if by_rule else None,
        "covariance": None if used is inference.covariance else COVARIANCE.write(used),
    }


def model_from(state: State) -> SavedModel:
    """Read the model of some results."""
    model = state["model"]
    return SavedModel(
        model["kind"], design_from(model["design"]), family_from(model["family"])
    )


def inference_from(
    state: State, model: SavedModel, problem_of: Callable[[Coordinates, str], Problem]
) -> Inference[Any]:
    """Read the rest. ``problem_of`` whitens the model's data, for a kernel."""
    coordinates = COORDINATES.read(state["coordinates"])
    rest = COVARIANCE.read(state["covariance"]), state["use_t"], state["free_cov"]
    if model.kind == "PLMIM":
        surface = SURFACE.read(state["fitted"]), state["dim_table"], state["tol"]
        return Inference(
            MultiIndexRegression(model.design, coordinates, *surface), *rest
        )
    options, dependence = OPTIONS.read(state["options"]), state["dependence"]
    problem, fit_covariance = problem_of(coordinates, options.kernel), rest[0]
    if dependence["covariance"] is not None:
        fit_covariance = COVARIANCE.read(dependence["covariance"])
    if (effect := dependence["design_effect"]) is not None:
        problem = problem.with_dependence(
            Dependence(find_ties(problem), fit_covariance.of_sums, effect)
        )
    n_groups, terms = model.design.n_groups, state["misspecification"]
    n_levels = 0 if problem.absorbed is None else problem.absorbed.n_levels
    if np.size(state["link"]["effects"]) != max(n_levels, 1):
        raise IndexError("The fixed effects do not match their levels.")
    if terms is not None:
        terms = MISSPECIFICATION.read(terms)
        _check_knots(n_groups, terms.bounds, terms.knots, terms.shift[n_levels:])
    curve = CURVE.read(state["curve"])
    _check_knots(n_groups, curve.bounds, curve.knots, curve.value, curve.slope)
    fitted = LINK.read(
        state["link"],
        problem=problem,
        coordinates=coordinates,
        estimate=ESTIMATE.read(state["estimate"], misspecification=terms),
        curve=curve,
    )
    selection = state["selection"] and SELECTION.read(state["selection"])
    regression = SingleIndexRegression(
        model.kind,
        model.design,
        model.family,
        fitted,
        options,
        fit_covariance,
        selection,
    )
    return SingleIndexInference(regression, *rest)


def _check_knots(n_groups: int, bounds: IntArray, *at_knots: Array) -> None:
    """Check the positions that the compiled loops will trust."""
    sizes = {*map(len, at_knots), bounds[-1]}
    ordered = bounds[0] == 0 and (np.diff(bounds) >= 2).all()
    if len(sizes) > 1 or not ordered or len(bounds) != n_groups + 1:
        raise IndexError("The knots of the link do not match its groups.")
