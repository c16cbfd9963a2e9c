"""Access to matplotlib, which is an extra and is imported only when needed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from plsim._extras import missing_extra
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000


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


def scatter(ax: Axes, x: Array, y: Array, color: str = "0.35", **options: Any) -> None:
    """Draw faint points; of very many, the extremes and a share along ``x``."""
    shown = np.argsort(x)
    if len(x) > _MOST_POINTS:
        # Outliers are what these plots are for, so thinning must not lose them.
        ends = [order[np.r_[:25, -25:0]] for order in (shown, np.argsort(y))]
        shown = np.union1d(shown[:: -(-len(x) // _MOST_POINTS)], ends)
    alpha = float(np.clip(10 / np.sqrt(len(shown)), 0.15, 0.6))
    ax.scatter(
        x[shown], y[shown], s=9, color=color, alpha=alpha, linewidths=0, **options
    )
