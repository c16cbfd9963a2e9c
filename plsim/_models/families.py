"""statsmodels' families: which responses suit them, and their plain description."""

import copy
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from plsim._inputs import Design

_FAMILIES = {"Binomial", "Gamma", "Gaussian", "InverseGaussian", "NegativeBinomial"}
_FAMILIES |= {"Poisson", "Tweedie"}
_LINKS = {"Cauchy", "CDFLink", "CLogLog", "Identity", "InversePower", "InverseSquared"}
_LINKS |= {"Log", "LogC", "Logit", "LogLog", "NegativeBinomial"}
_LINKS |= {"Power", "Probit", "Sqrt"}


def own_copy(family: Any) -> families.Family:
    """Check a family, and copy it free of what an earlier GLM left in it."""
    if not isinstance(family, families.Family):
        raise TypeError(
            "family must be an instance of a statsmodels family, such as "
            f"sm.families.Binomial() with its brackets, not {family!r}."
        )
    if _is_linear(family) and _has_own_variance(family):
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
    elif not _is_linear(family) and y.mean() <= 0:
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


def family_state(family: families.Family) -> dict[str, Any]:
    """Describe a family and its link by names and numbers."""
    name, link = type(family).__name__, _link_name(family.link)
    if type(family) is not getattr(families, name, None):
        name = repr(type(family))
    elif _has_own_variance(family):
        name += " (with another variance function)"
    link_keywords = {"Power": ["power"], "NegativeBinomial": ["alpha"]}.get(link, [])
    return {
        "family": name,
        "keywords": {
            key: np.asarray(value).item()
            for key, value in vars(family).items()
            if key in ("alpha", "var_power", "eql")
        },
        "link": link,
        "link_keywords": {k: float(getattr(family.link, k)) for k in link_keywords},
    }


def family_from(state: dict[str, Any]) -> families.Family:
    """Undo `family_state`, for the families and links that statsmodels defines."""
    if state["family"] not in _FAMILIES or state["link"] not in _LINKS:
        raise ValueError(
            f"Results with the family {state['family']} and the link {state['link']} "
            "cannot be stored, since only statsmodels' own can be built again."
        )
    link = getattr(links, state["link"])(**state["link_keywords"])
    return getattr(families, state["family"])(
        link, **state["keywords"], check_link=False
    )


def _is_linear(family: families.Family) -> bool:
    identity = getattr(family.link, "power", None) == 1
    return identity and isinstance(family, families.Gaussian)


def _has_own_variance(family: families.Family) -> bool:
    """Say whether ``variance`` was replaced, as it is for a quasi-likelihood."""
    means = np.array([0.2, 0.7])
    if isinstance(family, families.Tweedie):
        usual = means**family.var_power
    elif isinstance(family, families.NegativeBinomial):
        usual = means + family.alpha * means**2
    else:
        kind = next(c for c in type(family).__mro__ if c.__name__ in _FAMILIES)
        usual = kind().variance(means)
    return not np.allclose(family.variance(means), usual)


def _link_name(link: links.Link) -> str:
    if type(link).__module__ != links.__name__:
        return repr(type(link))
    # statsmodels keeps lower-case aliases of its links, as subclasses.
    kind = next((c for c in type(link).__mro__ if c.__name__ in _LINKS), type(link))
    if isinstance(link, links.CDFLink):
        usual = stats.cauchy if isinstance(link, links.Cauchy) else stats.norm
        if type(link.dbn) is not type(usual):
            return f"{kind.__name__}({getattr(link.dbn, 'dist', link.dbn).name})"
    return kind.__name__
