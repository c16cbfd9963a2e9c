"""The results of ``distributed=True`` as a part of a state, and back."""

import numpy as np

from plsim import exceptions
from plsim._distributed.analysis import SummedSplines, Totals
from plsim._distributed.bins import BinSums
from plsim._inference.fitted import Options
from plsim._likelihoods.glm import likelihood_class
from plsim._likelihoods.mean import MeanFunction
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._saving.archive import State
from plsim._saving.fits import solution_from, spline_model_from, splines_state
from plsim._saving.keys import SavedKeys
from plsim._smoothing.dependence import Dependence

TOTALS = SavedKeys(
    Totals,
    "nobs deviance gram observed curvature meat column_means mean_predictor "
    "binary unidentified cautions null_deviance llf llnull",
)
BINS = SavedKeys(BinSums, "sums ends")


def summed_state(fitted: SummedSplines) -> State:
    """Return the state of the splines, and of all that rows would give again."""
    point, likelihood = fitted.penalised.point, fitted.sample.likelihood
    return splines_state(fitted) | {
        "totals": TOTALS.write(fitted.totals),
        "bins": list(map(BINS.write, fitted.totals.bins)),
        "raw": point.raw,
        "to_raw": point.to_raw,
        "safe": np.array([likelihood.mean_function.low, likelihood.mean_function.high]),
        "fixed_scale": likelihood.fixed_scale,
    }


def summed_from(
    state: State, family: object, maps: Coordinates, options: Options
) -> SummedSplines:
    """Undo `summed_state`."""
    saved, none = state["fitted"], np.zeros(0)
    totals = TOTALS.read(state["totals"], bins=list(map(BINS.read, state["bins"])))
    kind = likelihood_class(family)
    function = MeanFunction(None if kind.is_least_squares else family, *state["safe"])
    sample = Sample(
        kind(none, function, state["fixed_scale"]),
        np.zeros((0, maps.matrix.shape[1])),
        len(saved["theta"]),
        none,
        none,
        dependence=Dependence(design_effect=state["design_effect"]),
    )
    model = spline_model_from(state, sample, maps)
    bases = model.bases
    # The compiled loops will trust these sizes.
    sizes = {len(state["raw"]), len(state["to_raw"]), model.raw_spans[-1].stop}
    ragged = (
        len(x.to_values) != 2 * len(x.knots) * x.axis.term.n_groups for x in bases
    )
    if len(sizes) > 1 or any(ragged) or min(len(x.knots) for x in bases) < 2:
        raise IndexError("The values of the splines do not match their knots.")
    if not all(issubclass(getattr(exceptions, x), Warning) for x, _ in totals.cautions):
        raise TypeError("A caution is no warning.")
    given = saved["theta"], saved["gamma"], state["raw"], state["to_raw"]
    solution = solution_from(saved, totals.point(model, *given))
    return SummedSplines.having(totals, solution, maps, options, saved["rival"])
