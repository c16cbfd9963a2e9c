"""The model with straight curves: what each curve may hold, and where it starts.

One rule keeps the terms apart. A curve has only those levels and slopes that the
linear part, the fixed effects and the curves before it do not span.
"""

from dataclasses import replace

import numpy as np

from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._splines.basis import Basis
from plsim._splines.descent import descend, started
from plsim._splines.model import SplineModel
from plsim._splines.penalised import Penalised
from plsim._splines.point import Point
from plsim._typing import Array

_SPANNED = 1e-8  # the share of a column's squares that may be left by rounding


def straight_fit(
    sample: Sample, maps: Coordinates
) -> tuple[SplineModel, Array, Penalised]:
    """Return the model of straight curves, its indices, and the GLM that they give."""
    lines, curves = _lines(sample, maps)
    glm = descend(started(lines, np.zeros(0), sample, None), 0.1, 30).fit
    theta = [np.zeros(0)]
    for k, axis in enumerate(maps.axes):
        if axis.term.is_index:
            # The groups share the index along which their slopes are steepest.
            own = [glm.point.spline(j) for j, curve in enumerate(curves) if curve == k]
            rises = np.array([x.values.reshape(-1, 4) @ [-1, 0, 1, 0] for x in own])
            sizes = [
                sample.weights[rows].sum() for rows in axis.term.members(sample.groups)
            ]
            theta.append(np.linalg.svd(rises * np.sqrt(sizes))[0][:, 0])
    return _joined(lines, curves, maps), np.concatenate(theta), glm


def straight_model(sample: Sample, maps: Coordinates) -> SplineModel:
    """Return the model of straight curves."""
    return _joined(*_lines(sample, maps), maps)


def _lines(sample: Sample, maps: Coordinates) -> tuple[SplineModel, list[int]]:
    """Give each column of each curve its own lines, so that the predictor is linear.

    With that model comes the curve of each column.
    """
    curves, axes = [], []
    for k, axis in enumerate(maps.axes):
        term = replace(axis.term, is_index=False)
        for j in range(axis.part.start, axis.part.stop):
            curves.append(k)
            axes.append(replace(axis, part=slice(j, j + 1), term=term))
    every = [np.eye(axis.term.n_groups) for axis in axes]
    lines = tuple(map(Basis.of_lines, axes, every, every))
    model = SplineModel(lines, maps.linear_map.shape[1], sample)
    _check_room(model := _without_spanned(model, curves, maps))
    return model, curves


def _joined(lines: SplineModel, curves: list[int], maps: Coordinates) -> SplineModel:
    """Join the lines of each index's columns into one curve."""
    bases = []
    for k, axis in enumerate(maps.axes):
        first = lines.bases[curves.index(k)]
        slopes = np.eye(axis.term.n_groups) if axis.term.is_index else first.slopes
        bases.append(Basis.of_lines(axis, first.levels, slopes, first.centred))
    return replace(lines, bases=tuple(bases))


def _without_spanned(
    model: SplineModel, curves: list[int], maps: Coordinates
) -> SplineModel:
    sample = model.population
    plain = sample.least_squares(sample.weights, sample.weights)
    jacobian = Point.towards(model, plain, np.zeros(0), plain.y).jacobian
    scales = np.sqrt(jacobian.squares[:-1]) + 1e-150
    left = jacobian.gram[:-1, :-1] / scales / scales[:, None]

    def sweep(own: slice) -> Array:
        """Return the mixtures of some columns that are new, and project them out."""
        shares, mixtures = np.linalg.eigh(left[own, own])
        new = shares > _SPANNED
        shared = left[:, own] @ mixtures[:, new]
        left[:] -= shared / shares[new] @ shared.T
        return np.eye(len(new)) if new.all() else mixtures[:, new] / scales[own, None]

    def is_spanned(own: slice) -> bool:
        """Say whether the sum of the groups' columns is."""
        sizes = scales[own]
        return bool(sizes @ left[own, own] @ sizes <= _SPANNED * sizes @ sizes)

    sweep(slice(model.n_linear + 1))
    bases, terms = list(model.bases), [maps.curves[k] for k in curves]
    order = sorted(
        range(len(bases)),
        key=lambda j: (not terms[j].is_index, terms[j].modifier is not None),
    )
    for j in order:
        span, slopes, term = model.spans[j], model.shape(j), terms[j]
        levels = slice(span.start, slopes.start)
        if not jacobian.squares[levels].all() and term.modifier is None:
            raise ValueError(
                f"A value in {term.label} lies so far out that the others cannot be "
                "told apart. Look for a code such as 9999999999, or take logarithms."
            )
        if not jacobian.squares[levels].all():
            raise ValueError(
                f"The modifier of {term.label} is zero throughout a group of "
                f"{term.by}, whose curve is then unknown. Merge that group, or leave "
                "out by=."
            )
        centred = term.modifier is not None and is_spanned(levels)
        own_levels = sweep(levels)
        if term.is_index and is_spanned(slopes):
            raise ValueError(
                f"The columns of {term.label} are collinear with the model's other "
                "terms or fixed effects, so its curve cannot be told from those. "
                "Remove one."
            )
        bases[j] = Basis.of_lines(bases[j].axis, own_levels, sweep(slopes), centred)
    return replace(model, bases=tuple(bases))


def _check_room(model: SplineModel) -> None:
    sample = model.population
    if sample.nobs < model.size + sample.n_absorbed + 2:
        raise ValueError(
            f"There are too few rows: {sample.nobs:.0f}, and even straight curves have "
            f"{model.size + sample.n_absorbed} parameters. Use fewer terms or groups."
        )
