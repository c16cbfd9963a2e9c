"""The plots of PLMIM's curve of one index, or surface of two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from plsim._analysis.multi_index import MultiIndexRegression
from plsim._options import check_flag
from plsim._plots.figures import axes_for, scatter
from plsim._smoothing.surface import Surface
from plsim._summaries.markup import as_plot_text
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = 120
_MOST_POINTS = 2000
_REACH = 0.4  # how far from the data the surface is drawn, in standard deviations


@dataclass(frozen=True)
class _View:
    """A surface on the user's scales, with the rows' indices and partial residuals."""

    surface: Surface
    centre: Array
    to_whitened: Array
    level: float
    indices: Array
    partial: Array
    response: str

    def whitened(self, indices: Array) -> Array:
        """Return the surface's own coordinates of the user's indices."""
        return (indices - self.centre) @ self.to_whitened

    def heights(self, indices: Array) -> Array:
        """Return the surface at the user's indices."""
        return self.surface(self.whitened(indices)) + self.level

    def grids(self) -> Array:
        """Return points across the range of each index, a column for each."""
        return np.linspace(self.indices.min(axis=0), self.indices.max(axis=0), _GRID)


def plot_surface(
    regression: MultiIndexRegression, ax: Axes | None, residuals: bool
) -> Figure:
    """Draw a curve for one index, or a surface for two."""
    check_flag("residuals", residuals)
    if regression.dim > 2:
        raise ValueError(
            f"A surface of {regression.dim} indices cannot be drawn. Plot "
            "fittedvalues against the columns of index_values, or refit with "
            "dim=2."
        )
    design, to_points = regression.design, regression.basis[1]
    x_centre, z_centre = np.split(regression.coordinates.centre, [design.n_index])
    view = _View(
        regression.fitted.surface,
        regression.user_indices(x_centre[None])[0],
        to_points,
        -float(z_centre @ regression.values),
        regression.user_indices(design.exog),
        design.endog - design.exog[:, design.n_index :] @ regression.values,
        design.endog_name,
    )
    draw = _curve if regression.dim == 1 else _surface
    return draw(view, ax, residuals)


def _curve(view: _View, ax: Axes | None, residuals: bool) -> Figure:
    """Draw the curve of one index."""
    figure, ax = axes_for(ax)
    if residuals:
        _count(ax, scatter(ax, view.indices[:, 0], view.partial), view)
    grid = view.grids()
    ax.plot(grid[:, 0], view.heights(grid), color="C0", lw=2)
    ylabel = f"g(index1), in {as_plot_text(view.response)}"
    ax.set(xlabel="index1", ylabel=ylabel, title="Curve")
    return figure


def _surface(view: _View, ax: Any, residuals: bool) -> Figure:
    """Draw the surface of two indices, and leave it blank where there are no data."""
    figure, ax = axes_for(ax)
    first, second = np.meshgrid(*view.grids().T)
    grid = np.column_stack([first.ravel(), second.ravel()])
    gaps = KDTree(view.whitened(view.indices)).query(view.whitened(grid))[0]
    heights = np.where(gaps < _REACH, view.heights(grid), np.nan).reshape(first.shape)
    shown = np.argsort(view.indices[:, 0])[:: -(-len(view.partial) // _MOST_POINTS)]
    rows, partial = view.indices[shown].T, view.partial[shown]
    label = f"g(index1, index2), in {as_plot_text(view.response)}"

    if ax.name == "3d":
        limits = {"vmin": np.nanmin(heights), "vmax": np.nanmax(heights)}
        ax.plot_surface(first, second, heights, cmap="viridis", alpha=0.85, **limits)
        ax.set(zlabel=label)
        if residuals:
            ax.scatter(*rows, partial, s=4, color="0.25", linewidths=0)
    else:
        bands = ax.contourf(first, second, heights, levels=14, cmap="viridis")
        ax.figure.colorbar(bands, ax=ax, label=label)
        if residuals:
            # With the surface's colour scale, a point's contrast shows its residual.
            colours = {"c": partial, "cmap": bands.cmap, "norm": bands.norm}
            ax.scatter(*rows, s=12, edgecolors="white", linewidths=0.3, **colours)
    ax.set(xlabel="index1", ylabel="index2", title="Surface")
    if residuals:
        _count(ax, len(shown), view)
    return figure


def _count(ax: Axes, drawn: int, view: _View) -> None:
    if drawn < len(view.partial):
        note = f"{drawn:,} of {len(view.partial):,} rows"
        ax.set_title(note, loc="right", fontsize="x-small")
