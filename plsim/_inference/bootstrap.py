"""Bootstrap draws of the coefficients, each a refit at the estimate's bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from plsim._arrays import weighted_mean
from plsim._engine.coordinates import Coordinates
from plsim._engine.estimate import Estimate, Method
from plsim._engine.fit import Fit
from plsim._engine.problem import Problem
from plsim._engine.solve import Settings
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.noise import Noise
from plsim._inference.resampling import Replications
from plsim._typing import Array, BoolArray, IntArray

Resampler = Callable[[np.random.Generator], Problem]


def wild(fitted: Fitted, blocks: IntArray | None) -> Resampler:
    """Return the resampler that keeps the columns, and draws errors around the fit."""
    link = fitted.link_at(fitted.link_width)
    return Noise.of_link(fitted, link, fitted.predictor, blocks).new_problem


def pairs(problem: Problem, rng: np.random.Generator) -> Problem:
    """Draw observations with replacement."""
    nobs, counts = round(problem.nobs), problem.counts
    return problem.repeated(rng.multinomial(nobs, counts / nobs) / counts)


def clusters(problem: Problem, ways: IntArray, rng: np.random.Generator) -> Problem:
    """Draw whole clusters with replacement, each way on its own (Owen 2007)."""
    repeats = np.ones(len(problem.y))
    for labels in ways:
        count = labels.max() + 1
        repeats *= rng.multinomial(count, np.full(count, 1 / count))[labels]
    return problem.repeated(repeats)


def survey(problem: Problem, design: Covariance, rng: np.random.Generator) -> Problem:
    """Draw one unit fewer than each stratum has, and rescale (Rao and Wu 1988)."""
    assert design.groups is not None and design.strata is not None
    assert design.sampled is not None and design.fractions is not None
    factors, order = (
        np.ones(len(design.strata)),
        np.argsort(design.strata, kind="stable"),
    )
    members = np.split(order, np.cumsum(np.bincount(design.strata))[:-1])
    for own, size, fraction in zip(
        members, design.sampled, design.fractions, strict=True
    ):
        if size > 1:
            draws = rng.multinomial(size - 1, np.full(size, 1 / size))[: len(own)]
            change = draws * size / (size - 1) - 1
        else:
            change = rng.choice([-1.0, 1.0])
        factors[own] += np.sqrt(1 - fraction) * change
    return problem.reweighted(factors[design.groups[0]])


def moving_blocks(problem: Problem, length: int, rng: np.random.Generator) -> Problem:
    """Draw runs of consecutive rows, wrapping around at the end."""
    n = len(problem.y)
    starts = rng.integers(n, size=-(-n // length))
    rows = (starts[:, None] + np.arange(length)).ravel()[:n] % n
    return problem.repeated(np.bincount(rows, minlength=n) * 1.0)


@dataclass(frozen=True)
class Refits:
    """Runs a method on resampled data, from an estimate and at its width.

    The ``ignored`` coefficients have no draws, and a resample may lose their columns.
    """

    estimate: Estimate
    coordinates: Coordinates
    method: Method
    settings: Settings
    resample: Resampler
    ignored: BoolArray

    def draws(self, replications: Replications) -> Array:
        """Return the user's coefficients for each draw, and NaN for one that failed."""
        return replications.run(self._batch, 20)

    def _batch(self, rng: np.random.Generator, size: int) -> Array:
        return np.array([self._params(self.resample(rng)) for _ in range(size)])

    def _params(self, problem: Problem) -> Array:
        theta, maps = self.estimate.theta, self.coordinates
        settings = replace(
            self.settings,
            bandwidth=lambda _: self.estimate.width,
            start=(theta, self.estimate.beta),
            tol=1e-2,
        )
        new, fit, _ = self.method(problem.with_first_stage_refitted(), settings)
        params = maps.params(new.theta, new.beta)
        # The sign convention would mirror a draw whose first coefficient crossed zero.
        turn = (
            (new.theta @ theta) * maps.index_scale(new.theta) * maps.index_scale(theta)
        )
        if maps.unit_length and turn < 0:
            params[: maps.n_index] *= -1
        params[self.ignored] = np.nan
        return params if new.converged and self._identified(fit) else params * np.nan

    def _identified(self, fit: Fit) -> bool:
        """Say whether the resample determines the coefficients. It can lose a dummy."""
        p, maps = len(fit.theta), self.coordinates
        # Only the index's rows of the information carry the unit of the response.
        steepness = np.sqrt(weighted_mean(fit.slope**2, fit.weights)) or 1.0
        axes = fit.tangent / np.where(
            np.arange(fit.tangent.shape[1]) < p - 1, steepness, 1.0
        )
        strengths, turns = np.linalg.eigh(axes.T @ fit.normal_equations[0] @ axes)
        lost = fit.tangent @ turns[:, strengths <= 1e-12 * strengths.max(initial=0.0)]
        rows = block_diag(maps.index_map, maps.linear_map)[~self.ignored]
        return bool(
            (1e-4 * np.linalg.norm(rows, axis=1) >= np.abs(rows @ lost).T).all()
        )
