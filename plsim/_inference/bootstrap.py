"""Bootstrap draws of the coefficients, each a refit with the estimate's smoothness."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plsim._inference.covariance import Survey
from plsim._inference.fitted import Fitted
from plsim._inference.noise import Noise
from plsim._inference.profile import Profile
from plsim._inference.resampling import Replications
from plsim._linear.sample import Sample
from plsim._typing import Array, BoolArray, IntArray

Resampler = Callable[[np.random.Generator], Sample]


def wild(fitted: Fitted, blocks: IntArray | None) -> Resampler:
    """Return the resampler that keeps the columns, and draws errors around the fit."""
    return Noise.of_fit(
        fitted.sample, *fitted.final_fit(), fitted.predictor, blocks
    ).new_sample


def pairs(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw observations with replacement."""
    nobs, counts = round(sample.nobs), sample.counts
    return sample.repeated(rng.multinomial(nobs, counts / nobs) / counts)


def clusters(sample: Sample, ways: IntArray, rng: np.random.Generator) -> Sample:
    """Draw whole clusters with replacement, each way on its own (Owen 2007)."""
    repeats = np.ones(len(sample.y))
    for labels in ways:
        count = labels.max() + 1
        repeats *= rng.multinomial(count, np.full(count, 1 / count))[labels]
    return sample.repeated(repeats)


def survey(sample: Sample, design: Survey, rng: np.random.Generator) -> Sample:
    """Draw one unit fewer than each stratum has, and rescale (Rao and Wu 1988)."""
    factors = np.ones(len(design.strata))
    order = np.argsort(design.strata, kind="stable")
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
    return sample.reweighted(factors[design.groups[0]])


def moving_blocks(sample: Sample, length: int, rng: np.random.Generator) -> Sample:
    """Draw runs of consecutive rows, wrapping around at the end."""
    n = len(sample.y)
    starts = rng.integers(n, size=-(-n // length))
    rows = (starts[:, None] + np.arange(length)).ravel()[:n] % n
    return sample.repeated(np.bincount(rows, minlength=n) * 1.0)


@dataclass(frozen=True)
class Refits:
    """Fits resampled data as an estimate was fitted.

    The ``ignored`` coefficients have no draws, and a resample may lose their columns.
    """

    fitted: Fitted
    resample: Resampler
    ignored: BoolArray

    def draws(self, replications: Replications) -> Array:
        """Return the user's coefficients for each draw, and NaN for one that failed."""
        return replications.run(self._batch, 20)

    def _batch(self, rng: np.random.Generator, size: int) -> Array:
        return np.array([self._params(self.resample(rng)) for _ in range(size)])

    def _params(self, sample: Sample) -> Array:
        theta, maps = self.fitted.theta, self.fitted.coordinates
        solution = self.fitted.refit(sample.with_first_stage_refitted())
        new = solution.fit
        params = maps.params(new.theta, new.beta)
        # The sign convention would mirror a draw whose first coefficient crossed zero.
        for axis in maps.indices:
            turn = new.theta[axis.part] @ theta[axis.part]
            if (
                axis.unit_length
                and turn * axis.scale(new.theta) * axis.scale(theta) < 0
            ):
                params[axis.rows] *= -1
        params[self.ignored] = np.nan
        return (
            params if solution.converged and self._identified(new) else params * np.nan
        )

    def _identified(self, fit: Profile) -> bool:
        """Say whether the resample determines the coefficients. It can lose a dummy."""
        # The information on an index grows with the squared slope of its curve. Divide
        # that out, so that the test of rank does not depend on the response's units.
        axes = fit.tangent.copy()
        for part, steepness in zip(fit.parts, fit.steepness(), strict=True):
            axes[part] /= steepness or 1.0
        strengths, turns = np.linalg.eigh(axes.T @ fit.normal_equations[0] @ axes)
        lost = fit.tangent @ turns[:, strengths <= 1e-12 * strengths.max(initial=0.0)]
        rows = self.fitted.coordinates.both_maps[~self.ignored]
        return bool(
            (1e-4 * np.linalg.norm(rows, axis=1) >= np.abs(rows @ lost).T).all()
        )
