"""Choosing columns by a penalty on the profile deviance.

The deviance is replaced by its Gauss-Newton quadratic around a fit. Penalising that
gives a path of supports, each scored by the exact deviance after one unpenalised step.
A fit with many irrelevant columns is a noisy point of expansion, so the expansion is
repeated at the best support until that support recurs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from plsim._arrays import sum_of_squares
from plsim._local_linear.estimators.penalties import Penalty, Quadratic
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import deal_folds
from plsim._local_linear.solve import Settings, tune
from plsim._smoothing.scatter import information_criterion
from plsim._typing import Array, BoolArray

_MAX_ROUNDS = 6
_MOST_ALPHAS, _ALPHAS_PER_OCTAVE = 100, 6
_PATIENCE = 25  # the path ends this many columns beyond its best support
_SETTLED = 0.1  # standard errors that local scoring may still move a curve

PathScore = Callable[[float, BoolArray], float]


@dataclass(frozen=True)
class Columns:
    """The standardisation of the columns, and those ``kept`` free of the penalty.

    ``to_standard`` maps whitened coefficients to those of standardised columns. The
    coefficient of ``anchor`` is held fixed: otherwise the index could shrink to
    nothing, and the curve make up for it. ``scale`` is the errors' variance.
    """

    to_standard: Array
    anchor: int
    kept: BoolArray
    scale: float

    @classmethod
    def of(cls, pilot: LinkFit, to_standard: Array, kept: BoolArray) -> Columns:
        """Anchor the index at the column with the largest z statistic."""
        problem = pilot.problem
        rows = to_standard[: problem.n_index]
        covariance = pilot.inverse_information
        variance = np.maximum(((rows @ covariance) * rows).sum(axis=1), 1e-300)
        anchor = int(np.argmax(np.abs(rows @ pilot.coefficients) / np.sqrt(variance)))
        spare = max(problem.nobs - problem.n_params - pilot.smoother.edf(), 1.0)
        scale = problem.likelihood.fixed_scale or pilot.scale * problem.nobs / spare
        return cls(to_standard, anchor, kept | (np.arange(len(kept)) == anchor), scale)


class Expansion:
    """The deviance around a fit, as a quadratic in the standardised effects.

    An effect is the typical change in the linear predictor for one standard
    deviation of a column, in standard deviations of the working error.
    """

    def __init__(self, fit: LinkFit, columns: Columns, nobs: float) -> None:
        self.fit, self.columns = fit, columns
        p, size = len(fit.theta), len(columns.kept)
        weights = fit.equation_weights / (nobs * columns.scale)
        steepness = max(sum_of_squares(fit.slope, weights), 1e-100)
        units = np.sqrt(np.where(np.arange(size) < p, steepness, weights.sum()))
        self.effects = units * (columns.to_standard @ fit.coefficients)
        self.to_whitened = linalg.inv(columns.to_standard) / units
        self.free = np.arange(size) != columns.anchor

        # The index's length is not identified, so project on the tangent space.
        turn = fit.tangent @ fit.tangent.T @ self.to_whitened[:, self.free]
        information, score = fit.normal_equations
        gram = turn.T @ information @ turn / (nobs * columns.scale)
        target = gram @ self.effects[self.free] + score @ turn / (nobs * columns.scale)
        self.loss = Quadratic(gram, target, ~columns.kept[self.free])
        self._refits: dict[bytes, float] = {}

    def penalized(self, penalty: Penalty, alpha: float) -> Array:
        """Return the penalised effects."""
        return self._with_anchor(penalty(self.loss, alpha))

    def support(self, effects: Array) -> BoolArray:
        """Return which columns some effects leave in the model."""
        return (effects != 0) | self.columns.kept

    def refit(self, support: BoolArray) -> LinkFit:
        """Take the unpenalised step to the best fit that has only these columns."""
        effects = self._with_anchor(self.loss.minimum(support[self.free]))
        change = self.to_whitened @ effects - self.fit.coefficients
        return self.fit.moved(change, _SETTLED)

    def deviance(self, support: BoolArray, weights: Array) -> float:
        """Return the refit's deviance at some weights, the same in every call."""
        if (key := support.tobytes()) not in self._refits:
            problem, predictor = self.fit.problem, self.refit(support).predictor
            weights = problem.trimmed(weights)
            self._refits[key] = problem.likelihood.deviance(predictor, weights)
        return self._refits[key]

    def _with_anchor(self, free: Array) -> Array:
        effects = self.effects.copy()
        effects[self.free] = free
        return effects


