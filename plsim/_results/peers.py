"""Other libraries' estimates as a table of effects, which says what it holds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod.generalized_linear_model import GLM

from plsim._analysis.estimates import Estimates
from plsim._inputs import listing
from plsim._results.effects_table import Effects, Source
from plsim._results.maketables import with_fixed_effects
from plsim._typing import Array, BoolArray
from plsim._warnings import warn
from plsim.exceptions import DerivedColumnWarning

# What the coefficients of pyfixest's estimators move, if it is not the mean.
_TARGETS = {
    "fepois": "log mean",
    "feglm-logit": "log odds",
    "feglm-probit": "probit",
}
_WHERE = {
    "overall": "averaged over the rows",
    "mean": "at the columns' means",
    "median": "at the columns' medians",
    "zero": "with all columns at zero",
}


def as_effects(margeff: Any) -> Effects:
    """Turn another library's estimates into a table like those of ``get_effects``.

    The result goes into ``summary_col`` and stargazer. Unless it holds effects on the
    mean, its column is headed by what it does hold, such as "log mean of y". When
    printed, it names the ``get_effects`` that belongs beside it.

    Parameters
    ----------
    margeff : statsmodels results, DiscreteMargins or Feols
        A logit, probit, Poisson or GLM fit of statsmodels gives its average effects on
        the mean, as ``get_effects()`` defines them. What its ``get_margeff()`` returns,
        and the coefficients of a fit of pyfixest, are taken as they are, with their
        own p-values and intervals.

    Returns
    -------
    Effects

    Warns
    -----
    DerivedColumnWarning
        If a row of statsmodels' is not the quantity that has its label in
        ``get_effects``, such as a slope in a dummy.

    Examples
    --------
    >>> import plsim
    >>> import statsmodels.formula.api as smf
    >>> logit = smf.logit("inlf ~ educ + age", plsim.datasets.load("mroz")).fit(disp=0)
    >>> plsim.as_effects(logit).params.round(3).to_dict()
    {'educ': 0.04, 'age': -0.004}
    """
    if type(margeff).__module__.startswith("pyfixest.") and hasattr(margeff, "_vcov"):
        return _from_pyfixest(margeff)
    if isinstance(margeff, DiscreteMargins) and np.ndim(margeff.margeff) == 1:
        return _from_margins(margeff)
    if isinstance(getattr(margeff, "model", None), GLM | Logit | Probit | Poisson):
        return _from_glm(margeff)
    raise TypeError(
        "as_effects takes a logit, probit, Poisson or GLM fit of statsmodels, what "
        "get_margeff() returns for a fit with one equation, or one fit of pyfixest. "
        "A fit of OLS or PHReg goes into summary_col as it is."
    )


def _from_pyfixest(fit: Any) -> Effects:
    # pyfixest has no public names for the covariance and the like.
    values, errors = fit.coef(), fit.se().to_numpy()
    normal = fit._method.startswith(("fepois", "feglm"))
    df = None if normal else float(fit._df_t)
    estimates = Estimates(list(values.index), values.to_numpy(), errors, df)
    target = _TARGETS.get(fit._method, "mean")
    if fit._method.startswith("quantreg"):
        target = f"{fit._quantile:g} quantile"
    source = Source(_column(target, fit._depvar), fit._N, fit._vcov_type, [])
    method = {"mean": "dydx", "log mean": "eydx"}.get(target)
    notes = [f"Effects on the {target} of {fit._depvar}. {_counterpart(method)}"]
    table = Effects(estimates, fit._vcov, source, "Coefficients", "coef", notes)
    return with_fixed_effects(table, (fit._fixef or "").split("+"))


def _from_margins(margins: DiscreteMargins) -> Effects:
    frame, results = margins.summary_frame(), margins.results
    method, at = (margins.margeff_options[key] for key in ("method", "at"))
    model, names = results.model, list(frame.index)
    if method == "dydx":
        # statsmodels switches one dummy on without switching off the other levels'.
        changed = [] if margins.dummy_idx is None else margins.dummy_idx
        _warn_of_unlike(
            [
                model.exog_names[j]
                for j in np.flatnonzero(_dummies(model.exog)).tolist()
                if j not in changed or len(_levels(model.exog_names, j)) > 1
            ],
            "are not changes from the reference level, as those of get_effects() are. "
            "Pass the fit itself to as_effects, in place of its get_margeff().",
        )
    _warn_of_shared_variables(names)
    target = "log mean" if method.startswith("ey") else "mean"
    unit = " per log unit" * method.endswith("ex")
    column = _column(target, model.endog_names) + unit
    notes = [
        f"Effects{unit} on the {target} of {model.endog_names}, {_WHERE[at]}. "
        + _counterpart(method if at == "overall" else None)
    ]
    return Effects(
        Estimates(names, margins.margeff, margins.margeff_se, None),
        margins.margeff_cov,
        Source(column, results.nobs, results.cov_type, []),
        "Marginal Effects",
        frame.columns[0],
        notes,
    )


def _from_glm(results: Any) -> Effects:
    """Average each column's slope, or a dummy's change from the reference level."""
    model, params = results.model, np.asarray(results.params)
    link = model.link if isinstance(model, Logit | Probit) else model.family.link
    x, predictor = model.exog, model.predict(params, which="linear")
    shares = np.ones(len(x)) * getattr(model, "iweights", 1)
    shares *= getattr(model, "n_trials", 1)
    shares /= shares.sum()

    def mean_at(level: Array, columns: list[int]) -> Array:
        """Return the mean with some columns set for all rows, then its gradient."""
        moved = predictor + (level - x[:, columns]) @ params[columns]
        slopes = shares * link.inverse_deriv(moved)
        gradient = slopes @ x
        gradient[columns] = slopes.sum() * level
        return np.append(shares @ link.inverse(moved), gradient)

    slope = shares @ link.inverse_deriv(predictor)
    bend = (shares * link.inverse_deriv2(predictor)) @ x
    table = np.outer(params, np.append(slope, bend))
    table[:, 1:] += slope * np.eye(len(params))
    for j in np.flatnonzero(_dummies(x)).tolist():
        level = np.equal(columns := _levels(model.exog_names, j), j) * 1.0
        table[j] = mean_at(level, columns) - mean_at(0 * level, columns)
    varying = np.flatnonzero(np.ptp(x, axis=0))
    names, table = [model.exog_names[j] for j in varying], table[varying]
    _warn_of_shared_variables(names)
    cov = table[:, 1:] @ np.asarray(results.cov_params()) @ table[:, 1:].T
    df = getattr(results, "df_resid_inference", results.df_resid)
    errors, response = np.sqrt(cov.diagonal()), str(model.endog_names)
    return Effects(
        Estimates(names, table[:, 0], errors, df if results.use_t else None),
        cov,
        Source(response, results.nobs, results.cov_type, []),
        "Average Effects",
        "dy/dx",
        [
            f"Average effects on the mean of {response}. {_counterpart('dydx')}",
            "Standard errors take the rows as given.",
        ],
    )


def _column(target: str, response: str) -> str:
    """Return the heading of a column in ``summary_col``."""
    return response if target == "mean" else f"{target} of {response}"


def _counterpart(method: str | None) -> str:
    if method is None:
        return "get_effects() gives another quantity, so do not compare the two."
    option = f"method={method!r}" * (method != "dydx")
    return f"Compare them with get_effects({option})."


def _dummies(x: Array) -> BoolArray:
    return np.isin(x, (0, 1)).all(axis=0) & (np.ptp(x, axis=0) > 0)


def _levels(names: Sequence[str], j: int) -> list[int]:
    """Return the columns of the categorical to which a dummy belongs."""
    terms = [re.sub(r"\[T\.[^\]]*\]$", "", name) for name in names]
    return [k for k, term in enumerate(terms) if term == terms[j]]


def _warn_of_shared_variables(names: list[str]) -> None:
    """Warn of a row such as ``x`` beside ``I(x ** 2)`` or ``x:z``."""
    terms = {re.sub(r"\[[^\]]*\]", "", name) for name in names}
    _warn_of_unlike(
        [
            term
            for term in sorted(terms)
            for word in [re.compile(rf"(?<![\w.]){re.escape(term)}(?![\w.(])")]
            if any(re.search("[:(]", x) and word.search(x) for x in terms - {term})
        ],
        "hold other terms of the same variable fixed, which get_effects() moves too. "
        "For a linear model's effects, fit plsim with bandwidth=np.inf.",
    )


def _warn_of_unlike(rows: list[str], reason: str) -> None:
    if rows:
        warn(DerivedColumnWarning(f"The effects of {listing(rows)} {reason}"))
