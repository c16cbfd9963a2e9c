"""The model of a conditional quantile."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import Selection
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._likelihoods.outcomes import Outcome
from plsim._likelihoods.quantile import Quantile
from plsim._models.distributed import refuse_distributed
from plsim._models.fit_options import Request
from plsim._models.outcomes import OutcomeModel
from plsim._results.quantile import QuantilePLSIMResults


class QuantilePLSIM(OutcomeModel[QuantilePLSIMResults]):
    r"""A conditional quantile, made of curves and a linear part.

    Build it with `from_formula`, and choose the quantile in `fit`, as with
    statsmodels' ``QuantReg``.

    Notes
    -----
    With one index the model is

    .. math:: P(y \le g(\theta'x) + \beta'z \mid x, z) = q.

    The fit minimises the check loss, smoothed by a kernel (Fernandes, Guerre and Horta
    2021), plus the splines' penalties. The kernel's final width is so small that
    straight curves give the estimates of linear quantile regression. The errors are a
    sandwich, whose bread has each row's density at its quantile.

    Examples
    --------
    >>> import plsim
    >>> df = plsim.datasets.load("wage1")
    >>> formula = "lwage ~ female + index(educ + exper + tenure)"
    >>> plsim.QuantilePLSIM.from_formula(formula, df).fit(q=0.25).q
    0.25
    """

    _kind, _results_class = "QuantilePLSIM", QuantilePLSIMResults
    _likelihood_class, _refit_test = Quantile, "score_test"
    _cures: ClassVar[Mapping[str, str]] = {
        "absorb": "Fixed effects cannot be swept out of a quantile. If each level has "
        "many rows, write C(...) in the linear part. For the mean, use PLSIM.",
        "first_stage": "A linear control does not identify a quantile's effects. For "
        "the mean, use PLSIM with first_stage=.",
    }

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: Any = None,
        missing: str = "drop",
        distributed: bool = False,
    ) -> QuantilePLSIM:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, subset, missing
            As in `PLSIM.from_formula`.
        offset : str or array_like, optional
            A known part of the quantile.
        freq_weights, sampling_weights : str or array_like, optional
            How often each row occurs, or the inverse of its chance to be sampled.
        first_stage : None
            It is refused, as is ``absorb()`` in the formula.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        QuantilePLSIM
        """
        refuse_distributed(cls._kind, distributed)
        extras = {"offset": offset, "freq_weights": freq_weights}
        extras["sampling_weights"] = sampling_weights
        return cls._from_formula(
            formula,
            data,
            {},
            subset=subset,
            extras=extras,
            first_stage=first_stage,
            missing=missing,
        )

    def fit(  # type: ignore[override]
        self,
        q: float = 0.5,
        method: str = "spline",
        *,
        bandwidth: str | float = "auto",
        cov_type: str = "HC3",
        cov_kwds: Mapping[str, Any] | None = None,
        normalize: str | Sequence[str] | None = None,
        start_params: Any = None,
        maxiter: int = 200,
        tol: float = 1e-4,
        use_t: bool | None = None,
        progress: bool = False,
        n_threads: int | None = None,
        disp: bool | int = False,
    ) -> QuantilePLSIMResults:
        """Estimate the coefficients and the curves. The model is left as it is.

        Parameters
        ----------
        q : float
            The quantile, strictly between zero and one.
        method, bandwidth
            As in `CoxPLSIM.fit`.
        cov_type : str
            As in `PLSIM.fit`. "nonrobust" takes all rows to have the same density at
            their quantile, as statsmodels' ``vcov="iid"`` does.
        cov_kwds, normalize, start_params, maxiter, tol, use_t
            As in `PLSIM.fit`.
        progress, n_threads, disp
            As in `PLSIM.fit`.

        Returns
        -------
        QuantilePLSIMResults
        """
        model = copy.copy(self)
        model.family = Outcome(self._kind, {"q": _checked(q, self.endog_names)})
        return super(QuantilePLSIM, model).fit(
            method,
            bandwidth=bandwidth,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            normalize=normalize,
            start_params=start_params,
            maxiter=maxiter,
            tol=tol,
            use_t=use_t,
            progress=progress,
            n_threads=n_threads,
            disp=disp,
        )

    def _check_outcome(self, design: Design) -> None:
        name, y = design.endog_name, design.endog
        if len(y) and np.isin(y, [y.min(), y.max()]).all():
            raise ValueError(
                f"{name} is constant, so there is nothing to explain."
                if y.min() == y.max()
                else f"{name} has only two values, and each quantile is one of them. "
                "Model their chances with GPLSIM and family=Binomial()."
            )

    def _analysis(
        self, fitted: Fitted, request: Request, selection: Selection | None = None
    ) -> CurveAnalysis:
        """Keep what the fit chose for its loss, to be saved with the results."""
        loss = fitted.sample.likelihood
        assert isinstance(loss, Quantile)
        self.family = Outcome(self._kind, loss.settings)
        return super()._analysis(fitted, request, selection)


def _checked(q: Any, response: str) -> float:
    cure = f"For the first quartile of {response}, pass q=0.25."
    if np.ndim(q):
        raise TypeError(f"q must be one number. Call fit() once for each. {cure}")
    if np.asarray(q).dtype.kind not in "iuf":
        raise TypeError(f"q must be a number, not {q!r}. {cure}")
    if not 0 < q < 1:
        raise ValueError(f"q must be strictly between 0 and 1, not {q}. {cure}")
    return float(q)
