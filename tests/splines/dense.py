"""A model of splines in dense NumPy, which takes only a fit's knots and penalties.

A curve is scipy's natural spline through free heights, less its mean over the rows.
Every derivative is a finite difference.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline
from statsmodels.genmod import families


class Term(NamedTuple):
    columns: str
    modifier: str | None = None
    by: str | None = None
    bend_only: bool = False


def derivative(function, at, step=1e-5):
    steps = step * np.eye(len(at))
    return np.stack([function(at + h) - function(at - h) for h in steps], -1) / step / 2


def roughness(spline):
    """Integrate the products of second derivatives, times the knots' spacing."""
    total = 0
    for low, high in pairwise(spline.x):  # Simpson's rule is exact
        second = spline([low, (low + high) / 2, high], 2)
        total += second.T * [1, 4, 1] @ second * (high - low) ** 2 / 6
    return total


class Curve:
    """One term. Its argument has mean zero and variance one, however it turns."""

    def __init__(self, term, data, shares, knots, argument):
        self.term, self.data, self.shares = term, data, shares
        self.names = term.columns.split()
        x = data[self.names].to_numpy()
        self.centre, cov = x.mean(axis=0), np.atleast_2d(np.cov(x.T, ddof=0))
        self.whitening = np.linalg.inv(np.linalg.cholesky(cov)).T
        self.start = argument @ (x - self.centre) @ self.whitening / len(x)
        self.across = linalg.null_space(self.start[None])
        self.spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        self.levels = np.unique(data[term.by]) if term.by else [None]
        # Heights are held at zero for the level, and the slope, that the curve lacks.
        self.free = slice(1 + term.bend_only, None)
        self.size = len(self.levels) * len(knots) - self.free.start

    def slopes(self, turn):
        direction = self.start + self.across @ turn
        return self.whitening @ direction / np.linalg.norm(direction)

    def _uncentred(self, frame, turn):
        u = (np.column_stack([frame[k] for k in self.names]) - self.centre) @ (
            self.slopes(turn)
        )
        inside = np.clip(u, *self.spline.x[[0, -1]])
        basis = self.spline(inside) + (u - inside)[:, None] * self.spline(inside, 1)
        if self.term.by:
            groups = frame[self.term.by].to_numpy()[:, None]
            basis = np.hstack([basis * (groups == level) for level in self.levels])
        return basis[:, self.free], np.vander(u, self.free.start)

    def basis(self, frame, turn):
        own, lines = self._uncentred(self.data, turn)
        lacking = np.linalg.solve(
            lines.T * self.shares @ lines, lines.T * self.shares @ own
        )
        own, lines = self._uncentred(frame, turn)
        factor = frame[[self.term.modifier]].to_numpy() if self.term.modifier else 1
        return (own - lines @ lacking) * factor

    def penalties(self):
        return [
            np.kron(np.diag(own), roughness(self.spline))[self.free, self.free]
            for own in np.eye(len(self.levels))
        ]


