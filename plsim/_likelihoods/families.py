"""Checks of a statsmodels family, and of the response that it is given."""

import copy
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from plsim._typing import Array

FAMILIES = {"Binomial", "Gamma", "Gaussian", "InverseGaussian", "NegativeBinomial"}
FAMILIES |= {"Poisson", "Tweedie"}


def is_linear(family: families.Family) -> bool:
    """Say whether the family is fitted by least squares."""
    identity = getattr(family.link, "power", None) == 1
    return identity and isinstance(family, families.Gaussian)


def has_own_variance(family: families.Family) -> bool:
    """Say whether ``variance`` was replaced, as it is for a quasi-likelihood."""
    means = np.array([0.2, 0.7])
    if isinstance(family, families.Tweedie):
        usual = means**family.var_power
    elif isinstance(family, families.NegativeBinomial):
        usual = means + family.alpha * means**2
    else:
        kind = next(c for c in type(family).__mro__ if c.__name__ in FAMILIES)
        usual = kind().variance(means)
    return not np.allclose(family.variance(means), usual)


def own_copy(family: Any) -> families.Family:
    """Check a family, and copy it free of what an earlier GLM left in it."""
    if not isinstance(family, families.Family):
        raise TypeError(
            "family must be an instance of a statsmodels family, such as "
            f"sm.families.Binomial() with its brackets, not {family!r}."
        )
    if is_linear(family) and has_own_variance(family):
        raise ValueError(
            "A Gaussian family with the identity link is fitted by least squares, "
            "which would ignore its variance function. Use a family that has it, such "
            "as Gamma or Tweedie, with the identity link."
        )
    family = copy.deepcopy(family)
    if isinstance(family, families.Binomial):
        family.n = 1
    return family


def check_response(
    family: families.Family, y: Array, name: str, exposure: bool
) -> None:
    """Refuse a response that the family cannot describe, and say what would work."""
    kind = type(family).__name__
    low, high, power = y.min(), y.max(), getattr(family, "var_power", None)
    found = f"but {name} runs from {low:.6g} to {high:.6g}"
    if isinstance(family, families.Binomial):
        if low < 0 or high > 1:
            raise ValueError(
                f"A Binomial response lies between 0 and 1, {found}. Give proportions "
                "with the trials as var_weights, write 'successes + failures ~ ...', "
                "or use Poisson for counts."
            )
    elif (
        isinstance(family, families.Gamma | families.InverseGaussian)
        or (power or 0) >= 2
    ):
        if low <= 0:
            raise ValueError(
                f"A {kind} response is positive, {found}. Use Poisson, or Tweedie with "
                "var_power between 1 and 2, for zeros; and PLSIM for negative values."
            )
    elif not isinstance(family, families.Gaussian):
        if low < 0:
            raise ValueError(f"A {kind} response is not negative, {found}. Use PLSIM.")
    elif not is_linear(family) and y.mean() <= 0:
        raise ValueError(
            f"The {type(family.link).__name__} link needs a positive mean, {found}. "
            "Use the identity link, or change the sign of the response."
        )
    if low == high:
        raise ValueError(
            f"The response {name} is constant, so there is nothing to fit."
        )
    if exposure and not isinstance(family.link, links.Log):
        raise ValueError("exposure needs the log link. With another link, use offset.")


def log_likelihood(
    family: Any,
    y: Array,
    mean: Array,
    scale: float,
    weights: Array,
    counts: Array,
    trials: Array | None,
) -> float:
    """Return the log-likelihood as statsmodels computes it."""
    family = copy.copy(family)
    if trials is not None:
        family.n, weights = trials, weights / trials
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(family.loglike(y, mean, weights, counts, scale))
