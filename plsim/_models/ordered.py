"""The ordered probit and logit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from plsim._inputs import Design
from plsim._likelihoods.latent import LAWS
from plsim._likelihoods.ordered import Ordered
from plsim._models.distributed import refuse_distributed
from plsim._models.outcomes import OutcomeModel
from plsim._options import check_choice
from plsim._results.ordered import OrderedPLSIMResults


class OrderedPLSIM(OutcomeModel[OrderedPLSIMResults]):
    r"""An ordered probit or logit, whose latent mean is curves and a linear part.

    Build it with `from_formula`.

    Attributes
    ----------
    endog : ndarray
        Each row's position among the `labels`, from zero.

    Notes
    -----
    With :math:`F` the normal or the logistic distribution function,

    .. math:: P(y \le k \mid x, z) = F\bigl(c_k - g(\theta'x) - \beta'z\bigr).

    So a larger predictor makes the higher categories more likely. The thresholds
    :math:`c_k` take the place of a constant, and the predictor, without any offset,
    averages zero over the rows. With a straight :math:`g` this is the model of
    statsmodels' ``OrderedModel``, R's ``polr``, and Stata's ``oprobit`` or ``ologit``,
    whose thresholds are measured from another origin.
    """

    _kind, _results_class = "OrderedPLSIM", OrderedPLSIMResults
    _likelihood_class = Ordered
    _cures: ClassVar[Mapping[str, str]] = {
        "absorb": "The fixed effects of small groups would bias the coefficients. For "
        "a few large groups write C(group). For many small ones, add the groups' means "
        "of the columns, and cluster by group."
    }

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        distr: str = "probit",
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: str | Sequence[str] | None = None,
        control: str = "linear",
        missing: str = "drop",
        distributed: bool = False,
    ) -> OrderedPLSIM:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, subset
            As in `PLSIM.from_formula`. The response is an ordered categorical, a polars
            ``Enum``, numbers, or ``C(y, levels=[...])`` with the lowest level first. It
            has 2 to 50 categories, and each must occur in the rows that are used.
        distr : {"probit", "logit"}
            Whether the latent error is normal or logistic.
        offset : str or array_like, optional
            A term of the predictor whose coefficient is one.
        freq_weights, sampling_weights, missing
            As in `PLSIM.from_formula`.
        first_stage, control
            As in `PLSIM.from_formula`. This is Rivers and Vuong's (1988) estimator: the
            coefficients are in units of the error that the controls leave.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        OrderedPLSIM
        """
        refuse_distributed(cls._kind, distributed)
        return cls._from_formula(
            formula,
            data,
            {"distr": check_choice("distr", distr, LAWS)},
            subset=subset,
            extras={
                "offset": offset,
                "freq_weights": freq_weights,
                "sampling_weights": sampling_weights,
            },
            first_stage=first_stage,
            control=control,
            missing=missing,
            ordered=True,
        )

    @property
    def labels(self) -> list[Any]:
        """The categories, from the lowest to the highest."""
        return list(self._design.categories)

    def _likelihood(self, design: Design) -> Ordered:
        settings = {"categories": design.categories, **self.family.settings}
        return Ordered.of(design.endog, design.extras, **settings)
