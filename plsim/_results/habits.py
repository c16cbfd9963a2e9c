"""Support for code that was written for statsmodels' results."""

from collections.abc import Callable
from functools import wraps
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.analysis import Analysis
from plsim._inputs import ArrayEncoder, Design
from plsim._options import check_flag
from plsim._warnings import outside_caller, warn
from plsim.exceptions import PlsimWarning

_OVERALL = "The index is not identified if no column matters. Use index_test()."
_PARTIAL = "Use plot_link() or plot_effect()."
_ITERATION = "Use converged and n_iter."
_WHITENED = "The columns are whitened before the fit, and collinear ones are refused."

# What statsmodels' results have and plsim's have not, with what to use instead.
NOT_OFFERED = {
    **dict.fromkeys(["fvalue", "f_pvalue", "llr_pvalue"], _OVERALL),
    "compare_f_test": "The smoothness adapts, so F has no F distribution. Use "
    "compare_lr_test().",
    "compare_lm_test": "Use score_test().",
    **dict.fromkeys(["el_test", "conf_int_el"], "Use score_test() and conf_int()."),
    **dict.fromkeys(["condition_number", "eigenvals"], _WHITENED),
    "normalized_cov_params": "A sandwich has no scale to divide by. Use cov_params().",
    "t_test_pairwise": "Use get_contrast(), or t_test() with the levels' names.",
    "summary2": "Use summary(), or summary_frame() for a DataFrame.",
    "remove_data": "Tests, bands and effects need the rows.",
    **dict.fromkeys(["fit_history", "mle_retvals", "mle_settings"], _ITERATION),
    **dict.fromkeys(
        ["plot_added_variable", "plot_ceres_residuals", "plot_partial_residuals"],
        _PARTIAL,
    ),
    "im_ratio": "Use spec_test().",
    "resid_generalized": "Use resid_working or resid_pearson.",
    "set_null_options": "The null model needs no options.",
}
_TAKE_FOR_OLS = {"anova_lm", "compare_f_test", "reset_ramsey"}


def warn_if_taken_for_ols() -> None:
    """Warn if one of statsmodels' F tests is reading these results."""
    frame = outside_caller()[0]
    if frame.f_code.co_name == "<listcomp>" and frame.f_back:
        frame = frame.f_back
    module, name = frame.f_globals.get("__name__", ""), frame.f_code.co_name
    if module.startswith("statsmodels.") and name in _TAKE_FOR_OLS:
        warn(
            PlsimWarning(
                f"{name} takes these results for those of OLS, so its p-value is "
                "wrong. Use linearity_test() against OLS, compare_lr_test() against a "
                "smaller model, and spec_test() for the model's form."
            )
        )


def scale_by_position(info_criteria: Callable[..., float]) -> Callable[..., float]:
    """Read ``(crit, scale, dk_params)`` as statsmodels' GLM does.

    plsim was released with ``(crit, dk_params)``, so a lone integer is still a count.
    """

    @wraps(info_criteria)
    def reading(self: Any, *given: Any, **named: Any) -> float:
        crit, rest, names = given[:1], given[1:], ("scale", "dk_params")
        if len(rest) > len(names):
            raise TypeError("info_criteria() takes crit, scale and dk_params.")
        if len(rest) == 1 and "scale" in named:
            names = names[::-1]
        elif len(rest) == 1 and isinstance(rest[0], Integral) and not named:
            names = names[::-1]
            if rest[0]:
                warn(
                    PlsimWarning(
                        f"info_criteria takes {rest[0]} for dk_params, where "
                        "statsmodels' GLM takes it for scale. Give it by name."
                    )
                )
        placed = dict(zip(names, rest, strict=False))
        return info_criteria(self, *crit, **placed, **named)

    return reading


def new_data(design: Design, data: Any, exog: Any, transform: bool) -> Any:
    """Return the data for a prediction, under either name and perhaps encoded."""
    if data is not None and exog is not None:
        raise TypeError("exog is statsmodels' name for data. Give one of them.")
    data = exog if data is None else data
    if check_flag("transform", transform) or data is None or design.formula is None:
        return data
    if design.groups is not None or design.fixed_effects is not None:
        raise ValueError(
            "transform=False takes the columns of model.exog, which hold no groups or "
            "fixed effects. Pass the data as the formula uses it."
        )
    return ArrayEncoder(design.names, design.n_index, False).encode(data, {})


def cov_params(
    analysis: Analysis[Any], r_matrix: Any, column: Any
) -> pd.DataFrame | np.ndarray | float:
    """Return the covariance of all coefficients, of some, or of combinations."""
    names = list(analysis.regression.names)
    cov = pd.DataFrame(analysis.cov.copy(), index=names, columns=names)
    if r_matrix is not None and column is not None:
        raise ValueError("Give r_matrix or column, not both.")
    if r_matrix is not None:
        if np.shape(r_matrix)[-1:] != (len(names),):
            raise ValueError(f"r_matrix must have {len(names)} columns.")
        matrix = np.asarray(r_matrix, float)
        return analysis.cov_of(matrix)
    if column is None:
        return cov
    named = np.asarray(column).dtype.kind in "UO"
    return (cov.loc if named else cov.iloc)[column, column]


def unwrapped(analysis: Analysis[Any]) -> SimpleNamespace:
    """Return the plain arrays that ``MICE`` pools."""
    return SimpleNamespace(
        params=analysis.regression.values.copy(), cov_params=analysis.cov.copy
    )
