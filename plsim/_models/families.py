"""statsmodels' families: which responses suit them."""

import copy
from typing import Any

from statsmodels.genmod import families
from statsmodels.genmod.families import links

from plsim._families import has_own_variance, is_linear
from plsim._inputs import Design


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


def check_response(design: Design, family: families.Family) -> None:
    """Refuse a response that the family cannot describe, and say what would work."""
    y, name, kind = design.endog, design.endog_name, type(family).__name__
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
    if "exposure" in design.extras and not isinstance(family.link, links.Log):
        raise ValueError("exposure needs the log link. With another link, use offset.")