class Twin:
    """The parameters are the turns, the linear ones, a constant, and the heights."""

    def __init__(self, results, data, response, family, linear, terms, prior):
        self.fit = fit = results._regression.fitted.penalised
        self.data, self.family, self.linear, self.prior = data, family, linear, prior
        self.y, self.penalties = data[response].to_numpy(float), fit.penalties
        self.curves = [
            Curve(term, data, prior / prior.sum(), basis.knots, fit.point.along(k)[0])
            for k, (term, basis) in enumerate(zip(terms, fit.model.bases, strict=True))
        ]
        self.cuts = np.cumsum([len(curve.names) - 1 for curve in self.curves])
        self.n_turns = self.cuts[-1]
        start = self.n_turns + len(linear) + 1
        self.size, self.matrices = start + sum(c.size for c in self.curves), []
        for curve in self.curves:
            margins = start, self.size - (start := start + curve.size)
            self.matrices += [np.pad(own, margins) for own in curve.penalties()]
        self.penalty = np.tensordot(self.penalties, self.matrices, 1)
        self.params = self._solved()

    def design(self, frame, turns):
        own = zip(self.curves, np.split(turns, self.cuts[:-1]), strict=True)
        bases = [curve.basis(frame, turn) for curve, turn in own]
        return np.column_stack([frame[self.linear], np.ones(len(frame)), *bases])

    def linearised(self, params, frame):
        """Return the predictor and its derivative."""
        turns, rest = np.split(params, [self.n_turns])
        jacobian = design = self.design(frame, turns)
        if self.n_turns:
            by_turn = derivative(lambda t: self.design(frame, t) @ rest, turns)
            jacobian = np.hstack([by_turn, design])
        return design @ rest, jacobian

    def working(self, predictor):
        mean = self.family.link.inverse(predictor)
        residual = (self.y - mean) * self.family.link.deriv(mean)
        return residual, self.prior * self.family.weights(mean)

    def score(self, params):
        predictor, jacobian = self.linearised(params, self.data)
        return np.prod(self.working(predictor), 0) @ jacobian - self.penalty @ params

    def _solved(self):
        """Start with the indices turned away, and take Gauss and Newton's steps."""
        turns = np.full(self.n_turns, 0.02)
        guess = self.family.link(self.family.starting_mu(self.y))
        x, (residual, weights) = self.design(self.data, turns), self.working(guess)
        matrix = x.T * weights @ x + self.penalty[self.n_turns :, self.n_turns :]
        rest = np.linalg.solve(matrix, x.T * weights @ (guess + residual))
        params = np.append(turns, rest)
        for _ in range(100):
            predictor, x = self.linearised(params, self.data)
            self.residual, self.weights = self.working(predictor)
            self.jacobian, self.gram = x, x.T * self.weights @ x
            score = self.residual * self.weights @ x - self.penalty @ params
            step = np.linalg.solve(self.gram + self.penalty, score)
            if step @ score < 1e-14:
                return params
            params = params + step
        raise AssertionError("The twin did not converge.")

    def coefficients(self, params):
        turns = np.split(params[: self.n_turns], self.cuts[:-1])
        slopes = [
            c.slopes(t) for c, t in zip(self.curves, turns, strict=True) if len(t)
        ]
        indices = [x / np.linalg.norm(x) * np.sign(x[0]) for x in slopes]
        return np.concatenate([*indices, params[self.n_turns :][: len(self.linear)]])

    @cached_property
    def inverse(self):
        return np.linalg.inv(self.gram + self.penalty)

    @cached_property
    def leverage(self):
        return (self.jacobian @ self.inverse * self.jacobian).sum(axis=1) * self.weights

    @cached_property
    def dispersion(self):
        """The prior's. Only a binary outcome cannot be overdispersed."""
        if isinstance(self.family, families.Binomial):
            return 1.0
        return self.weights @ self.residual**2 / (1 - self.leverage).sum()

    @cached_property
    def observed(self):
        """The inverse of the equations' own derivative."""
        n, rest = self.n_turns, self.params[self.n_turns :]
        predictor, x = self.linearised(self.params, self.data)
        slopes = derivative(
            lambda h: np.prod(self.working(predictor + h), 0), np.zeros(1)
        )
        matrix = self.penalty - x.T @ (slopes * x)
        if n:
            matrix[:, :n] = -derivative(
                lambda t: self.score(np.append(t, rest)), self.params[:n], 1e-4
            )
            matrix[:n] = matrix[:, :n].T.copy()
        return np.linalg.inv(matrix)

    def covariance(self, kind):
        """Return the sandwich, plus the bias that the prior of the bends implies."""
        # The fit's dispersion is that of its last tuning, a short step before the end.
        prior = self.fit.dispersion * self.penalty
        if kind == "nonrobust":
            scale = 1 if isinstance(self.family, families.Poisson) else self.dispersion
            return self.inverse @ (scale * self.gram + prior) @ self.inverse
        residual = self.residual / (1 - self.leverage * (kind == "HC3"))
        scores = self.jacobian * (self.weights * residual)[:, None]
        return self.observed @ (scores.T @ scores + prior) @ self.observed

    def criterion(self, penalties, scale):
        """Return the restricted likelihood of the working response, as minus 2 log."""
        sizes = [len(c.names) for c in self.curves for _ in c.names[1:]]
        turns = np.pad(np.array(sizes, float), (0, self.size - self.n_turns))
        prior = np.tensordot(penalties, self.matrices, 1) / scale + np.diag(turns)
        root = np.sqrt(self.weights / scale)
        x, rest = self.jacobian * root[:, None], self.params * (turns == 0)
        y = x @ rest + root * self.residual
        best = np.linalg.solve(x.T @ x + prior, x.T @ y)
        ranks = [np.linalg.matrix_rank(own) for own in self.matrices]
        return (
            ((y - x @ best) ** 2).sum()
            + best @ prior @ best
            + np.linalg.slogdet(x.T @ x + prior)[1]
            - ranks @ np.log(penalties)
        )
