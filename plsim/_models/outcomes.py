"""What the models of other outcomes share. Each is a likelihood, fitted by splines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NoReturn, TypeVar

from plsim._inputs import Design, caller_namespace, design_from_formula
from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.outcomes import Outcome, OutcomeLikelihood
from plsim._models.single_index import R, SingleIndexModel
from plsim._setup.fixed_effects import without_uninformative

Self = TypeVar("Self", bound="OutcomeModel[Any]")


class OutcomeModel(SingleIndexModel[R]):
    """A model whose ``family`` is an `Outcome`.

    ``_cures`` says, for "absorb" and "first_stage", what to do if they are refused.
    """

    _likelihood_class: ClassVar[type[OutcomeLikelihood]]
    _cures: ClassVar[Mapping[str, str]] = {}
    _refit_test = "compare_lr_test"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(f"Build a {self._kind} with {self._kind}.from_formula().")

    @classmethod
    def _from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        settings: Mapping[str, Any],
        **options: Any,
    ) -> Self:
        """Build the model. ``options`` are those of `design_from_formula`."""
        design = design_from_formula(formula, data, env=caller_namespace(), **options)
        return object.__new__(cls)._setup(design, Outcome(cls._kind, settings))

    def _informative(self, design: Design) -> Design:
        self._check_outcome(design)
        likelihood = self._likelihood(design)
        for option, given in (
            ("absorb", design.fixed_effects),
            ("first_stage", design.instruments),
        ):
            if given is not None:
                likelihood.require(option, self._cures.get(option, "Leave it out."))
        return without_uninformative(design, likelihood.ends())

    def _check_outcome(self, design: Design) -> None:
        """Refuse a response that the model cannot have."""

    def _check_response(self) -> None:
        """Do nothing, since the outcome was checked before any row was dropped."""

    def _likelihood(self, design: Design) -> Likelihood:
        return self._likelihood_class.of(
            design.endog, design.extras, **self.family.settings
        )

    def fit(  # type: ignore[override]
        self,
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
    ) -> R:
        """Estimate the coefficients and the curves. The model is left as it is.

        Parameters
        ----------
        method : {"spline"}
            Penalised splines are the only estimator of this model.
        bandwidth : "auto" or numpy.inf
            ``np.inf`` makes every curve straight. For a fixed flexibility, write
            ``df=`` in the formula.
        cov_type, cov_kwds, normalize, start_params, maxiter, tol, use_t
            As in `PLSIM.fit`.
        progress, n_threads, disp
            As in `PLSIM.fit`.

        Returns
        -------
        results
        """
        self._likelihood(self._design).require(method, "Use method='spline'.")
        return super().fit(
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

    def _request(self, owner: str, fit_kwds: Mapping[str, Any]) -> NoReturn:
        raise ValueError(
            f"{owner} is not offered for {self._kind}. Test its terms with "
            f"wald_test_terms() or {self._refit_test}()."
        )
