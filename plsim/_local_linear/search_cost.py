"""What a fit pays for having searched over the index."""

import numpy as np

from plsim._arrays import sum_of_squares, unit
from plsim._inference.uneven_noise import huber_share, noise_at_leverage
from plsim._local_linear.influence import Leverage
from plsim._local_linear.link_fit import LinkFit
from plsim._smoothing.bandwidth import LINK_COST, TOP_WIDTH
from plsim._smoothing.scatter import STRAIGHT
from plsim._typing import Array

_PREFERENCE = 2.7  # the 10% point of a test with one degree of freedom
# Laplace's approximation is for one optimum. In pure noise the best of many gains up to
# about this much more, for each way beyond the first in which the index can turn.
_BEST_OF_STARTS = 0.7
_CLEAR = 10  # a gain of so many times the cost needs no closer look


def search_cost(n_index: int, information: float) -> float:
    """Return what the best of all directions gains by chance, in scaled deviance.

    This is Laplace's approximation for an index that is uniform on its sphere. With
    whitened columns, each way in which it can turn has about the same ``information``:
    the sum of the curve's squared slopes, over the dispersion. A rough curve thus pays
    for the many directions that it tells apart.
    """
    return (n_index - 1) * np.log1p(information / n_index)


def cost_of(fit: LinkFit, edf: float, dispersion: float) -> float:
    """Return the cost of a fit's degrees of freedom, and of the search for it."""
    information = fit.smoother.mass @ fit.curve.slope**2 / dispersion
    return LINK_COST * edf + search_cost(len(fit.theta), information)


def charged_edf(fit: LinkFit, width: Array) -> float:
    """Return the degrees of freedom at some widths, allowing for uneven noise."""
    groups = zip(fit.scatters, width, strict=True)
    edf = sum(part.criterion.terms(own)[1] for part, own in groups)
    return edf / fit.problem.dependence.design_effect


def beats_straight(link: LinkFit, searched: bool) -> bool:
    """Say whether a curve gains more over the GLM than it costs.

    An index that the user started was not ``searched`` for.
    """
    problem, p = link.problem, len(link.theta)
    if not (slopes := problem.nested.slopes[:p]).any():
        return True
    if link.width.min() >= TOP_WIDTH:
        return False
    spare = max(problem.nobs - len(link.beta) - problem.n_absorbed, 1)
    pearson = sum_of_squares(link.residual, link.weights) / spare + 1e-300
    scale = problem.likelihood.fixed_scale or pearson
    dispersion = scale * problem.dependence.design_effect
    gain = (problem.nested.deviance - link.deviance) / dispersion
    if gain > _CLEAR * cost_of(link, link.smoother.edf(), dispersion):
        return True
    bends = charged_edf(link, link.width) - charged_edf(link, problem.widths(STRAIGHT))
    information = slopes @ slopes * link.smoother.mass.sum() / dispersion
    # A line is preferred only as far as it beats a flat curve by Akaike's criterion.
    cost = LINK_COST * bends + np.clip(information - 2 * p, 0, _PREFERENCE)
    # The cached GLM has a loose tolerance, too loose for a comparison this close.
    glm = problem.glm(tol=1e-3, start=problem.nested)
    gain = (glm.deviance - link.deviance) / dispersion
    if searched and p > 1:
        cost += cost_of(link, 0.0, dispersion) - search_cost(p, information)
        # The optimum next to the GLM's index is not the best of many. The more columns
        # there are, the nearer the others lie.
        apart = (1 - (link.theta @ unit(slopes)) ** 2) * p / 4
        cost += _BEST_OF_STARTS * (p - 2) * min(float(apart), 1.0)
        # A search can steer the noisiest rows to where the curve follows them.
        leverage = Leverage(link, link.inverse_information).values
        if problem.absorbed is not None:  # the curve holds them, so leaves theirs out
            leverage += problem.absorbed.leverage(link.weights, problem.counts)
        cost *= noise_at_leverage(link, leverage)
        gain *= huber_share(link, glm.predictor)
    return bool(gain > cost)
