"""Checks of a model with fixed effects, or with very many dummies."""

from collections.abc import Iterator

import numpy as np

from plsim import exceptions
from plsim._inputs import Design
from plsim._likelihoods.base import Likelihood
from plsim._typing import BoolArray
from plsim._warnings import warn

_FEW_ROWS = 30  # in a level, at which the bias is some 3% of a coefficient
_MANY_DUMMIES = 250


def about_fixed_effects(
    design: Design, likelihood: Likelihood
) -> Iterator[exceptions.PlsimWarning]:
    """Warn of the bias that many small levels bring to most families."""
    if design.fixed_effects is None or not likelihood.biased_by_fixed_effects:
        return
    counts = design.counts
    counts = counts * (1 if design.trials is None else design.trials)
    effects = design.fixed_effects
    for name, codes in zip(effects.names, effects.codes.T, strict=True):
        size = counts.sum() / np.count_nonzero(np.bincount(codes))
        if size < _FEW_ROWS:
            yield exceptions.IncidentalParameterWarning(
                f"The levels of {name} have only {size:.1f} rows on average. In this "
                "family, estimating their fixed effects biases the other coefficients, "
                f"by something like {1 / size:.0%}. Least squares and Poisson have no "
                "such bias."
            )


def about_dummies(design: Design) -> Iterator[exceptions.PlsimWarning]:
    """Point from a categorical of very many levels to ``absorb``."""
    for term in design.terms:
        many = term.categorical and len(term.columns) > _MANY_DUMMIES
        if many and term.columns[0] >= design.n_index:
            yield exceptions.ManyDummiesWarning(
                f"{term.name} makes {len(term.columns):,} dummies, which is slow. "
                "Unless you need their coefficients' errors, write "
                f"absorb({term.name})."
            )


def warn_of_unconnected(rows: BoolArray, consequence: str) -> None:
    """Warn of new rows that combine levels from unconnected parts of the data."""
    warn(
        exceptions.ExtrapolationWarning(
            f"{rows.sum():,} of {len(rows):,} rows have fixed effects whose sum the "
            f"fit does not determine, since no fitted rows connect them. {consequence}"
        )
    )
