"""What the ratios of a model are called."""

from statsmodels.genmod import families

from plsim._analysis.curves import CurveRegression


def is_binomial(regression: CurveRegression) -> bool:
    """Say whether the mean is a probability."""
    function = regression.fitted.sample.likelihood.mean_function
    return isinstance(function.family, families.Binomial)


def ratio_of_means(regression: CurveRegression) -> str:
    """Name the ratio of two means."""
    family = regression.fitted.sample.likelihood.mean_function.family
    if regression.kind == "CoxPLSIM":
        return "hazard ratio"
    if isinstance(family, families.Poisson | families.NegativeBinomial):
        return "rate ratio"
    return "risk ratio" if is_binomial(regression) else "ratio"


def ratio_of_predictors(regression: CurveRegression) -> str | None:
    """Name the exponential of a change in the predictor, if that means anything."""
    likelihood = regression.fitted.sample.likelihood
    link = str(likelihood.mean_function.link_name).lower()
    if regression.kind == "OrderedPLSIM":
        return "odds ratio" if regression.family.settings["distr"] == "logit" else None
    if link == "log":
        return ratio_of_means(regression)
    names = {"logit": "odds ratio", "cloglog": "hazard ratio"}
    return names.get(link) if is_binomial(regression) else None
