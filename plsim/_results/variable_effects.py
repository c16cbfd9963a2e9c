"""Effects of the user's variables, through all of their terms."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from plsim._inference.margins import Average, Change, Margins
from plsim._inputs import Scenario, Term, derivative, listing
from plsim._options import check_choice
from plsim._results.absorbed_variables import AbsorbedVariables
from plsim._results.averaging import Averaging, condition, conditions, label
from plsim._results.effects_table import Effects
from plsim._results.maketables import absorbed_names, with_fixed_effects
from plsim._results.margins import HEADINGS, about_logged_response
from plsim.exceptions import DerivedColumnWarning


def get_effects(request: Averaging, variables: Any, at: Any, method: Any) -> Effects:
    """Return each variable's average slope, or its changes between levels."""
    absorbed = AbsorbedVariables(request)
    terms = absorbed.products()
    names = variable_names(request, variables, absorbed, terms)
    methods = _methods(request, names, method)
    levels = {name: request.levels(name) for name in names if name not in terms}
    dummies = [name for name in terms if _has_dummies(request, terms[name])]
    discrete = [name for name in names if levels.get(name) or name in dummies]
    per_log = [name for name in names if methods[name].endswith("ex")]
    of_log = {name: methods[name].startswith("ey") for name in names}
    signed = [n for n in per_log if n not in discrete and _crosses(request, n, terms)]
    if variables is not None or isinstance(method, Mapping):
        _check_elasticities(methods, [n for n in per_log if n in discrete], signed)
    if any(of_log.values()):
        request.warn(about_logged_response(request.rows.design, "An elasticity"))
    found: dict[tuple[str, int], list[tuple[str, Average]]] = {}
    for point, values in _points(request, at):
        rows = request.rows.assigned(values)
        margins = {x: request.margins(rows, x) for x in set(of_log.values())}
        for name in names:
            own = margins[of_log[name]]
            if name in terms:
                moves = _columns(
                    rows, terms[name], name in dummies, name in per_log, own
                )
            elif levels[name]:
                moves = _changes(request, rows, name, levels[name], own)
            else:
                moves = _slopes(request, rows, name, name in per_log, own)
            for j, (row, effects) in enumerate(moves):
                found.setdefault((name, j), []).extend(
                    (label(row, point + group.words), effect)
                    for group, effect in zip(request.groups, effects, strict=True)
                )
    heading, notes = _method_notes(methods, request.averaged)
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
    averages = [row for rows in found.values() for row in rows]
    table = request.table(averages, "Average Effects", heading, notes)
    return with_fixed_effects(table, absorbed_names(request.known.design))


def variable_names(
    request: Averaging,
    variables: Any,
    absorbed: AbsorbedVariables,
    terms: Collection[str] = (),
) -> list[str]:
    """Return those variables and ``terms`` that were named, or that have an effect."""
    rows = request.rows
    if variables is None:
        names = [name for name in rows.names if _is_movable(request, name)]
        names = [n for n in names if not (rows.only_groups(n) or n in absorbed)]
        names += terms
    else:
        given = (
            [variables]
            if np.ndim(variables) == 0 and not isinstance(variables, set)
            else variables
        )
        named = (x if x in list(terms) else rows.check_name(x) for x in given)
        names = list(dict.fromkeys(named))
    for name in (name for name in names if name not in terms):
        absorbed.check(name)
        if not _is_movable(request, name):
            raise ValueError(
                f"{name} holds dates, identifiers or several columns, so it has no "
                "slope. Compare two of its values with get_contrast."
            )
    if not names:
        raise ValueError("Name at least one variable.")
    return names


def _methods(request: Averaging, names: list[str], method: Any) -> dict[str, str]:
    """Return each variable's method."""
    if not isinstance(method, Mapping):
        return dict.fromkeys(names, check_choice("method", method, HEADINGS))
    for name, own in method.items():
        if name not in names:
            request.rows.check_name(name)
        check_choice(f"method[{name!r}]", own, HEADINGS)
    return {name: method.get(name, "dydx") for name in names}