@dataclass(frozen=True)
class Path:
    """Penalised effects at falling ``alphas``, and the place that was ``chosen``."""

    alphas: Array
    effects: Array
    supports: BoolArray
    scores: Array
    chosen: int


def select(
    pilot: LinkFit,
    settings: Settings,
    columns: Columns,
    penalty: Penalty,
    alpha: str | float,
) -> tuple[Path, LinkFit]:
    """Return the path, and a rough fit to the chosen columns."""
    judge = CRITERIA[alpha] if isinstance(alpha, str) else extended_bic
    given = None if isinstance(alpha, str) else alpha
    fit, seen = pilot, set()
    for _ in range(_MAX_ROUNDS):
        expansion = Expansion(fit, columns, pilot.problem.nobs)
        path = _walk(expansion, penalty, judge(expansion, penalty), given)
        support = path.supports[path.chosen]
        fit = expansion.refit(support)
        if support.tobytes() in seen:
            break
        seen.add(support.tobytes())
        # Choose the bandwidth again: an overfitted pilot makes it far too small.
        fit = tune(fit, settings.width(fit), settings.trim)
    return path, fit


def extended_bic(expansion: Expansion, penalty: Penalty) -> PathScore:
    """Charge ``log(n) + log(columns)`` a coefficient, to allow for selection."""
    problem, link_edf = expansion.fit.problem, expansion.fit.smoother.edf()
    cost = np.log(problem.nobs * problem.columns.shape[1])
    scale = problem.likelihood.fixed_scale

    def criterion(alpha: float, support: BoolArray) -> float:
        deviance = expansion.deviance(support, problem.weights)
        edf = link_edf + support.sum() - 1
        return information_criterion(deviance, edf, problem.nobs, cost, scale)

    return criterion


def cross_validation(expansion: Expansion, penalty: Penalty) -> PathScore:
    """Select and refit without each fold, and return the mean deviance on it."""
    fit, problem = expansion.fit, expansion.fit.problem
    folds = []
    for share in deal_folds(problem):
        rest = fit.refitted(problem.holding_out(share), settle=_SETTLED)
        part = Expansion(rest, expansion.columns, problem.nobs - share @ problem.counts)
        folds.append((part, problem.weights * share))

    def criterion(alpha: float, support: BoolArray) -> float:
        deviances = (
            part.deviance(part.support(part.penalized(penalty, alpha)), held_out)
            for part, held_out in folds
        )
        return sum(deviances) / problem.nobs

    return criterion


CRITERIA = {"bic": extended_bic, "cv": cross_validation}


def _walk(
    expansion: Expansion, penalty: Penalty, criterion: PathScore, given: float | None
) -> Path:
    """Lower the penalty step by step, until the supports are far too large."""
    alphas = _alphas(expansion, given)
    effects, supports, scores = [], [], []
    for alpha in alphas:
        effects.append(expansion.penalized(penalty, alpha))
        supports.append(expansion.support(effects[-1]))
        scores.append(np.nan_to_num(criterion(alpha, supports[-1]), nan=np.inf))
        excess = supports[-1].sum() - supports[np.argmin(scores)].sum()
        if excess > _PATIENCE and (given is None or alpha <= given):
            break
    # Of the penalties that tie, the middle one is furthest from another support.
    tied = scores == np.min(scores) if given is None else alphas == given
    chosen = int(np.flatnonzero(tied)[tied.sum() // 2])
    alphas = alphas[: len(scores)]
    return Path(alphas, np.array(effects), np.array(supports), np.array(scores), chosen)


def _alphas(expansion: Expansion, given: float | None) -> Array:
    """Return a grid from the penalty that drops all columns to ``0.1 / sqrt(n)``."""
    lowest = 0.1 / np.sqrt(expansion.fit.problem.nobs)
    highest = max(expansion.loss.largest_alpha(), 2 * lowest)
    count = min(round(_ALPHAS_PER_OCTAVE * np.log2(highest / lowest)), _MOST_ALPHAS)
    alphas = np.geomspace(highest, lowest, count)
    return alphas if given is None else np.union1d(alphas, given)[::-1]
