"""The fitting that all models of curves and a linear part share."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression, Selection
from plsim._checks import panels
from plsim._distributed.analysis import needs_rows
from plsim._inference.fitted import Fitted
from plsim._linear.design_effect import find_dependence
from plsim._local_linear.driver import fit_local_linear
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings
from plsim._models import fit_options
from plsim._models.base import Model
from plsim._models.distributed import Distributed, with_own_defaults
from plsim._models.fit_options import Request
from plsim._models.regularized import select_and_refit
from plsim._options import check_keywords
from plsim._results.single_index import SingleIndexResults
from plsim._setup import fixed_effects
from plsim._smoothing.bandwidth import Rule
from plsim._splines.fit import fit_splines
from plsim._threads import threads
from plsim._typing import BoolArray
from plsim._warnings import warn

R = TypeVar("R", bound=SingleIndexResults)


class SingleIndexModel(Model, Generic[R]):
    """A model of curves and a linear part."""

    _results_class: type[R]
    _distributed: Distributed | None = None

    @classmethod
    def _on_partitions(cls, distributed: Distributed, family: Any = None) -> Any:
        """Return a model without rows, once its sample has passed a model's checks."""
        learned = distributed.learned
        assert learned is not None
        object.__new__(cls)._setup(learned.design, family)
        model = object.__new__(cls)._setup(learned.encoding.blank, family)
        model._distributed = distributed
        return model

    def fit(
        self,
        method: str = fit_options.DEFAULT_METHOD,
        *,
        bandwidth: Any = "auto",
        kernel: str = "epanechnikov",
        cov_type: str = fit_options.DEFAULT_COV_TYPE,
        cov_kwds: Mapping[str, Any] | None = None,
        normalize: str | Sequence[str] | None = None,
        start_params: Any = None,
        trim: float | None = None,
        maxiter: int = 200,
        tol: float = fit_options.DEFAULT_TOL,
        method_kwds: Mapping[str, Any] | None = None,
        scale: str | float | None = None,
        use_t: bool | None = None,
        progress: bool = False,
        n_threads: int | None = None,
        disp: bool | int = False,
    ) -> R:
        """Estimate the coefficients and the curves. The model is left as it is.

        Parameters
        ----------
        method : {"profile", "mave", "efm", "backfit", "onestep", "twostage", "spline"}
            The estimator. By default "profile" for one plain index, and "spline",
            penalised splines, for all other formulas, which only it can fit. "twostage"
            is for a continuous response. Fixed effects need "profile" or "spline".
        bandwidth : {"auto", "cv", "kfold", "gcv", "plugin"}, float or dict
            A rule, or a number in units of the index, which is used as given. It is
            the half-width of the window, or the Gaussian kernel's standard deviation.
            ``np.inf`` gives a straight curve. With ``by=``, a dict gives each group its
            own. Splines take "auto" or ``np.inf``, and ``df=`` in the formula.
        kernel : {"epanechnikov", "biweight", "triweight", "gaussian"}
            The shape of the window.
        cov_type : str
            The covariance, by statsmodels' names: "HC0" to "HC3", "nonrobust",
            "cluster", "cluster-crv3", "cluster-jk", "HAC", "hac-panel" or
            "hac-groupsum"; or "survey". The choice of smoothness allows for its
            clusters or lags. With ``distributed=True``: "HC1", which is then the
            default, "HC0", "nonrobust", or "cluster" by one column's name.
        cov_kwds : dict, optional
            For the clusters, ``groups``: one or two column names or arrays. For
            "hac-panel", ``groups``, ``time`` or both, and for "hac-groupsum", ``time``.
            Rows without a label are dropped. For the three with lags, ``maxlags``, by
            default ``4 (periods / 100) ** (2 / 9)``, and ``kernel``, "bartlett" or
            "uniform". With ``time``, the gaps in a unit's periods count as lags, which
            in statsmodels' "hac-panel" they do not. For all of these,
            ``use_correction`` and ``df_correction``. For "survey", any of ``strata``,
            ``psu`` and ``fpc``: a stratum's sampling fraction, or the number of primary
            units in its population.
        normalize : str or list of str, optional
            An index column whose coefficient is fixed at one, or one for each of
            several indices. By default an index has length one, and its first
            coefficient is positive. With "increasing" it has length one, and the sign
            at which its curve rises on average.
        start_params : array_like, Series or dict, optional
            Index coefficients, or all coefficients, to use in place of the search.
        trim : float, optional
            The share of rows at each end of the index to leave out of the equations
            for the coefficients.
        maxiter : int
            The most iterations to take.
        tol : float
            Stop once a step is shorter than this many standard errors. With
            ``distributed=True``, where each step is a pass, the default is 0.01.
        method_kwds : dict, optional
            The method's own options.

            - "mave": ``variance_weight=False``.
            - "efm": ``M=None`` (by cross-validation), ``finish=True``.
            - "onestep": ``iterate_index=False``.
            - "twostage": ``start="ppr"`` or "sir", ``slice_size=None``, ``z_dim=1``,
              ``iterations=None`` (until the two updates agree).
        scale : {"X2", "dev"} or float, optional
            The dispersion: Pearson's estimate, the deviance's, or a known value. As in
            statsmodels, it is one by default for Binomial, Poisson and
            NegativeBinomial, and otherwise "X2". Robust covariances do not use it.
        use_t : bool, optional
            Whether to use t and F distributions. By default they are used for a
            `PLSIM` with ``cov_type="nonrobust"``, for "survey", and with clusters
            or "hac-groupsum", where the tests also allow for the number and leverage
            of the clusters or periods. True or False turns that allowance off.
        progress : bool
            Whether to show the iterations as they run, or the passes over a Dask frame.
        n_threads : int, optional
            The threads for passes over many rows, here and in the results' methods. By
            default all cores that the process may use, within ``OMP_NUM_THREADS``. No
            digit depends on it.
        disp : bool or int
            statsmodels' name for ``progress``.

        Returns
        -------
        PLSIMResults or GPLSIMResults
        """
        if not self._design.has_rows:
            method, cov_type, tol = with_own_defaults(method, cov_type, tol)
        options = fit_options.checked_options(
            self._design,
            method,
            method_kwds,
            bandwidth,
            kernel,
            trim,
            maxiter,
            tol,
            scale,
        )
        model, covariance = self._with_covariance(cov_type, cov_kwds)
        progress = fit_options.shows_progress(progress, disp)
        request = Request(
            options, covariance, normalize, start_params, use_t, progress, n_threads
        )
        with threads(n_threads):
            if not self._design.has_rows:
                return self._fit_partitions(request)
            analysis = model._analysis(model._estimate(request), request)
            return model._results(analysis, n_threads)

    def _fit_partitions(self, request: Request) -> R:
        """Return results whose model keeps the frame, but not the sample."""
        if (distributed := self._distributed) is None:
            raise needs_rows("A loaded model's fit()", "Build it again from the frame.")
        analysis = distributed.fit(self, request)
        model = self._with_design(analysis.regression.design)
        model._distributed = Distributed(distributed.source)
        return model._results(analysis, request.n_threads)

    def fit_regularized(
        self,
        penalty: str = "scad",
        alpha: str | float = "bic",
        *,
        keep: str | Iterable[str] = (),
        **fit_kwds: Any,
    ) -> R:
        """Choose columns by a penalty on both parts, and refit them without it.

        The columns are standardised, and each is penalised alone, also the dummies of
        one categorical. The index column with the largest z value always stays. There
        must be more rows than columns.

        Parameters
        ----------
        penalty : {"scad", "lasso", "adaptive_lasso"}
            The penalty.
        alpha : {"bic", "cv"} or float
            Its size, or how to choose it: by an extended BIC, which aims at the true
            columns, or by five-fold cross-validation, which aims at prediction and
            keeps more. Roughly, a column is dropped if one standard deviation of it
            moves the fit by less than ``alpha`` standard deviations of the error.
        keep : str or list of str
            Terms or columns that are not penalised. Nor is that of ``normalize``.
            ``"linear"`` stands for the whole linear part, such as the confounders,
            unless a column has that name.
        **fit_kwds
            As in `fit`. The selection itself always uses ``method="profile"``.

        Returns
        -------
        PLSIMResults or GPLSIMResults
            Dropped columns have a coefficient of exactly zero, and no standard error.
            The other standard errors ignore the selection. ``selection_path`` has a
            row for each ``alpha`` tried, and ``plot_path()`` draws the effects.
        """
        self._require_rows("fit_regularized")
        if self._absorbed is not None or "sampling_weights" in self._design.extras:
            raise ValueError(
                "fit_regularized cannot allow for fixed effects or sampling weights. "
                "Use plsim.backward_select()."
            )
        model, request = self._request("fit_regularized", fit_kwds)
        if request.options.method == "spline":
            raise ValueError(
                "fit_regularized cannot use splines. Use plsim.backward_select()."
            )
        with threads(request.n_threads):
            fitted, selection = select_and_refit(
                model._estimate,
                model._design,
                model._spread.deviation,
                penalty,
                alpha,
                keep,
                request,
            )
            analysis = model._analysis(fitted, request, selection)
            return model._results(analysis, request.n_threads)

    def _require_rows(self, owner: str) -> None:
        if not self._design.has_rows:
            raise needs_rows(owner, "Choose the terms on a sample, in memory.")

    def _request(
        self, owner: str, fit_kwds: Mapping[str, Any]
    ) -> tuple[SingleIndexModel[R], Request]:
        """Check `fit`'s arguments for a selection; return the model of its rows too."""
        self._require_rows(owner)
        if self._design.first_stage is not None:
            raise ValueError(
                f"{owner} cannot allow for a first stage, which changes with the "
                "terms. Test terms with score_test(), and build the smaller model "
                "yourself."
            )
        self._design.require_single_index(
            owner, "Test its terms with wald_test_terms() and curves."
        )
        parameters = inspect.signature(self.fit).parameters
        check_keywords(owner, fit_kwds, parameters)
        given = {name: fit_kwds.get(name, p.default) for name, p in parameters.items()}
        model, covariance = self._with_covariance(
            given.pop("cov_type"), given.pop("cov_kwds")
        )
        if model._wide:
            raise ValueError(
                f"{owner} starts from a fit to all {model.exog.shape[1]} columns, and "
                f"{len(model.endog)} rows are too few for that. Use fewer columns."
            )
        given["progress"] = fit_options.shows_progress(
            given["progress"], given.pop("disp")
        )
        rest = [
            given.pop(k)
            for k in ("normalize", "start_params", "use_t", "progress", "n_threads")
        ]
        options = fit_options.checked_options(model._design, **given)
        return model, Request(options, covariance, *rest)

    def _estimate(self, request: Request, used: BoolArray | None = None) -> Fitted:
        """Run the method, on the ``used`` columns if only some are."""
        design, options = self._design, request.options
        if self._wide and options.method != "efm":
            raise ValueError(
                f"There are too few rows: {len(self.endog)} for {self.exog.shape[1]} "
                "columns and the curve. Use fewer columns or more rows. Only "
                "method='efm' runs with as many columns as rows."
            )
        # Some other methods' equations need centred columns.
        coordinates = self._coordinates(
            used, keep_zeros=options.method in ("profile", "spline")
        )
        coordinates = fit_options.normalized(design, request.normalize, coordinates)
        start = fit_options.start(design, request.start_params, coordinates)

        for warning in panels.about_dummies(design):
            warn(warning)
        sample = self._sample(coordinates, options.method == "spline")
        sample.likelihood.require(options.method, "Use method='profile'.")
        fixed_effects.check_not_absorbed(design, sample, coordinates)
        with fit_options.reporter(request.progress) as report:
            if options.method == "spline":
                dependence = request.covariance, design.sampling_weights
                return fit_splines(
                    sample,
                    coordinates,
                    options,
                    start[0] if start else None,
                    *dependence,
                    report,
                )
            problem = Problem.of(sample, options.kernel, design.sampling_weights)
            if isinstance(rule := fit_options.width_rule(options, coordinates), Rule):
                problem = problem.with_dependence(
                    find_dependence(problem, request.covariance.of_sums)
                )
            settings = Settings(
                rule, start, options.trim, options.maxiter, options.tol, report
            )
            return fit_local_linear(problem, coordinates, options, settings)

    def _analysis(
        self, fitted: Fitted, request: Request, selection: Selection | None = None
    ) -> CurveAnalysis:
        if fit_options.is_increasing(self._design, request.normalize):
            fitted = fit_options.rising(fitted)
        regression = CurveRegression(
            self._kind,
            self._design,
            self.family,
            fitted,
            request.covariance,
            selection,
        )
        return CurveAnalysis(regression, request.covariance, request.use_t)
