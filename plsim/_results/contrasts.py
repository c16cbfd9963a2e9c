"""Contrasts between settings of the user's variables, singly or along a curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from plsim._options import check_between
from plsim._results.absorbed_variables import AbsorbedVariables
from plsim._results.averaging import Averaging, condition, conditions
from plsim._results.effects_table import Effects
from plsim._results.ratios import Comparison, Pair
from plsim._results.variable_effects import combinations, variable_names
from plsim.exceptions import PlsimWarning

_LONGEST_CURVE = 250  # a longer array is taken for a column of the wrong length
_MOST_NAMED = 5


def get_contrast(comparison: Comparison, a: Any, b: Any) -> Effects:
    """Compare the mean predictions under ``a`` with those at each point of ``b``."""
    request = comparison.request
    shared, lists = _lists(request, a), _lists(request, b)
    for name, values in shared.items():
        if values != lists.get(name):
            raise ValueError(
                f"a is the reference, so give it one value of {name}, or one for each "
                "row. Put a list in b, or the same list in both."
            )
    pairs: list[Pair] = []
    befores: dict[tuple[Any, ...], Any] = {}
    for words, point in combinations(lists, "b"):
        own = {name: point[name] for name in shared}
        old, new = {**a, **own} if own else a, {**b, **point} if point else b
        if (key := tuple(own.values())) not in befores:
            befores[key] = request.means(old, "a")
        moved = _moved(old, new) if isinstance(new, Mapping) else None
        after = befores[key] if moved == [] else request.means(new, "b")
        absorbed = AbsorbedVariables(request)
        for variable in moved or ():
            absorbed.check(variable)
        pairs.append((words, befores[key], after))
    return comparison.table(pairs, _in_words(a, shared), _in_words(b, lists))


def joint_effect(
    comparison: Comparison, low: float, high: Any, variables: Any
) -> Effects:
    """Move the index's numeric variables together, from one quantile to others."""
    request, many = comparison.request, np.ndim(high) > 0
    shares = [checked_share("low", low)]
    shares += [checked_share("high", x) for x in (high if many else [high])]
    if not many and low >= high:
        raise ValueError(
            f"low must be below high, not {low} and {high}. A list in high may hold "
            "any quantiles."
        )
    if not 0 < len(set(shares[1:])) == len(shares) - 1:
        raise ValueError("high must be one quantile, or several distinct ones.")
    names = joint_names(request, variables)
    ends = np.transpose([request.quantiles(name, shares) for name in names])
    a, *others = (dict(zip(names, x.tolist(), strict=True)) for x in ends)
    before = request.means(a, "low")
    pairs = [
        ((said,) * many, before, before if b == a else request.means(b, "high"))
        for said, b in zip(conditions("quantile", shares[1:]), others, strict=True)
    ]
    if not many and len(names) <= _MOST_NAMED:
        return comparison.table(pairs, _in_words(a), _in_words(others[0]))
    place = "each stated" if many else f"the {high:g}"
    after = f"{few_of(names)} at {place} quantile"
    return comparison.table(pairs, f"the {low:g} quantile", after)


def checked_share(name: str, value: Any) -> float:
    """Return a quantile, less the rounding that ``np.arange`` leaves in it."""
    return abs(round(check_between(name, value, -1e-12, 1 + 1e-12), 12))


def joint_names(request: Averaging, variables: Any) -> list[str]:
    """Return the variables that a joint effect moves."""
    rows = request.rows
    names = variable_names(request, variables, AbsorbedVariables(request))
    if variables is None:
        indices = (curve for curve in rows.encoder.formula.curves if curve.is_index)
        codes = {code for curve in indices for term in curve.terms for code in term}
        names = [name for name in names if codes.intersection(rows.codes_using([name]))]
        if not (names := [name for name in names if not request.levels(name)]):
            raise ValueError(
                "No index has a continuous variable. Give variables=, or use "
                "get_contrast."
            )
    for name in names:
        if rows.column(name).kind != "number":
            raise ValueError(
                f"{name} is categorical, and has no quantiles. Use get_contrast."
            )
    return names


def few_of(parts: Sequence[str]) -> str:
    """Join some words, or the first of many and a count of the rest."""
    if len(parts) <= _MOST_NAMED:
        return ", ".join(parts)
    return f"{', '.join(parts[:3])} and {len(parts) - 3} more variables"


def _lists(request: Averaging, given: Any) -> dict[str, list[Any]]:
    """Return the lists in a setting, leaving out those with a value for each row."""
    sizes, lists = request.sizes, {}
    for name, values in given.items() if isinstance(given, Mapping) else ():
        plain = isinstance(values, list | tuple | range)
        if np.ndim(values) != 1 or (not plain and len(values) > _LONGEST_CURVE):
            continue
        # A longer Series is matched to the rows by its labels.
        matched = hasattr(values, "iloc") and len(values) > next(iter(sizes), 0)
        if len(values) not in sizes and not matched:
            lists[name] = list(values)
        elif plain and 1 < len(values) <= _LONGEST_CURVE:
            unclear = PlsimWarning(
                f"The list of {name} is as long as the data, so it gives each row its "
                "own value. Pass an array if that is meant. For a curve, give a list "
                "of another length."
            )
            request.warn([unclear])
    return lists


def _moved(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[str]:
    """Return the variables that do not have one and the same value in both."""
    return [
        name
        for name in {**a, **b}
        if not (np.isscalar(x := a.get(name)) and np.isscalar(y := b.get(name)))
        or x != y
    ]


def _in_words(given: Mapping[str, Any], lists: Mapping[str, Any] = {}) -> str:
    parts = [
        condition(name, value)
        if np.isscalar(value)
        else f"{'each stated value' if name in lists else 'new values'} of {name}"
        for name, value in given.items()
    ]
    return few_of(parts) or "the values as they are"
