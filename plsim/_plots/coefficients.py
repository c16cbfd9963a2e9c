"""The plot of estimates with their intervals."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plsim._analysis.estimates import Estimates
from plsim._inputs import listing
from plsim._plots import figures
from plsim._summaries.markup import as_plot_text
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUP = re.compile(r"(.* \()([^=,]+)=([^=]*)(\))")  # as in "x (year=2001)"
_MOST_TICKS = 25


@dataclass(frozen=True)
class _Row:
    """A row of the table, or without a ``place`` there, a reference level.

    Rows that differ only in the ``level`` of a ``factor`` share the text ``around`` it.
    """

    name: str
    place: int | None
    factor: str = ""
    level: str = ""
    around: tuple[str, str] | None = None


def plot_coefficients(
    estimates: Estimates,
    levels: Mapping[str, Sequence[Any]],
    heading: str,
    like: str | None,
    alpha: float,
    ax: Axes | None,
    style: Mapping[str, Any],
) -> Figure:
    """Draw the levels of one factor from left to right, and other rows downwards."""
    known = {code: list(map(str, own)) for code, own in levels.items()}
    series = list(_series(estimates.names, known, like))
    rows, null = [row for own in series for row in own], float(estimates.ratios)
    table = np.column_stack([estimates.values, estimates.limits(alpha)])
    reference = np.array([row.place is None for row in rows])
    table = np.array([[null] * 3 if x.place is None else table[x.place] for x in rows])
    figure, axes = figures.axes_for(ax)
    own: dict[str, Any] = {"marker": "o"} | figures.group_style(style, 0, 1)
    own["linestyle"] = "none"
    if across := len(series) == 1 and len(rows) > 1:
        places = _numbers([row.level for row in rows])
        if places is None or len(rows) <= _MOST_TICKS:
            places = np.arange(len(rows)) * 1.0 if places is None else places
            axes.set_xticks(places, [as_plot_text(row.level) for row in rows])
        factor = re.sub(r"^C\((\w+)(,.*)?\)$", r"\1", rows[0].factor)
        axes.set(xlabel=as_plot_text(factor), ylabel=as_plot_text(heading))
    else:
        places = np.arange(len(rows)) * 1.0
        axes.set_yticks(places, [as_plot_text(row.name) for row in rows])
        axes.set(xlabel=as_plot_text(heading), ylim=(len(rows) - 0.5, -0.5))
        if ax is None:
            figure.set_figheight(min(1.6 + 0.3 * len(rows), 40))

    def points(chosen: Any, **changes: Any) -> None:
        both = places[chosen], table[chosen, 0]
        axes.plot(*(both if across else both[::-1]), **own | changes)

    points(slice(None))
    if reference.any():
        points(reference, markerfacecolor="white")
    bars = axes.vlines if across else axes.hlines
    bars(places, *_within_reach(table, null).T, color=own["color"])
    (axes.axhline if across else axes.axvline)(null, color="0.5", linewidth=0.8)
    notes = [f"Lines: {100 * (1 - alpha):g}% intervals."]
    notes += ["Hollow: the reference level."] * bool(reference.any())
    unknown, unbounded = np.isnan(table[:, :2]).T
    notes += ["A point without a line has none."] * bool((unbounded & ~unknown).any())
    notes += ["No point: no estimate, as the table's notes say."] * bool(unknown.any())
    notes += ["Unbounded ones are cut short."] * bool(np.isinf(table).any())
    figures.footnote(axes, notes)
    return figure


def _within_reach(table: Array, null: float) -> Array:
    """Return the limits, with infinite ones a little beyond all the others."""
    finite = np.append(table[np.isfinite(table)], null)
    margin = 0.1 * np.ptp(finite)
    return np.clip(table[:, 1:], finite.min() - margin, finite.max() + margin)


def _series(
    names: Sequence[str], levels: Mapping[str, list[str]], like: str | None
) -> Iterator[list[_Row]]:
    """Yield the chosen rows, those of one factor together and in order."""
    if not (like is None or isinstance(like, str)):
        raise TypeError("like must be a piece of text that the names contain.")
    if not names:
        raise ValueError("The model has no linear part, so there is nothing to plot.")
    if not any((like or "") in name for name in names):
        raise ValueError(f"No name contains {like!r}. They are {listing(names)}.")
    found: dict[Any, list[_Row]] = {}
    for place, name in enumerate(names):
        row = _read(name, place, levels)
        found.setdefault(row.around or place, []).append(row)
    for whole in found.values():
        if not (rows := [row for row in whole if (like or "") in row.name]):
            continue
        factor, around = rows[0].factor, rows[0].around
        order = levels.get(factor, [])
        absent = set(order) - {row.level for row in whole}
        if around and around[1][0] == "]" and len(absent) == 1 and rows == whole:
            level = absent.pop()
            rows.append(_Row(level.join(around), None, factor, level, around))
        if (numbers := _numbers([row.level for row in rows])) is not None:
            rows = [rows[j] for j in np.argsort(numbers)]
        elif all(row.level in order for row in rows):
            rows.sort(key=lambda row: order.index(row.level))
        yield rows


def _read(name: str, place: int, levels: Mapping[str, list[str]]) -> _Row:
    """Find in a name the level of its factor. Of several, the one with most counts."""
    for code in sorted(levels, key=lambda code: -len(levels[code])):
        pattern = rf"((?:.*:)?{re.escape(code)}\[(?:T\.)?)(.*?)(\](?:[: ].*)?)"
        if (match := re.fullmatch(pattern, name)) and match[2] in levels[code]:
            return _Row(name, place, code, match[2], (match[1], match[3]))
    if match := _GROUP.fullmatch(name):
        return _Row(name, place, match[2], match[3], (f"{match[1]}{match[2]}=", ")"))
    return _Row(name, place)


def _numbers(levels: Sequence[str]) -> Array | None:
    try:
        numbers = np.array(levels, float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
