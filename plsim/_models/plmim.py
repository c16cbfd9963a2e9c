"""The partially linear model with several indices."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from plsim._analysis.multi_index import MultiIndexAnalysis, MultiIndexRegression
from plsim._inputs import (
    Design,
    caller_namespace,
    design_from_arrays,
    design_from_formula,
)
from plsim._local_linear.estimators import multi_index
from plsim._local_linear.fitted_surface import FittedSurface
from plsim._local_linear.problem import Problem
from plsim._models.base import Model
from plsim._models.distributed import refuse_distributed
from plsim._options import check_between, check_choice, check_count, check_flag
from plsim._results.multi_index import PLMIMResults
from plsim._threads import threads


class PLMIM(Model):
    r"""A mean that is an unknown surface of several indices, plus a linear part.

    Parameters
    ----------
    endog : array_like
        The response.
    exog_index : array_like
        The columns ``x`` from which the indices are made, without a constant.
    exog_linear : array_like, optional
        The linear columns ``z``, without a constant.
    dim : "cv" or int
        The number of indices, the columns of ``B``. With "cv", indices are added
        while each lowers the five-fold error of prediction by a standard error, on
        at most 5,000 of the rows.
    missing : {"drop", "raise"}
        What to do with rows that lack any input.
    sampling_weights, absorb : None
        Any value is an error, since these need `PLSIM`.

    Notes
    -----
    With a matrix :math:`B` of ``dim`` columns, the model is

    .. math:: E[y \mid x, z] = g(B'x) + \beta'z.

    The indices may interact in the surface :math:`g`, so only the span of :math:`B` is
    identified. For a sum of curves, give `PLSIM` several ``index()`` terms.

    Examples
    --------
    >>> import plsim
    >>> df = plsim.datasets.load("boston")
    >>> formula = "np.log(medv) ~ linear(chas) + index(lstat + rm + nox + dis)"
    >>> plsim.PLMIM.from_formula(formula, df, dim=2).fit().directions.shape
    (4, 2)
    """

    _kind, _results_class = "PLMIM", PLMIMResults

    def __init__(
        self,
        endog: Any,
        exog_index: Any,
        exog_linear: Any = None,
        *,
        dim: int | str = "cv",
        missing: str = "drop",
        sampling_weights: None = None,
        absorb: None = None,
    ) -> None:
        _refuse(sampling_weights=sampling_weights, absorb=absorb)
        design = design_from_arrays(
            endog, exog_index, exog_linear, extras={}, missing=missing
        )
        self.dim = _checked_dim(design, dim)
        self._setup(design)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        dim: int | str = "cv",
        missing: str = "drop",
        sampling_weights: None = None,
        first_stage: None = None,
        distributed: bool = False,
    ) -> PLMIM:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, subset
            As in `PLSIM.from_formula`, but without ``by=``. The one ``index()`` holds
            the columns of all the indices.
        dim, missing
            As for the class.
        sampling_weights, first_stage : None
            Any value is an error, since these need `PLSIM`.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        PLMIM
        """
        refuse_distributed(cls._kind, distributed)
        _refuse(sampling_weights=sampling_weights, first_stage=first_stage)
        env = caller_namespace()
        design = design_from_formula(
            formula, data, subset=subset, env=env, extras={}, missing=missing
        )
        model = object.__new__(cls)
        model.dim = _checked_dim(design, dim)
        return model._setup(design)

    @property
    def data(self) -> SimpleNamespace:
        """The names of ``params``, where ``summary_col`` looks for them."""
        return SimpleNamespace(param_names=self.exog_names[self._design.n_index :])

    def fit(
        self,
        *,
        bandwidth: str | float = "auto",
        cov_type: str = "HC3",
        cov_kwds: Mapping[str, Any] | None = None,
        maxiter: int = 200,
        tol: float = 1e-2,
        use_t: bool | None = None,
        n_threads: int | None = None,
    ) -> PLMIMResults:
        """Estimate the directions by MAVE, then ``beta`` and the surface.

        Parameters
        ----------
        bandwidth : "auto" or float
            The radius of the window, once the indices are made uncorrelated with unit
            variance. A number is used for both the coefficients and the surface.
        cov_type, cov_kwds, use_t
            As in `PLSIM.fit`, for the linear coefficients.
        maxiter : int
            The most times to renew the kernel weights, after the search for a start.
        tol : float
            Stop once that moves the estimate less than this many standard errors.
        n_threads : int, optional
            As in `PLSIM.fit`.

        Returns
        -------
        PLMIMResults
        """
        width = None
        if isinstance(bandwidth, str):
            check_choice("bandwidth", bandwidth, ["auto"])
        else:
            width = check_between("bandwidth", bandwidth, 0, 1e100)
        maxiter, tol = check_count("maxiter", maxiter), check_between("tol", tol, 0)
        if use_t is not None:
            check_flag("use_t", use_t)
        if n_threads is not None:
            check_count("n_threads", n_threads)
        model, covariance = self._with_covariance(cov_type, cov_kwds)
        dim = None if isinstance(self.dim, str) else self.dim
        _check_room(model._design, dim or 1)

        with threads(n_threads):
            coordinates = model._coordinates()
            problem = Problem.of(model._sample(coordinates))
            indices, table = multi_index.estimate(problem, dim, width, maxiter, tol)
            fitted = FittedSurface.at(problem, indices, width)
            regression = MultiIndexRegression(
                model._design, coordinates, fitted, table, tol
            )
            analysis = MultiIndexAnalysis(regression, covariance, use_t)
            return model._results(analysis, n_threads)


def _refuse(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"PLMIM takes no {name}=. Use PLSIM, which has one index.")


def _checked_dim(design: Design, dim: Any) -> int | str:
    design.require_single_index(
        "PLMIM", "Put all columns in one index(), or use PLSIM."
    )
    if design.group_name:
        raise ValueError(
            f"PLMIM takes no by=. Put {design.group_name} in the linear part or the "
            "index, or fit each of its levels alone."
        )
    if design.fixed_effects is not None:
        raise ValueError("PLMIM takes no absorb(). Use dummies, as C(g), or PLSIM.")
    if isinstance(dim, str):
        return check_choice("dim", dim, ["cv"])
    if check_count("dim", dim) > design.n_index:
        raise ValueError(
            f"dim can be at most {design.n_index}, the number of columns in the index."
        )
    return int(dim)


def _check_room(design: Design, dim: int) -> None:
    (n, k), p = design.exog.shape, design.n_index
    if n < (needed := multi_index.rows_needed(p, k - p, dim)):
        raise ValueError(
            f"There are too few rows: {n}, and dim={dim} with {k} columns needs at "
            f"least {needed}. Use fewer columns or indices, or more rows."
        )
