"""The steps of ``fit_regularized``: a pilot fit, the penalised path, and the refit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from plsim._analysis.curves import Selection
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._local_linear.estimators.penalized import CRITERIA, Columns, Path, select
from plsim._local_linear.estimators.penalties import PENALTIES
from plsim._local_linear.fit import LocalLinear
from plsim._local_linear.solve import Settings
from plsim._models.fit_options import Request, kept_columns, width_rule
from plsim._options import check_between, check_choice
from plsim._typing import Array, BoolArray

_PILOT_TOL, _PILOT_STEPS = 0.1, 30
_WORDS = {
    "scad": "SCAD",
    "lasso": "The lasso",
    "adaptive_lasso": "The adaptive lasso",
    "bic": ", chosen by extended BIC,",
    "cv": ", chosen by cross-validation,",
}


def select_and_refit(
    estimate: Callable[[Request, BoolArray | None], Fitted],
    design: Design,
    deviation: Array,
    penalty: str,
    alpha: Any,
    keep: Any,
    request: Request,
) -> tuple[Fitted, Selection]:
    """Return the unpenalised fit to the columns that a penalty leaves.

    ``estimate`` fits the model to some columns, or to all. ``deviation`` holds the
    columns' standard deviations.
    """
    check_choice("penalty", penalty, PENALTIES)
    if isinstance(alpha, str):
        check_choice("alpha", alpha, CRITERIA)
    else:
        alpha = check_between("alpha", alpha, 0, 1e100)
    options = request.options
    kept = kept_columns(design, keep, request.normalize)

    rough = replace(
        options, method="profile", method_kwds={}, tol=_PILOT_TOL, maxiter=_PILOT_STEPS
    )
    pilot = estimate(replace(request, options=rough), None)
    maps = pilot.coordinates
    assert isinstance(pilot, LocalLinear)
    fit = pilot.coefficient_fit
    columns = Columns.of(fit, deviation[:, None] * maps.both_maps, kept)
    settings = Settings(width_rule(options, maps), trim=options.trim)
    path, fit = select(fit, settings, columns, PENALTIES[penalty], alpha)

    used = path.supports[path.chosen]
    if request.start_params is not None:
        start = maps.params(fit.theta, fit.beta) * used
        request = replace(request, start_params=start)
    fitted = estimate(request, used)
    return fitted, _selection(path, fitted, penalty, alpha)


def _selection(path: Path, fitted: Fitted, penalty: str, alpha: Any) -> Selection:
    used, maps = path.supports[path.chosen], fitted.coordinates
    note = (
        f"{_WORDS[penalty]} at alpha = {path.alphas[path.chosen]:.3g}"
        f"{_WORDS.get(alpha, '')} kept {used.sum()} of {len(used)} columns, which were "
        "then refitted without the penalty."
    )
    columns = {
        "alpha": path.alphas,
        "n_nonzero": path.supports.sum(axis=1),
        "cv" if alpha == "cv" else "bic": path.scores,
        "selected": path.alphas == path.alphas[path.chosen],
    }
    # The sign of an index is arbitrary, so give the path that of the results.
    effects, index = path.effects.copy(), slice(maps.n_index)
    standard = maps.params(fitted.theta, fitted.beta)[index]
    strongest = abs(effects[path.chosen, index]).argmax()
    if effects[path.chosen, strongest] * standard[strongest] < 0:
        effects[:, index] *= -1
    return Selection(note, columns, effects + 0.0)
