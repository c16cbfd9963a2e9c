"""Checks of named options, which say what would have worked."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest known name, or "" if none is near."""
    spelling = {str(option).strip().lower(): option for option in known}
    near = get_close_matches(str(name).strip().lower(), spelling, n=1)
    return f" Did you mean {spelling[near[0]]!r}?" if near else ""


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name}={value!r} is not known.{suggestion(value, choices)} "
            f"Choose from {', '.join(map(repr, choices))}."
        )
    return value


def check_keywords(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse any keyword that ``owner`` would not use."""
    known = list(known)
    for keyword in given:
        if keyword not in known:
            takes = ", ".join(map(repr, known)) or "none"
            raise TypeError(
                f"{owner} has no option {keyword!r}.{suggestion(keyword, known)} "
                f"It takes {takes}."
            )


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def check_between(name: str, value: Any, low: float, high: float = np.inf) -> float:
    """Return ``value`` if it is a number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < float(value) < high:
        limit = "finite" if high == np.inf else f"below {high:g}"
        raise ValueError(f"{name} must be above {low:g} and {limit}, not {value}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def generator(seed: Any) -> np.random.Generator:
    """Return NumPy's generator for any seed that it takes."""
    if np.isscalar(seed):
        check_count("seed", seed, 0)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise TypeError(
            "seed must be a whole number, a Generator, or anything else that "
            f"np.random.default_rng takes, not {seed!r}."
        ) from None
