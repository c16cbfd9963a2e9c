"""Other libraries' estimates as a table of effects."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.discrete.discrete_margins import DiscreteMargins

from plsim._analysis.estimates import Estimates
from plsim._results.effects_table import Effects, Source


def as_effects(margeff: Any) -> Effects:
    """Turn another library's estimates into a table like those of ``get_effects``.

    Neither statsmodels' marginal effects nor pyfixest's fits can enter ``summary_col``
    or stargazer by themselves.

    Parameters
    ----------
    margeff : DiscreteMargins or Feols
        What ``get_margeff()`` returns for a logit, probit, Poisson or GLM fit. Or a fit
        of pyfixest, whose coefficients are taken as they are.

    Returns
    -------
    Effects

    Examples
    --------
    >>> import plsim
    >>> import statsmodels.formula.api as smf
    >>> logit = smf.logit("inlf ~ educ + age", plsim.datasets.load("mroz")).fit(disp=0)
    >>> plsim.as_effects(logit.get_margeff()).params.round(3).to_dict()
    {'educ': 0.04, 'age': -0.004}
    """
    if type(margeff).__module__.startswith("pyfixest.") and hasattr(margeff, "_vcov"):
        return _from_pyfixest(margeff)
    if not isinstance(margeff, DiscreteMargins) or np.ndim(margeff.margeff) != 1:
        raise TypeError(
            "as_effects takes what get_margeff() returns for a statsmodels fit with "
            "one equation, or one fit of pyfixest."
        )
    frame, results = margeff.summary_frame(), margeff.results
    estimates = Estimates(list(frame.index), margeff.margeff, margeff.margeff_se, None)
    source = Source(results.model.endog_names, results.nobs, results.cov_type, [])
    return Effects(
        estimates, margeff.margeff_cov, source, "Marginal Effects", frame.columns[0], []
    )


def _from_pyfixest(fit: Any) -> Effects:
    # pyfixest has no public names for the covariance and the like.
    names, values, errors = list(fit.coef().index), fit.coef(), fit.se()
    df = float(fit._df_t) if fit._method == "feols" else None
    estimates = Estimates(names, values.to_numpy(), errors.to_numpy(), df)
    source = Source(fit._depvar, fit._N, fit._vcov_type, [])
    return Effects(estimates, fit._vcov, source, "Coefficients", "coef", [])
