"""The model of overdispersed counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from plsim._inputs import Design
from plsim._likelihoods.negative_binomial import NegativeBinomial2
from plsim._models.distributed import refuse_distributed
from plsim._models.outcomes import OutcomeModel
from plsim._results.negative_binomial import NegativeBinomialPLSIMResults


class NegativeBinomialPLSIM(OutcomeModel[NegativeBinomialPLSIMResults]):
    r"""Overdispersed counts, whose log mean is made of curves and a linear part.

    Build it with `from_formula`.

    Notes
    -----
    The counts are negative binomial, with the mean :math:`\mu` and

    .. math::

        \log \mu = g(\theta'x) + \beta'z, \qquad
        \operatorname{Var}[y \mid x, z] = \mu + \alpha \mu^2.

    This is NB2, as in Stata's ``nbreg``. R's ``glm.nb`` reports :math:`1 / \alpha`.
    All parameters are estimated together, by penalised maximum likelihood. Counts that
    are not overdispersed give ``alpha = 0`` and the Poisson fit, with its degrees of
    freedom.
    """

    _kind, _results_class = "NegativeBinomialPLSIM", NegativeBinomialPLSIMResults
    _likelihood_class = NegativeBinomial2

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        exposure: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: str | Sequence[str] | None = None,
        control: str = "linear",
        missing: str = "drop",
        distributed: bool = False,
    ) -> NegativeBinomialPLSIM:
        """Build the model from a formula whose response is a count.

        Parameters
        ----------
        formula, data, subset, first_stage, control
            As in `PLSIM.from_formula`. With ``absorb()``, levels without events are
            dropped, and small levels bias ``alpha`` downwards.
        exposure : str or array_like, optional
            The time or size at risk, which multiplies the mean.
        offset, freq_weights, sampling_weights, missing
            As in `GPLSIM.from_formula`.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        NegativeBinomialPLSIM
        """
        refuse_distributed(cls._kind, distributed)
        extras = {"offset": offset, "exposure": exposure}
        extras |= {"freq_weights": freq_weights, "sampling_weights": sampling_weights}
        return cls._from_formula(
            formula,
            data,
            {},
            subset=subset,
            extras=extras,
            first_stage=first_stage,
            control=control,
            missing=missing,
        )

    def _check_outcome(self, design: Design) -> None:
        y, name = design.endog, design.endog_name
        if y.min() < 0:
            raise ValueError(
                f"A count is not negative, but {name} runs from {y.min():.6g} to "
                f"{y.max():.6g}. Set any codes for missing values to NaN, or use PLSIM."
            )
        if len(broken := y[np.abs(y - np.round(y)) > 1e-7]):
            raise ValueError(
                f"A count is a whole number, but {name} is not in {len(broken):,} "
                f"rows, such as {broken[0]:.10g}. For a rate, give the count with "
                "exposure=. For an amount, use GPLSIM with sm.families.Poisson()."
            )
        if y.min() == y.max():
            raise ValueError(
                f"The response {name} is {y[0]:.0f} in all rows, so there is nothing "
                "to fit. Check the column, and any subset."
            )
