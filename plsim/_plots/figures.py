"""Access to matplotlib, which is an extra and is imported only when needed."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from plsim._extras import missing_extra
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000
_DASHES = "-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))
MARKERS = "os^Dv"


def subplots(*shape: int, **options: Any) -> tuple[Figure, Any]:
    """Open a figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("Plotting", "matplotlib", "plot") from error
    return pyplot.subplots(*shape, layout="constrained", **options)


def axes_for(ax: Axes | None) -> tuple[Any, Axes]:
    """Return the given axes and their figure, or new ones."""
    if ax is None:
        return subplots(figsize=(6.4, 4.2))
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    # The axes may lie in a subfigure, which cannot be saved or shown.
    return ax.figure.figure, ax


def legend(ax: Axes, lines: list[Any], labels: list[str], **options: Any) -> None:
    """Add a legend. Older matplotlib would skip a label that starts with "_"."""
    box = ax.legend(lines, [" "] * len(lines), **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def scatter(ax: Axes, x: Array, y: Array, color: Any = "0.35", **options: Any) -> int:
    """Draw faint points; of very many, the extremes and a share. Return how many."""
    shown = np.argsort(x)
    if len(x) > _MOST_POINTS:
        # Outliers are what these plots are for, so thinning must not lose them.
        ends = [order[np.r_[:25, -25:0]] for order in (shown, np.argsort(y))]
        shown = np.union1d(shown[:: -(-len(x) // _MOST_POINTS)], ends)
    alpha = float(np.clip(10 / np.sqrt(len(shown) + 1), 0.12, 0.5))
    ax.scatter(
        x[shown], y[shown], s=9, color=color, alpha=alpha, linewidths=0, **options
    )
    return len(shown)


def group_style(style: Mapping[str, Any], group: int, n_groups: int) -> dict[str, Any]:
    """Return a group's line properties. Groups differ in grey print too."""
    from matplotlib import cbook, lines

    own = {"color": f"C{group}", "linestyle": _DASHES[group % 5], "linewidth": 2}
    own["zorder"] = 3
    for key, value in cbook.normalize_kwargs(dict(style), lines.Line2D).items():
        if not hasattr(lines.Line2D, f"set_{key}"):
            raise TypeError(
                f"{key!r} is no option of this plot, and no property of a matplotlib "
                "line."
            )
        listed = isinstance(value, list) and n_groups > 1
        if listed and len(value) != n_groups:
            raise ValueError(f"Give {key} one value, or a list of {n_groups}.")
        own[key] = value[group] if listed else value
    return own


def shade(ax: Axes, x: Any, limits: Any, color: Any) -> None:
    """Draw a band, above any points."""
    # NumPy 1.24.0 cannot mask a Series, as matplotlib asks it to.
    x, lower, upper = map(np.asarray, (x, *limits))
    ax.fill_between(x, lower, upper, color=color, alpha=0.22, lw=0, zorder=2)


def histogram(ax: Axes, values: Array, limits: tuple[float, float]) -> None:
    """Show along the bottom where the rows are."""
    (low, high), distinct = ax.get_ylim(), np.unique(values[:5000])
    counts, edges = np.histogram(values, min(60, len(distinct) // 2 + 1), limits)
    if 1 < len(distinct) <= 120 and not (distinct % 1).any():  # a bar for each number
        step = np.diff(distinct).min()
        bars = np.arange(np.ceil(limits[0]) - step / 2, limits[1] + step, step)
        counts, edges = np.histogram(values, bars if len(bars) <= 120 else edges)
    # The root keeps a lone row visible beside thousands.
    heights = 0.07 * np.sqrt(counts / max(int(counts.max()), 1))
    ax.stairs(
        heights, edges, fill=True, color="0.6", transform=ax.get_xaxis_transform()
    )
    if ax.get_yscale() == "log":
        ax.set_ylim(low * (low / high) ** 0.08, high)
    else:
        ax.set_ylim(low - 0.08 * (high - low), high)


def footnote(ax: Axes, sentences: list[str]) -> None:
    """Write small print under the axis."""
    ax.annotate(
        textwrap.fill(" ".join(sentences), 95),
        (0.5, 0),
        (0, -5),
        xycoords=ax.xaxis.label,
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="x-small",
        color="0.3",
    )
