"""Results as a state, and back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from plsim._analysis.analysis import Analysis
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression, Selection
from plsim._analysis.multi_index import MultiIndexAnalysis, MultiIndexRegression
from plsim._distributed.analysis import SummedAnalysis, SummedRegression, SummedSplines
from plsim._distributed.covariance import SummedCovariance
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
from plsim._inference.fitted import Fitted, Options
from plsim._inputs import Design
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._local_linear.fitted_surface import FittedSurface
from plsim._local_linear.problem import Problem
from plsim._saving.archive import State, stamped
from plsim._saving.design import design_from, design_state
from plsim._saving.family import family_from, family_state
from plsim._saving.fits import (
    local_linear_from,
    local_linear_state,
    splines_from,
    splines_state,
)
from plsim._saving.keys import SavedKeys
from plsim._saving.summed import summed_from, summed_state
from plsim._splines.fit import Splines

OPTIONS = SavedKeys(
    Options, "method method_kwds bandwidth kernel trim maxiter tol scale"
)

COORDINATES = SavedKeys(
    Coordinates,
    "centre index_map linear_map scales pivots unit_length deviations orientations",
)
_CLUSTERS = "kind groups use_correction df_correction"
COVARIANCE_KEYS: dict[Any, str] = {
    ModelBased: _CLUSTERS,
    Independent: _CLUSTERS,
    **dict.fromkeys((Clustered, Jackknife), f"{_CLUSTERS} n_nested"),
    SummedCovariance: f"{_CLUSTERS} clusters n_clusters worth meat",
    Survey: f"{_CLUSTERS} strata sampled fractions",
    Autocorrelated: f"{_CLUSTERS} maxlags kernel",
    DriscollKraay: f"{_CLUSTERS} maxlags kernel periods",
    Panel: f"{_CLUSTERS} maxlags kernel periods units",
}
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
    elif isinstance(fitted, SummedSplines):
        state |= summed_state(fitted) | {
            "options": OPTIONS.write(regression.options),
            "coordinates": COORDINATES.write(fitted.coordinates),
        }
    else:
        used = regression.fit_covariance
        state |= {
            "options": OPTIONS.write(regression.options),
            "coordinates": COORDINATES.write(fitted.coordinates),
            "selection": regression.selection and SELECTION.write(regression.selection),
            "fit_covariance": None
            if used is analysis.covariance
            else _covariance_state(used),
        }
        state |= (
            splines_state(fitted)
            if isinstance(fitted, Splines)
            else local_linear_state(fitted)
        )
    return stamped(state)


def _covariance_state(covariance: Covariance) -> State:
    return SavedKeys(type(covariance), COVARIANCE_KEYS[type(covariance)]).write(
        covariance
    )


def _covariance_from(state: State) -> Covariance:
    kind = SummedCovariance if "meat" in state else COVARIANCES[state["kind"]]
    return SavedKeys(kind, COVARIANCE_KEYS[kind]).read(state)


def model_from(state: State) -> SavedModel:
    """Read the model of some results."""
    model = state["model"]
    return SavedModel(
        model["kind"], design_from(model["design"]), family_from(model["family"])
    )


def analysis_from(
    state: State, model: SavedModel, sample_of: Callable[[Coordinates, bool], Sample]
) -> Analysis[Any]:
    """Read the rest. ``sample_of`` whitens the model's data."""
    design, covariance = model.design, _covariance_from(state["covariance"])
    coordinates = COORDINATES.read(state["coordinates"], curves=design.curves)
    rest = covariance, state["use_t"], state["free_cov"]
    if model.kind == "PLMIM":
        surface = SURFACE.read(state["fitted"]), state["dim_table"], state["tol"]
        return MultiIndexAnalysis(
            MultiIndexRegression(design, coordinates, *surface), *rest
        )
    options = OPTIONS.read(state["options"])
    if not design.has_rows:
        summed = summed_from(state, model.family, coordinates, options)
        return SummedAnalysis(
            SummedRegression(model.kind, design, model.family, summed), *rest
        )
    if state["fit_covariance"] is not None:
        covariance = _covariance_from(state["fit_covariance"])
    sample = sample_of(coordinates, splines := options.method == "spline")
    n_levels = 0 if sample.absorbed is None else sample.absorbed.n_levels
    if np.size(state["fitted"]["effects"]) != max(n_levels, 1):
        raise IndexError("The fixed effects do not match their levels.")
    fitted: Fitted
    if splines:
        fitted = splines_from(state, sample, coordinates, options)
    else:
        problem = Problem.of(sample, options.kernel, design.sampling_weights)
        fitted = local_linear_from(state, problem, coordinates, options, covariance)
    selection = state["selection"] and SELECTION.read(state["selection"])
    regression = CurveRegression(
        model.kind, design, model.family, fitted, covariance, selection
    )
    return CurveAnalysis(regression, *rest)
