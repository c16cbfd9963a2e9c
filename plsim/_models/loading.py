"""Reading saved results."""

from dataclasses import replace
from typing import Any

from plsim._models.censored import CensoredPLSIM
from plsim._models.cox import CoxPLSIM
from plsim._models.negative_binomial import NegativeBinomialPLSIM
from plsim._models.ordered import OrderedPLSIM
from plsim._models.plmim import PLMIM
from plsim._models.plsim import GPLSIM, PLSIM
from plsim._models.quantile import QuantilePLSIM
from plsim._saving import archive
from plsim._saving.results import analysis_from, model_from
from plsim._threads import in_threads

_MODELS: dict[str, Any] = {
    model._kind: model
    for model in (
        PLSIM,
        GPLSIM,
        PLMIM,
        CensoredPLSIM,
        NegativeBinomialPLSIM,
        CoxPLSIM,
        OrderedPLSIM,
        QuantilePLSIM,
    )
}


def load(path: archive.File) -> Any:
    """Read results that ``save`` wrote, with this or any earlier version of plsim.

    Loading unpickles nothing and evaluates nothing. But a formula is code, and it
    runs when the results predict for new data, so predict only from files that you
    trust. A function of your own in the formula is then looked up in the caller.

    Parameters
    ----------
    path : str, path or binary file
        The saved results.

    Returns
    -------
    results
        Of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, foreign, or from a newer version of plsim.
    """
    state = archive.read(path)
    archive.check_version(state, archive.name_of(path))
    try:
        return _restore(archive.current(state))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise archive.unreadable(path) from error


@in_threads
def _restore(state: archive.State) -> Any:
    saved = model_from(state)
    model = object.__new__(_MODELS[saved.kind])._setup(saved.design, saved.family)
    analysis = analysis_from(state, replace(saved, design=model._design), model._sample)
    if isinstance(model, PLMIM):
        regression = analysis.regression
        model.dim = regression.dim if regression.dim_table is None else "cv"
    return model._results_class(model, analysis)
