"""The steps that take a state of each earlier format to the next."""

from collections.abc import Callable
from typing import Any


def _from_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has plain windows, and a link that continues with its end slopes."""
    if "curve" not in state:  # a model's design alone, or several indices
        return state
    return state | {
        "dependence": {"design_effect": None, "covariance": None},
        "curve": state["curve"] | {"outer_slopes": None},
    }


MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_1}
