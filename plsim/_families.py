"""What kind of statsmodels family a user has given."""

import numpy as np
from statsmodels.genmod import families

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
