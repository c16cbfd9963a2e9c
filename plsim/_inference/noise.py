"""New errors for the wild bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plsim._inference.cluster_leverage import HatMatrix
from plsim._inference.profile import Profile
from plsim._inference.scores import cluster_totals
from plsim._linear.controls import FirstStageError
from plsim._linear.least_squares import LeastSquares
from plsim._linear.sample import Sample
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Noise:
    """New working errors around a fitted linear predictor.

    Independent binary outcomes, one to a row, are drawn from their fitted
    probabilities. Otherwise the residuals, enlarged for their leverage, change sign
    at random, block by block. That keeps any dispersion, unequal variance or
    dependence within blocks. With two ways of clustering, the effects of the second
    way are taken out, and change sign on their own (after Menzel 2021). The residuals
    of a first stage get the signs of their rows.
    """

    sample: Sample
    predictor: Array
    residual: Array
    weights: Array
    blocks: IntArray | None
    second_way: tuple[IntArray, Array] | None = None  # labels, and each row's effect
    first_stage: FirstStageError | None = None
    # Given errors and their signs, it lets any nuisance parameters adapt.
    adapted: Callable[[Array, Array], Array] | None = None

    @classmethod
    def of_glm(
        cls, sample: Sample, first: int, blocks: IntArray | None
    ) -> tuple[Noise, LeastSquares, Array]:
        """Fit the GLM on the columns from ``first`` on; return its noise too.

        With the noise come the GLM's last regression, and its slopes.
        """
        linear = sample.glm(first)
        regression = sample.regression(sample.working(linear.predictor)[1], first)
        spans = regression.leverage(), regression.regressors
        noise = cls.around(sample, linear.predictor, *spans, blocks)
        if sample.controls is not None:
            theta, beta = np.split(np.pad(linear.slopes, (first, 0)), [sample.n_index])
            noise = replace(noise, first_stage=sample.controls.error(theta, beta, 1.0))
        return noise, regression, linear.slopes

    @classmethod
    def of_fit(
        cls,
        sample: Sample,
        fit: Profile,
        leverage: Array,
        predictor: Array,
        blocks: IntArray | None,
    ) -> Noise:
        """Return the noise around a predictor, with the leverage of a fit."""
        columns = partial(fit.regressors, fit.tangent)
        noise = cls.around(sample, predictor, leverage, columns, blocks)
        return replace(noise, first_stage=fit.first_stage_error())

    @classmethod
    def around(
        cls,
        sample: Sample,
        predictor: Array,
        leverage: Array,
        columns: Callable[[], Array],
        blocks: IntArray | None,
    ) -> Noise:
        """Take the residuals at a predictor. ``blocks`` has a row for each way.

        ``leverage`` is the rows' own, and ``columns`` give that of the blocks.
        """
        residual, weights = sample.working(predictor)
        if blocks is None:
            spare = np.clip(1 - leverage / sample.counts, 1e-2, 1.0)
            return cls(sample, predictor, residual / np.sqrt(spare), weights, None)

        def variance(labels: IntArray) -> float:
            totals = cluster_totals(sample.columns, residual * weights, labels)
            return float((totals**2).sum())

        first, *others = sorted(blocks, key=variance, reverse=True)
        residual = HatMatrix(columns(), weights, sample.absorbed).enlarged(
            residual, first, 0.5
        )
        if not others:
            return cls(sample, predictor, residual, weights, first)
        second = others[0]
        effects = _random_effects(residual, weights, first, second)
        return cls(
            sample, predictor, residual - effects, weights, first, (second, effects)
        )

    @property
    def from_family(self) -> bool:
        """Whether outcomes are drawn from the family itself."""
        sample = self.sample
        single = sample.nobs == len(sample.y) and self.first_stage is None
        drawn = (
            sample.likelihood.is_binary and sample.likelihood.fixed_scale is not None
        )
        return drawn and single and self.blocks is None

    @property
    def deviations(self) -> Array:
        """What a row's random sign multiplies, or its draws' standard deviation."""
        if self.from_family:
            return 1 / np.sqrt(self.weights)
        return self.residual / np.sqrt(self.sample.counts if self.blocks is None else 1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return working errors, a column for each replication."""
        n, counts = len(self.residual), self.sample.counts
        if self.from_family:
            likelihood = self.sample.likelihood
            function = self.sample.likelihood.mean_function
            mean, slope, _ = function.derivatives(
                function.safe(self.predictor[:, None])
            )
            return (likelihood.draw(self.predictor, rng, size) - mean) / slope
        if self.blocks is not None:
            flips = signs(rng, int(self.blocks.max()) + 1, size)[self.blocks]
        elif counts.max() > 1:
            # Each copy of a row has its own sign, and the row holds their mean.
            heads = rng.binomial(counts.astype(np.int64)[:, None], 0.5, (n, size))
            flips = 2 * heads / counts[:, None] - 1
        else:
            flips = signs(rng, n, size)
        errors = flips * self.residual[:, None]
        if self.first_stage is not None:
            errors += self.first_stage.drawn(flips)
        if self.second_way is not None:
            labels, effects = self.second_way
            errors += signs(rng, int(labels.max()) + 1, size)[labels] * effects[:, None]
        return errors if self.adapted is None else self.adapted(errors, flips)

    def new_sample(self, rng: np.random.Generator) -> Sample:
        """Return one replication's data, to be fitted again.

        A flipped residual can leave the family's range, so it is added to the
        working response, with the working weights held fixed.
        """
        sample = self.sample
        if self.from_family:
            return sample.with_response(
                sample.likelihood.draw(self.predictor, rng, 1)[:, 0]
            )
        offset = 0.0 if sample.offset is None else sample.offset
        response = self.predictor - offset + self.draw(rng, 1)[:, 0]
        return sample.least_squares(response, self.weights)


def _random_effects(
    residual: Array, weights: Array, first: IntArray, second: IntArray
) -> Array:
    """Return each row's effect of the second way, shrunk to have the right variance."""

    def means(values: Array, labels: IntArray) -> Array:
        return np.bincount(labels, weights * values) / (
            np.bincount(labels, weights) + 1e-300
        )

    within = residual - means(residual, first)[first]
    effects, mass = means(within, second), np.bincount(second, weights)
    noise = np.bincount(second, (weights * (within - effects[second])) ** 2) / (
        mass + 1e-300
    )
    signal = float(1 - noise.sum() / (mass @ effects**2 + 1e-300))
    return np.sqrt(max(signal, 0.0)) * effects[second]


def signs(rng: np.random.Generator, n_rows: int, size: int) -> Array:
    """Return plus or minus one, with equal chances."""
    return 2 * rng.integers(2, size=(n_rows, size), dtype=np.int8) - 1  # type: ignore[return-value]
