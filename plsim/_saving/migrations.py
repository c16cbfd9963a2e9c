"""The steps that take a state of each earlier format to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _from_1(state: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that format 2 brought, with the values that mean "as before"."""
    design = state.get("model", state)["design"]
    if design["formula"] is not None:
        design["encoder"] |= {"standardize": False, "counts": []}
        design["encoder"] |= {"absorb": [], "absorbed": []}
    design["fixed_effects"] = design["instruments"] = None
    design["variables"] = {"labels": None, "columns": []}
    design["cautions"] = []
    if "model" in state:  # and not a pickled model's design alone
        state["covariance"] |= {"periods": None, "units": None, "df_correction": True}
        state["covariance"] |= dict.fromkeys(["strata", "sampled", "fractions"])
        state["covariance"]["n_nested"] = 0
        state["coordinates"]["deviations"] = None
    else:
        state["table"] = None
    if "curve" in state:  # one index
        state["dependence"] = {"design_effect": None, "covariance": None}
        state["curve"]["outer_slopes"] = state["misspecification"] = None
        state["link"]["effects"] = None
    return state


def _from_2(state: dict[str, Any]) -> dict[str, Any]:
    """Make a list of the one index, and one record of the estimate and the link."""
    design = state.get("model", state)["design"]
    if design["formula"] is not None:
        encoder = design["encoder"]
        curve: dict[str, Any] = {"modifier": [], "df": None, "name": None}
        curve |= {key: encoder[key] for key in ("by", "standardize")}
        encoder["curves"] = [curve | {"terms": encoder["index"], "is_index": True}]
        encoder["group_levels"] = [[encoder["by"], encoder["group_levels"]]] * bool(
            encoder["by"]
        )
    if "model" in state:
        maps = state["coordinates"]
        maps |= {"pivots": [maps["pivot"]], "unit_length": [maps["unit_length"]]}
        maps["scales"] = np.zeros(0)
    if "curve" in state:
        state["fitted"] = state["estimate"] | state["link"]
        state["fitted"]["trimming"] = state["estimate"]["focus"]
        state["design_effect"] = state["dependence"]["design_effect"]
        state["fit_covariance"] = state["dependence"]["covariance"]
    return state


def _from_3(state: dict[str, Any]) -> dict[str, Any]:
    """Say that all fixed effects are levels, and that no curve has a constraint.

    A factor ``a ^ b`` stays Python's.
    """
    design = state.get("model", state)["design"]
    if design["formula"] is not None:
        design["encoder"]["absorb"] = [
            {"name": ":".join(groups), "groups": groups, "slope": None}
            for groups in design["encoder"]["absorb"]
        ]
        for curve in design["encoder"]["curves"]:
            curve |= {"shape": [], "signs": ""}
    if "model" in state:
        state["coordinates"]["orientations"] = []
    if "bases" in state:
        state["fitted"]["contradicted"] = []
    if effects := design["fixed_effects"]:
        effects |= {"bases": list(range(len(effects["names"]))), "multipliers": None}
    return state


MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
}