def _method_notes(methods: Mapping[str, str], averaged: str) -> tuple[str, list[str]]:
    """Return the heading of the effects, and notes that say what each row is."""

    def meaning(method: str) -> str:
        target = "the log of the" if method.startswith("ey") else "the"
        unit = " of each variable's log" if method.endswith("ex") else ""
        return f"effects{unit} on {target} {averaged}"

    kinds = list(dict.fromkeys(methods.values()))
    if len(kinds) == 1:
        return HEADINGS[kinds[0]], [f"Average {meaning(kinds[0])}."]
    return "effect", ["Average effects, of several kinds."] + [
        f"{HEADINGS[kind]} for {', '.join(n for n in methods if methods[n] == kind)}: "
        f"{meaning(kind)}."
        for kind in kinds
    ]


def _is_movable(request: Averaging, name: str) -> bool:
    column = request.source_of(name).column(name)
    many = column.levels is not None and len(column.levels) > 1000
    return column.kind != "date" and column.width == 1 and not many


def _has_dummies(request: Averaging, term: Term) -> bool:
    return all(np.isin(request.known.exog[:, j], (0, 1)).all() for j in term.columns)


def _crosses(request: Averaging, name: str, terms: Mapping[str, Term]) -> bool:
    rows, term = request.known if request.sampled else request.rows, terms.get(name)
    values = rows.exog[:, term.columns] if term else rows.in_use(name).floats()
    return bool(values.min() < 0 < values.max())


def _check_elasticities(
    methods: Mapping[str, str], discrete: list[str], signed: list[str]
) -> None:
    if discrete:
        raise ValueError(
            f"{discrete[0]} is categorical or a dummy, so it has no slope and no "
            f"elasticity. Use method='{methods[discrete[0]][:2]}dx' for its changes "
            "between levels."
        )
    if signed:
        raise ValueError(
            f"{signed[0]} passes through zero, where a change in per cent has no "
            f"meaning. Use method='{methods[signed[0]][:2]}dx'."
        )


def _points(request: Averaging, at: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each combination of the values in ``at``, with the words for its lists."""
    if not isinstance(at, Mapping):
        yield (), {} if at is None else request.values(at, "at")
        return
    lists = {name: list(x) for name, x in at.items() if np.ndim(x) > 0}
    for said, point in combinations(lists, "at"):
        yield said, request.values({**at, **point}, "at")


def combinations(
    lists: Mapping[str, list[Any]], argument: str
) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Yield each combination of some variables' values, after its words."""
    for name, values in lists.items():
        if not values or len(set(values)) < len(values):
            raise ValueError(
                f"{argument} must give {name} one value, or several distinct ones."
            )
    words = product(*map(conditions, lists, lists.values()))
    for said, point in zip(words, product(*lists.values()), strict=True):
        yield said, dict(zip(lists, point, strict=True))


# A row, and its effect in each group.
Found = Iterator[tuple[str, list[Average]]]


def _changes(
    request: Averaging,
    rows: Scenario,
    name: str,
    levels: Any,
    groups: Sequence[Margins],
) -> Found:
    changes = (request.change(rows, {name: level.value}) for level in levels)
    reference = next(changes)
    before = [(margins, margins.mean(reference)) for margins in groups]
    for level, change in zip(levels[1:], changes, strict=True):
        yield level.name, [margins.mean(change) - mean for margins, mean in before]


def _slopes(
    request: Averaging,
    rows: Scenario,
    name: str,
    per_log: bool,
    groups: Sequence[Margins],
) -> Found:
    rates = derivative(rows, name, per_log, request.numbers(name))
    if rates.jumps:
        jumps = DerivedColumnWarning(
            f"The slope of {name} leaves out the jumps in {listing(rates.jumps)}. "
            "get_contrast() includes them."
        )
        request.warn([jumps])
    request.check_slope(rows, rates.columns)
    change = Change(rates.columns, offset=rates.offset)
    yield name, [margins.slope(change) for margins in groups]


def _columns(
    rows: Scenario, term: Term, dummies: bool, per_log: bool, groups: Sequence[Margins]
) -> Found:
    """Move each column of a term whose variables cannot be moved."""
    before = [x.mean(Change({}, term.columns)) for x in groups if dummies]
    for j in term.columns:
        if dummies:
            after = (x.mean(Change({j: 1.0}, term.columns)) for x in groups)
            effects = [new - old for new, old in zip(after, before, strict=True)]
        else:
            change = Change({j: rows.exog[:, j] if per_log else 1.0})
            effects = [margins.slope(change) for margins in groups]
        yield rows.design.names[j], effects
