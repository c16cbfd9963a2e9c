"""Effects and contrasts of the user's variables, through all of their terms."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.estimates import critical_value
from plsim._arrays import evenly
from plsim._inference.margins import Average, Change, Margins
from plsim._inputs import Scenario, derivative, listing
from plsim._options import check_between, check_choice, check_flag
from plsim._results.averaging import Averaging, condition, label
from plsim._results.effects_table import Effects
from plsim._results.margins import HEADINGS, standard_errors
from plsim._warnings import warn
from plsim.exceptions import DerivedColumnWarning


def get_effects(request: Averaging, variables: Any, at: Any, method: str) -> Effects:
    """Return each variable's average slope, or its changes between levels."""
    check_choice("method", method, HEADINGS)
    of_log, per_log = method.startswith("ey"), method.endswith("ex")
    names = _names(request, variables)
    levels = {name: request.levels(name) for name in names}
    discrete = [name for name in names if levels[name]]
    signed = [n for n in names if per_log and not levels[n] and _crosses(request, n)]
    if variables is not None:
        _check_elasticities(method, discrete * per_log, signed)
    found: dict[str, dict[tuple[str, ...], Average]] = {}
    for conditions, values in _points(request, at):
        rows = request.rows.assigned(values)
        groups = {
            conditions + words: request.margins(rows, shares, of_log)
            for words, shares in request.shares.items()
        }
        for name in names:
            for row, words, effect in (
                _changes(rows, name, levels[name], groups)
                if levels[name]
                else _slopes(request, rows, name, per_log, groups)
            ):
                found.setdefault(row, {})[words] = effect
    averages = {
        label(row, words): effect
        for row, effects in found.items()
        for words, effect in effects.items()
    }
    target = "the log of the mean" if of_log else "the mean"
    unit = " of each variable's log" if per_log else ""
    response = request.rows.design.endog_name
    notes = [f"Average effects{unit} on {target} of {response}."]
    if at:
        notes[0] += f" All rows are given the stated {' and '.join(at)}."
        if fixed := [condition(k, x) for k, x in at.items() if np.isscalar(x)]:
            notes[0] += f" Here {', '.join(fixed)}."
    if discrete:
        notes.append(
            "Changes from the reference level, or from 0 to 1, for "
            f"{', '.join(discrete)}."
        )
    if signed:
        notes.append(
            f"The rows of {', '.join(signed)} are no true elasticities, since these "
            "pass through zero."
        )
    return request.table(averages, "Average Effects", HEADINGS[method], notes)


def get_contrast(request: Averaging, a: Any, b: Any, ratio: bool) -> Effects:
    """Compare the mean predictions under two sets of values."""
    name = "ratio" if check_flag("ratio", ratio) else "contrast"
    how = "over" if ratio else "less"
    changes = [
        Change(*request.rows.changes(request.values(given, argument)))
        for given, argument in ((a, "a"), (b, "b"))
    ]
    averages = {}
    for words, shares in request.shares.items():
        before, after = map(request.margins(request.rows, shares).mean, changes)
        if ratio and before.value * after.value <= 0:
            raise ValueError(
                f"The two means, {before.value:.4g} and {after.value:.4g}, are not on "
                "one side of zero, so their ratio has no meaning. Leave out ratio=."
            )
        averages[label(name, words)] = after / before if ratio else after - before
    response = request.rows.design.endog_name
    notes = [
        f"The mean of {response} with {_in_words(b)}, {how} that with {_in_words(a)}."
    ]
    notes += ["The test is of a ratio of one."] * ratio
    return request.table(averages, "Contrast", name, notes, float(ratio))


def joint_effect(
    request: Averaging, low: float, high: float, variables: Any
) -> Effects:
    """Move the index's numeric variables together, from one quantile to another."""
    shares = [
        check_between(k, x, -1e-12, 1 + 1e-12)
        for k, x in (("low", low), ("high", high))
    ]
    if low >= high:
        raise ValueError(f"low must be below high, not {low} and {high}.")
    rows, names = request.rows, _names(request, variables)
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
    ends = [request.quantiles(name, shares) for name in names]
    a, b = (
        dict(zip(names, values.tolist(), strict=True)) for values in np.transpose(ends)
    )
    return get_contrast(request, a, b, False)


