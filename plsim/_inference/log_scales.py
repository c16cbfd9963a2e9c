"""The quantities whose mean changes are the logarithms of ratios."""

from dataclasses import dataclass

import numpy as np

from plsim._inference.margins import Population
from plsim._likelihoods.mean import MeanFunction
from plsim._typing import Array


class Predictor:
    """The `Quantity` that is the predictor itself, such as a log hazard."""

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return the predictor, ones and zeros."""
        return predictor, np.ones(len(predictor)), np.zeros(len(predictor))

    def by_nuisance(
        self, predictor: Array, rows: Population, by_value: Array, by_first: Array
    ) -> Array:
        """Return nothing, since a baseline or thresholds play no part."""
        return np.zeros(0)

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return plain limits."""
        return mean - margin, mean + margin


@dataclass(frozen=True)
class LogOdds(Predictor):
    """The log odds of a probability, under a link that is not the logit."""

    function: MeanFunction

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return the log odds, and two derivatives in the predictor."""
        risk, first, second = self.function.derivatives(predictor)
        if ((variance := risk * (1 - risk)) <= 0).any():
            raise ValueError(
                f"Under the {self.function.link_name} link some rows have a "
                "probability of 0 or 1, and so no odds ratio. Fit with the logit "
                "link, or use ratio=True."
            )
        slope = first / variance
        bend = second / variance - (1 - 2 * risk) * slope**2
        return np.log(risk) - np.log1p(-risk), slope, bend
