"""A sample with the windows in which its rows are smoothed."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._linear.coordinates import MANY_DUMMIES
from plsim._linear.sample import Sample
from plsim._smoothing.bandwidth import FOLDS
from plsim._smoothing.dependence import Dependence
from plsim._smoothing.grid import KERNELS, Windows, pilot_width
from plsim._typing import Array, IntArray


@dataclass(frozen=True, kw_only=True)
class Problem(Sample):
    """What a local-linear method solves.

    The ``trimming`` weights multiply a row's weight in the equations for the
    coefficients, and not in the smoother.
    """

    windows: Windows
    trimming: Array | None = None

    @classmethod
    def of(
        cls,
        sample: Sample,
        kernel: str = "epanechnikov",
        sampling_weights: Array | float = 1.0,
    ) -> Problem:
        """Put windows of a given shape on a sample."""
        likelihood = sample.likelihood
        support = likelihood.outcomes(sample.weights / sampling_weights, sample.counts)
        windows = Windows(
            KERNELS[kernel],
            support,
            sample.groups,
            sample.n_groups,
            binary=likelihood.is_binary,
        )
        parts = {part.name: getattr(sample, part.name) for part in fields(Sample)}
        return cls(**parts, windows=windows)

    @property
    def pilot_width(self) -> float:
        """The rule-of-thumb width for the effective sample size."""
        return pilot_width(self.effective_nobs)

    @property
    def n_params(self) -> int:
        """The number of free coefficients."""
        return self.columns.shape[1] - 1

    @cached_property
    def sparse(self) -> bool:
        """Whether the columns are many and mostly zeros, as dummies are."""
        if self.columns.shape[1] < MANY_DUMMIES:
            return False
        some = self.columns[:: len(self.y) // 50 + 1]
        return bool(4 * np.count_nonzero(some) < some.size)

    def parts(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """Return `index` and `linear_part` from one pass over the columns."""
        index, linear = _passes.combine_parts(self.columns, theta, beta)
        if self.offset is not None:
            linear += self.offset
        return index, linear

    def linear_fit(self, values: Array) -> Array:
        """Return what the linear columns and any fixed effects fit of some columns."""
        return self.linear_regression.fitted(values)

    def trimmed(self, weights: Array) -> Array:
        """Return weights as they enter the equations for the coefficients."""
        return weights if self.trimming is None else weights * self.trimming

    @cached_property
    def equation_weights(self) -> Array:
        """The rows' own weights, `trimmed`."""
        return self.trimmed(self.weights)

    def widths(self, width: float) -> Array:
        """Give every group the same width."""
        return np.full(self.windows.n_groups, width)

    def holding_out(self, share: Array) -> Problem:
        """Return the problem in which a share of each row is predicted, not fitted."""
        weights, windows = self.weights * (1 - share), self.windows.holding_out(share)
        return replace(self, weights=weights, windows=windows)

    def with_dependence(self, dependence: Dependence) -> Problem:
        """Return the problem with a dependence, and the windows that a rule needs."""
        effect = dependence.design_effect
        observations = self.counts if effect == 1 else self.counts / effect
        windows = replace(self.windows, observations=observations)
        new = replace(self, dependence=dependence, windows=windows)
        if "nested" in vars(self):  # it is the same, and took a pass over the rows
            vars(new)["nested"] = self.nested
        return new

    def with_response(self, y: Array) -> Problem:
        """Return the problem with other outcomes."""
        new = super().with_response(y)
        support = new.likelihood.outcomes(self.weights, self.counts)
        return replace(new, windows=replace(self.windows, support=support))

    def _take(self, rows: IntArray, factors: Array, repeats: Array | float) -> Problem:
        return replace(
            super()._take(rows, factors, repeats),
            windows=self.windows.take(rows, repeats),
            trimming=None if self.trimming is None else self.trimming[rows],
        )


def deal_folds(sample: Sample) -> Array:
    """Assign the observations to folds in turn; return each fold's share of a row."""
    order = np.argsort(sample.sort_key())
    passed = np.cumsum(sample.counts[order])
    dealt = np.ceil((passed - np.arange(FOLDS)[:, None]) / FOLDS)
    shares = np.empty_like(dealt)
    shares[:, order] = np.diff(dealt, prepend=0.0) / sample.counts[order]
    return shares