def effect_curves(request: Averaging, name: str, alpha: float) -> pd.DataFrame:
    """Return the mean prediction of each group, as one variable is set for all rows."""
    rows, levels = request.rows, request.levels(request.rows.check_name(name))
    request.check_settable(name)
    critical = critical_value(alpha, request.analysis.df())
    if levels:
        points = [(level.label, {name: level.value}) for level in levels]
    else:
        ends = request.quantiles(name, [0.01, 0.99])
        ends = ends if ends[0] < ends[1] else np.sort(request.numbers(name))[[0, -1]]
        points = [(x, rows.values({name: x})) for x in evenly(ends, 41).tolist()]
    groups = {words: request.margins(rows, s) for words, s in request.shares.items()}
    table = []
    for point, values in points:
        change = Change(*rows.changes(values))
        means = [margins.mean(change) for margins in groups.values()]
        errors = standard_errors(
            request.analysis.uncertainty, request.covariance(means)
        )
        for words, mean, error in zip(groups, means, errors, strict=True):
            table.append((", ".join(words), point, mean.value, critical * error))
    frame = pd.DataFrame(table, columns=["group", "value", "mean", "margin"])
    frame.attrs["discrete"] = bool(levels)
    return frame


def _names(request: Averaging, variables: Any) -> list[str]:
    """Return the variables that were named, or all that have an effect."""
    rows = request.rows
    if variables is None:
        names = [name for name in rows.names if _is_movable(request, name)]
        names = [n for n in names if not request.absorbed_grouping(n)]
        names = [
            n for n in names if not (request.is_absorbed(n) or rows.only_groups(n))
        ]
    else:
        given = (
            [variables]
            if np.ndim(variables) == 0 and not isinstance(variables, set)
            else variables
        )
        names = list(dict.fromkeys(map(rows.check_name, given)))
    for name in names:
        request.check_settable(name)
        if not _is_movable(request, name):
            raise ValueError(
                f"{name} holds dates, identifiers or several columns, so it has no "
                "slope. Compare two of its values with get_contrast."
            )
    if not names:
        raise ValueError("Name at least one variable.")
    return names


def _is_movable(request: Averaging, name: str) -> bool:
    column = request.source_of(name).column(name)
    many = column.levels is not None and len(column.levels) > 1000
    return column.kind != "date" and column.width == 1 and not many


def _crosses(request: Averaging, name: str) -> bool:
    values = request.rows.in_use(name).floats()
    return bool(values.min() < 0 < values.max())


def _check_elasticities(method: str, discrete: list[str], signed: list[str]) -> None:
    if discrete:
        raise ValueError(
            f"{discrete[0]} is categorical or a dummy, so it has no slope and no "
            f"elasticity. Use method='{method[:2]}dx' for its changes between levels."
        )
    if signed:
        raise ValueError(
            f"{signed[0]} passes through zero, where a change in per cent has no "
            f"meaning. Use method='{method[:2]}dx'."
        )


def _points(request: Averaging, at: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each combination of the values in ``at``, with the words for its lists."""
    if not isinstance(at, Mapping):
        yield (), {} if at is None else request.values(at, "at")
        return
    lists = {name: list(x) for name, x in at.items() if np.ndim(x) > 0}
    for name, values in lists.items():
        if not values or len(set(values)) < len(values):
            raise ValueError(
                f"at must give {name} one value, or several distinct ones."
            )
    for point in product(*lists.values()):
        chosen = dict(zip(lists, point, strict=True))
        words = tuple(condition(name, x) for name, x in chosen.items())
        yield words, request.values({**at, **chosen}, "at")


# A row, its conditions, and its effect.
Found = Iterator[tuple[str, tuple[str, ...], Average]]
Groups = Mapping[tuple[str, ...], Margins]


def _changes(rows: Scenario, name: str, levels: Any, groups: Groups) -> Found:
    changes = (Change(*rows.changes({name: level.value})) for level in levels)
    reference = next(changes)
    before = {words: margins.mean(reference) for words, margins in groups.items()}
    for level, change in zip(levels[1:], changes, strict=True):
        for words, margins in groups.items():
            yield level.name, words, margins.mean(change) - before[words]


def _slopes(
    request: Averaging, rows: Scenario, name: str, per_log: bool, groups: Groups
) -> Found:
    rates = derivative(rows, name, per_log, request.numbers(name))
    if rates.jumps:
        warn(
            DerivedColumnWarning(
                f"The slope of {name} leaves out the jumps in {listing(rates.jumps)}. "
                "get_contrast() includes them."
            )
        )
    for words, margins in groups.items():
        yield name, words, margins.slope(Change(rates.columns, offset=rates.offset))


def _in_words(given: Mapping[str, Any]) -> str:
    parts = (
        condition(name, value) if np.isscalar(value) else f"new values of {name}"
        for name, value in given.items()
    )
    return ", ".join(parts) or "the values as they are"
