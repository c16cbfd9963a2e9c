"""Backward elimination of whole terms, after Xia and Härdle (2002)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import Selection
from plsim._inputs import Design, Term
from plsim._models.fit_options import Request, kept_columns
from plsim._models.single_index import R, SingleIndexModel
from plsim._options import check_between
from plsim._threads import threads


class _TermTest(NamedTuple):
    dropped: str
    part: str
    statistic: float
    df: int
    pvalue: float


def backward_select(
    model: SingleIndexModel[R],
    *,
    alpha: float = 0.05,
    keep: str | Iterable[str] = (),
    **fit_kwds: Any,
) -> R:
    """Drop the least significant term and refit, until all are significant.

    A term goes with all of its columns, and only after the interactions that contain
    it or are coded against it. The last term of the index stays. Every fit uses the
    rows of the full model.

    Parameters
    ----------
    model : PLSIM or GPLSIM
        The model with every candidate term. It is left as it is.
    alpha : float
        A term is dropped if the p-value of its Wald test is above this. The test uses
        the fit's ``cov_type``, and does not depend on the columns' units.
    keep : str or list of str
        Terms that stay in any case, as does that of ``normalize``. ``"linear"`` stands
        for the whole linear part, unless a column has that name.
    **fit_kwds
        Passed to every ``fit``. ``start_params`` is for the full model, and each later
        fit then starts from the one before.

    Returns
    -------
    PLSIMResults or GPLSIMResults
        The fit of the last model, whose standard errors ignore the selection. Its
        ``selection_path`` has a row for each step: the term ``dropped``, its ``part``
        of the model, and its test's ``statistic``, ``df`` and ``pvalue``.

    Examples
    --------
    >>> import plsim
    >>> df = plsim.datasets.load("boston")
    >>> formula = "np.log(medv) ~ index(lstat + rm + crim + dis + indus)"
    >>> res = plsim.backward_select(plsim.PLSIM.from_formula(formula, df), keep="dis")
    >>> "lstat" in res.params
    True
    """
    if not isinstance(model, SingleIndexModel):
        raise TypeError(
            f"backward_select takes a PLSIM or GPLSIM, not {type(model).__name__}. "
            "If you have results, pass results.model."
        )
    check_between("alpha", alpha, 0, 1)
    model, request = model._request("backward_select", fit_kwds)
    with threads(request.n_threads):
        return _eliminate(model, request, alpha, keep)


def _eliminate(
    model: SingleIndexModel[R], request: Request, alpha: float, keep: Any
) -> R:
    design = model._design
    kept = kept_columns(design, keep, request.normalize)
    fixed = {term.name for term in design.terms if kept[list(term.columns)].any()}

    steps: list[_TermTest] = []
    while True:
        fitted = model._estimate(request)
        analysis = model._analysis(fitted, request)
        tests = [_test(analysis, term) for term in _droppable(model._design, fixed)]
        weakest = max(tests, key=lambda test: test.pvalue, default=None)
        if weakest is None or weakest.pvalue <= alpha:
            break
        steps.append(weakest)
        names = {term.name for term in model._design.terms} - {weakest.dropped}
        model = model._with_design(model._design.with_terms(names))
        if request.start_params is not None:
            params = analysis.regression.by_name(analysis.regression.values)
            request = replace(request, start_params=params[model.exog_names])

    note = (
        f"Backward selection at the {100 * alpha:g}% level dropped {len(steps)} of "
        f"{len(design.terms)} terms."
    )
    path = {name: [getattr(step, name) for step in steps] for name in _TermTest._fields}
    return model._results(
        model._analysis(fitted, request, Selection(note, path)), request.n_threads
    )


def _droppable(design: Design, fixed: Collection[str]) -> Iterator[Term]:
    supporting = design.encoder.supporting_terms()
    for term in design.terms:
        whole_index = term.columns == tuple(range(design.n_index))
        if not (term.name in fixed or term.name in supporting or whole_index):
            yield term


def _test(analysis: CurveAnalysis, term: Term) -> _TermTest:
    """Test that a term is zero, which no change of units affects."""
    regression = analysis.regression
    rows = np.eye(len(regression.names))[list(term.columns)]
    try:
        analysis.check_clustered(rows)
        test = analysis.wald_test(rows, np.zeros(len(rows)), analysis.df())
    except ValueError:
        raise ValueError(
            f"The term {term.name} cannot be tested: its covariance is singular, as "
            "with too few clusters or a perfect fit. Name it in keep=, or remove it."
        ) from None
    part = "index" if term.columns[0] < regression.design.n_index else "linear"
    return _TermTest(term.name, part, test.statistic, test.df, test.pvalue)
