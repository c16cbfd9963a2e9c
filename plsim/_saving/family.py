"""A statsmodels family as names and numbers, and back."""

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from plsim._likelihoods.families import FAMILIES, has_own_variance
from plsim._likelihoods.outcomes import Outcome

_LINKS = {"Cauchy", "CDFLink", "CLogLog", "Identity", "InversePower", "InverseSquared"}
_LINKS |= {"Log", "LogC", "Logit", "LogLog", "NegativeBinomial"}
_LINKS |= {"Power", "Probit", "Sqrt"}


def family_state(family: families.Family | Outcome) -> dict[str, Any]:
    """Describe a family and its link by names and numbers."""
    if isinstance(family, Outcome):
        return {"outcome": family.name, "settings": dict(family.settings)}
    name, link = type(family).__name__, _link_name(family.link)
    if type(family) is not getattr(families, name, None):
        name = repr(type(family))
    elif has_own_variance(family):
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


def family_from(state: dict[str, Any]) -> families.Family | Outcome:
    """Undo `family_state`, for the families and links that statsmodels defines."""
    if "outcome" in state:
        return Outcome(state["outcome"], state["settings"])
    if state["family"] not in FAMILIES or state["link"] not in _LINKS:
        raise ValueError(
            f"Results with the family {state['family']} and the link {state['link']} "
            "cannot be stored, since only statsmodels' own can be built again."
        )
    link = getattr(links, state["link"])(**state["link_keywords"])
    return getattr(families, state["family"])(
        link, **state["keywords"], check_link=False
    )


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
