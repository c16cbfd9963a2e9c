"""Fine bins along each curve, which stand for all rows when its knots are chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plsim._distributed.partitions import Sums
from plsim._likelihoods.glm import Normal
from plsim._linear.sample import Sample
from plsim._splines.basis import place_knots
from plsim._splines.criterion import tuned
from plsim._splines.growth import residual_bins, wanted_knots
from plsim._splines.model import SplineModel
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised
from plsim._splines.point import Point
from plsim._splines.search import pays_to_grow
from plsim._typing import Array, IntArray

N_BINS = 1024
_CONTINUOUS = 0.9  # the share of an argument's values that must be distinct


@dataclass(frozen=True)
class BinSums:
    """The ``ends`` of each group's argument, and six sums by group and bin.

    They are of the scores, their squares, the information, the weights, the weighted
    arguments and the counts.
    """

    sums: Array
    ends: Array

    @classmethod
    def of(cls, point: Point, k: int) -> BinSums:
        """Add up some rows along a curve."""
        sample, along = point.sample, point.along(k)
        term = point.model.bases[k].axis.term
        bins, parts = residual_bins(point, k, along, N_BINS)
        parts += [sample.weights, sample.weights * along[0], sample.counts]
        size = N_BINS * term.n_groups
        sums: Array = np.array([np.bincount(bins, x, size) for x in parts], float)
        own = [along[0][rows] for rows in term.members(sample.groups)]
        ends = [[x.min(initial=np.inf), x.max(initial=-np.inf)] for x in own]
        return cls(sums.reshape(6, -1, N_BINS), np.array(ends))

    def __add__(self, other: BinSums) -> BinSums:
        low, high = np.stack([self.ends, other.ends]).T
        return BinSums(
            self.sums + other.sums, np.column_stack([low.min(1), high.max(1)])
        )

    def merged(self, count: int) -> BinSums:
        """Return fewer bins."""
        return BinSums(
            self.sums.reshape(6, len(self.ends), count, -1).sum(3), self.ends
        )

    @property
    def used(self) -> Array:
        """The six sums of the bins that hold rows."""
        return np.ascontiguousarray(self.sums[:, self.sums[3] > 0])

    @property
    def rows(self) -> tuple[Array, IntArray, Array]:
        """The mean argument, the group and the weight of those."""
        weights, totals = self.used[3:5]
        return totals / weights, np.nonzero(self.sums[3] > 0)[0].copy(), weights

    def quantiles(self, shares: Array, groups: Any = slice(None)) -> Array:
        """Return those of the argument, in all groups or in a list of some."""
        sums, ends = self.sums[3:, groups].sum(axis=1), self.ends[groups]
        weights, totals, counts = sums[:, sums[0] > 0]
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        values = np.r_[ends.min(), totals / weights, ends.max()]
        return np.interp(shares, np.r_[0, ranks, 1], values)

    def mean(self, point: Point, k: int, order: int = 0) -> float:
        """Return the mean height of a curve, or of a derivative."""
        argument, groups, weights = self.rows
        return float(np.average(point.spline(k)(argument, groups, order), 0, weights))


def curve_on_bins(
    fit: Penalised, sums: Sums, ahead: Point, k: int, margin: float
) -> Penalised:
    """Fit one curve to its partial residuals after a step, with the knots that pay."""
    bins, basis = sums["bins", k], fit.model.bases[k]
    (argument, groups, _), (scores, _, information, _, _, counts) = bins.rows, bins.used
    term = replace(basis.axis.term, is_index=False, modifier=None, stride=1)
    alone = replace(
        basis,
        axis=replace(basis.axis, part=slice(0, 1), modifier=None, term=term),
        levels=np.eye(term.n_groups)[:, 1:],
        centred=False,
    )
    held = frozenset({0} if k in fit.straight else ())

    def fitted(response: Array, knots: Array) -> Penalised:
        likelihood = Normal(response, fixed_scale=fit.scale)
        rows = information, counts, groups
        sample = Sample(likelihood, argument[:, None].copy(), 0, *rows, term.n_groups)
        sample = sample.with_dependence(fit.sample.dependence)
        model = SplineModel((alone.with_knots(knots, *bins.rows),), 0, sample)
        flat = Point.towards(model, sample, np.zeros(0), response)
        penalties = np.full(len(model.bends), STRAIGHT_PENALTY)
        own = tuned(Penalised(flat, penalties, fit.dispersion, held))
        return replace(own, point=flat.moved(own.inverse @ own.score))

    response = fit.point.spline(k)(argument, groups) + scores / (information + 1e-300)
    # The step knows how the curve answers the other parameters, as bins cannot.
    response += (
        ahead.spline(k)(argument, groups) - fitted(response, basis.knots).predictor
    )
    drawn = basis.argument(fit.sample, fit.theta)
    best = fitted(response, _knots(bins, drawn, fit.sample.counts, len(basis.knots)))
    while True:
        left = bins.sums[:3].copy()
        left[0, bins.sums[3] > 0] = best.residual * information
        count = wanted_knots(best, 0, left)
        if count <= len(best.model.bases[0].knots):
            return best
        larger = fitted(response, _knots(bins, drawn, fit.sample.counts, count))
        if not pays_to_grow(best, larger, margin):
            return best
        best = larger


def _knots(bins: BinSums, drawn: Array, counts: Array, count: int) -> Array:
    """Place knots along all rows. Only the ``drawn`` arguments show any ties."""
    if len(np.unique(drawn)) >= _CONTINUOUS * len(drawn):
        return bins.quantiles(np.linspace(0, 1, count))
    ends = bins.ends.min(), bins.ends.max()
    return place_knots(np.r_[np.clip(drawn, *ends), ends], np.r_[counts, 1, 1], count)
