"""Results as a state, and back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from plsim._analysis.analysis import Analysis
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression, Selection
from plsim._analysis.multi_index import MultiIndexRegression
from plsim._inference.covariance import (
    COVARIANCES,
    Autocorrelated,
    Clustered,
    Covariance,
    DriscollKraay,
    Independent,
    Jackknife,
    ModelBased,
    Panel,
    Survey,
)
from plsim._inference.fitted import Options
from plsim._inputs import Design
from plsim._linear.coordinates import Coordinates
from plsim._linear.design_effect import find_ties
from plsim._linear.sample import Sample
from plsim._local_linear.fit import LocalLinear
from plsim._local_linear.fitted_surface import FittedSurface
from plsim._local_linear.misspecification import Misspecification
from plsim._local_linear.problem import Problem
from plsim._saving.archive import State, stamped
from plsim._saving.design import design_from, design_state
from plsim._saving.family import family_from, family_state
from plsim._smoothing.curve import Curve
from plsim._smoothing.dependence import Dependence
from plsim._typing import Array, IntArray

T = TypeVar("T")


class SavedKeys(Generic[T]):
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


OPTIONS = SavedKeys(
    Options, "method method_kwds bandwidth kernel trim maxiter tol scale"
)

COORDINATES = SavedKeys(
    Coordinates, "centre index_map linear_map scales pivots unit_length deviations"
)
_SHARED = "theta beta predictor effects residual weights leverage link_edf converged "
_SHARED += "n_iter distance rival details"
LOCAL_LINEAR = SavedKeys(
    LocalLinear, f"{_SHARED} width link_width trimming", influence="robust_influence"
)
_CLUSTERS = "kind groups use_correction df_correction"
COVARIANCE_KEYS: dict[Any, str] = {
    ModelBased: _CLUSTERS,
    Independent: _CLUSTERS,
    **dict.fromkeys((Clustered, Jackknife), f"{_CLUSTERS} n_nested"),
    Survey: f"{_CLUSTERS} strata sampled fractions",
    Autocorrelated: f"{_CLUSTERS} maxlags kernel",
    DriscollKraay: f"{_CLUSTERS} maxlags kernel periods",
    Panel: f"{_CLUSTERS} maxlags kernel periods units",
}
MISSPECIFICATION = SavedKeys(Misspecification, "knots bounds shift bread rotation")
CURVE = SavedKeys(Curve, "knots bounds value slope outer_slopes")
SELECTION = SavedKeys(Selection, "note path coefficients")
SURFACE = SavedKeys(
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


def results_state(analysis: Analysis[Any]) -> State:
    """Return all that results need, in the current format."""
    regression, fitted = analysis.regression, analysis.regression.fitted
    family_from(family := family_state(regression.family))  # can it be loaded again?
    design = design_state(regression.design)
    state: State = {
        "model": {"kind": regression.kind, "design": design, "family": family},
        "covariance": _covariance_state(analysis.covariance),
        "use_t": analysis.given_use_t,
        "free_cov": analysis.free_cov,
    }
    if isinstance(regression, MultiIndexRegression):
        state |= {
            "coordinates": COORDINATES.write(regression.coordinates),
            "fitted": SURFACE.write(fitted),
            "dim_table": regression.dim_table,
            "tol": regression.tol,
        }
    else:
        used, terms = regression.fit_covariance, fitted.misspecification
        by_rule = fitted.sample.windows.observations is not None
        state |= {
            "options": OPTIONS.write(regression.options),
            "coordinates": COORDINATES.write(fitted.coordinates),
            "selection": regression.selection and SELECTION.write(regression.selection),
            "fit_covariance": None
            if used is analysis.covariance
            else _covariance_state(used),
            "fitted": LOCAL_LINEAR.write(fitted),
            "design_effect": fitted.sample.dependence.design_effect
            if by_rule
            else None,
            "misspecification": terms and MISSPECIFICATION.write(terms),
            "curve": CURVE.write(fitted.curve),
        }
    return stamped(state)


def _covariance_state(covariance: Covariance) -> State:
    return SavedKeys(type(covariance), COVARIANCE_KEYS[type(covariance)]).write(
        covariance
    )


def _covariance_from(state: State) -> Covariance:
    kind = COVARIANCES[state["kind"]]
    return SavedKeys(kind, COVARIANCE_KEYS[kind]).read(state)


def model_from(state: State) -> SavedModel:
    """Read the model of some results."""
    model = state["model"]
    return SavedModel(
        model["kind"], design_from(model["design"]), family_from(model["family"])
    )


def analysis_from(
    state: State, model: SavedModel, sample_of: Callable[[Coordinates], Sample]
) -> Analysis[Any]:
    """Read the rest. ``sample_of`` whitens the model's data."""
    design, covariance = model.design, _covariance_from(state["covariance"])
    coordinates = COORDINATES.read(state["coordinates"], curves=design.curves)
    rest = covariance, state["use_t"], state["free_cov"]
    if model.kind == "PLMIM":
        surface = SURFACE.read(state["fitted"]), state["dim_table"], state["tol"]
        return Analysis(MultiIndexRegression(design, coordinates, *surface), *rest)
    if state["fit_covariance"] is not None:
        covariance = _covariance_from(state["fit_covariance"])
    sample, options = sample_of(coordinates), OPTIONS.read(state["options"])
    n_levels = 0 if sample.absorbed is None else sample.absorbed.n_levels
    if np.size(state["fitted"]["effects"]) != max(n_levels, 1):
        raise IndexError("The fixed effects do not match their levels.")
    problem = Problem.of(sample, options.kernel, design.sampling_weights)
    if (effect := state["design_effect"]) is not None:
        problem = problem.with_dependence(
            Dependence(find_ties(problem), covariance.of_sums, effect)
        )
    if (terms := state["misspecification"]) is not None:
        terms = MISSPECIFICATION.read(terms)
        _check_knots(design.n_groups, terms.bounds, terms.knots, terms.shift[n_levels:])
    curve = CURVE.read(state["curve"])
    _check_knots(design.n_groups, curve.bounds, curve.knots, curve.value, curve.slope)
    shared = {"sample": problem, "coordinates": coordinates, "options": options}
    fitted = LOCAL_LINEAR.read(
        state["fitted"], curve=curve, misspecification=terms, **shared
    )
    selection = state["selection"] and SELECTION.read(state["selection"])
    regression = CurveRegression(
        model.kind, design, model.family, fitted, covariance, selection
    )
    return CurveAnalysis(regression, *rest)


def _check_knots(n_groups: int, bounds: IntArray, *at_knots: Array) -> None:
    """Check the positions that the compiled loops will trust."""
    sizes = {*map(len, at_knots), bounds[-1]}
    ordered = bounds[0] == 0 and (np.diff(bounds) >= 2).all()
    if len(sizes) > 1 or not ordered or len(bounds) != n_groups + 1:
        raise IndexError("The knots of the link do not match its groups.")
