"""How many knots a curve gets."""

from __future__ import annotations

import math

import numpy as np

from plsim import _passes
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._splines.basis import Basis
from plsim._splines.model import SplineModel
from plsim._splines.penalised import Penalised
from plsim._splines.point import Point
from plsim._typing import Array, IntArray

_FIRST_KNOTS, _MOST_KNOTS = 12, 400
_MOSTLY_USED = 0.7  # the share of its parameters that a bend may use
_EXACT = 1e-6  # a fit that leaves this share of the variation needs no more knots
_FINEST_BINS, _CLEAR = 256, 4.0  # the second is a z value


def first_knots(model: SplineModel, basis: Basis) -> int:
    """Return the number of knots with which a curve starts."""
    term, sample = basis.axis.term, model.population
    if term.df is not None:
        return max(_FIRST_KNOTS, math.ceil(2 * term.df) + 2)
    # A curve's best freedom grows at this rate. A tiny sample keeps half of its rows.
    nobs = sample.likelihood.n_informative(sample.counts)
    usual = max(_FIRST_KNOTS, math.ceil(2 * (nobs / term.n_groups) ** 0.2))
    n_groups = [own.axis.term.n_groups for own in model.bases]
    n_straight = model.size - sum(bend.stop - bend.start for _, bend in model.bends)
    room = (nobs - sample.n_absorbed - n_straight) // (2 * sum(n_groups))
    return int(min(usual, max(room, 0) + 2))


def wanted_knots(fit: Penalised, k: int, sums: Array | None = None) -> int:
    """Return a larger number of knots if a curve may need them, or else its own.

    ``sums`` are those of `residual_bins`, if they are at hand.
    """
    basis, sample = fit.model.bases[k], fit.sample
    have, term = len(basis.knots), basis.axis.term
    if term.df is not None or k in fit.straight or have < _FIRST_KNOTS:
        return have
    signal = fit.predictor - weighted_mean(fit.predictor, fit.weights)
    if abs(fit.point.deviance) < _EXACT * max(
        sum_of_squares(signal, fit.weights), fit.dispersion * sample.nobs
    ):
        return have
    used = max(fit.edf[bend].sum() for j, bend in fit.model.bends if j == k)
    wanted = max(
        2 * have * (used > _MOSTLY_USED * basis.n_bends), _unresolved(fit, k, sums)
    )
    most = min(_MOST_KNOTS / np.sqrt(term.n_groups), sample.nobs / (4 * term.n_groups))
    return max(have, int(min(wanted, most)))


def residual_bins(
    point: Point, k: int, along: tuple[Array, IntArray | None], count: int
) -> tuple[IntArray, list[Array]]:
    """Return each row's bin along a curve, and its score, square and information."""
    basis, (argument, groups) = point.model.bases[k], along
    modifier, knots = basis.modifier(point.sample), basis.knots
    edges = np.interp(
        np.linspace(0, len(knots) - 1, count + 1), np.arange(len(knots)), knots
    )
    bins = _passes.place(edges, np.array([0, len(edges)], np.intp), argument, None)[0]
    if groups is not None:
        bins += count * groups
    scores = point.weights * modifier * point.residual
    return bins, [scores, scores**2 / point.sample.counts, point.weights * modifier**2]


def _unresolved(fit: Penalised, k: int, sums: Array | None) -> int:
    """Return the number of bins in which the residuals show a clear pattern, or zero.

    A basis that is far too coarse for some waves uses none of its freedom on them.
    Those waves swell the design effect, so the rows count as independent here.
    """
    knots = fit.model.bases[k].knots
    size = _FINEST_BINS * fit.model.bases[k].axis.term.n_groups
    if sums is None:
        bins, parts = residual_bins(fit.point, k, fit.point.along(k), _FINEST_BINS)
        sums = np.array([np.bincount(bins, part, size) for part in parts])
    sums = sums.reshape(3, size, -1).sum(axis=2) * [[1], [1], [fit.scale]]
    found, count = {0: _CLEAR}, _FINEST_BINS
    while count >= 4 * len(knots):
        # The residuals' own squares allow for uneven noise, and the model's variance
        # for bins that hold no rare outcome.
        totals, *variances = sums[:, sums[2] > 0]
        squares = totals**2 / np.maximum(*variances)
        found[count] = (squares - 1).sum() / np.sqrt(2 * len(squares) + 1e-300)
        sums, count = sums.reshape(3, -1, 2).sum(axis=2), count // 2
    return max(found, key=found.__getitem__)
