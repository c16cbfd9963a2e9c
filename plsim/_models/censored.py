"""Tobin's model of a censored response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from plsim._inputs import Design
from plsim._likelihoods.censored import NO_LIMITS, Censored, is_at, limits_of
from plsim._models.distributed import refuse_distributed
from plsim._models.outcomes import OutcomeModel
from plsim._results.censored import CensoredPLSIMResults


class CensoredPLSIM(OutcomeModel[CensoredPLSIMResults]):
    r"""The Tobit model, whose latent mean is made of curves and a linear part.

    Build it with `from_formula`.

    Notes
    -----
    A latent response is seen only between two known limits:

    .. math::

        y^* = g(\theta'x) + \beta'z + \varepsilon, \qquad
        y = \min\bigl(\max(y^*, \text{left}), \text{right}\bigr).

    The errors are normal, with one standard deviation ``sigma``. All parameters are
    estimated together, by penalised maximum likelihood. If the errors are far from
    normal, or their variance differs among the rows, the estimates are biased, and no
    covariance mends that.
    """

    _kind, _results_class = "CensoredPLSIM", CensoredPLSIMResults
    _likelihood_class = Censored
    _cures: ClassVar[Mapping[str, str]] = {
        "absorb": "The effects of small groups would bias sigma and all errors. For a "
        "few large groups write C(group). For many small ones, add each group's means "
        "of the columns and cluster by group; or, if the limit is zero, use GPLSIM "
        "with sm.families.Poisson()."
    }

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        left: Any = None,
        right: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: str | Sequence[str] | None = None,
        control: str = "linear",
        missing: str = "drop",
        distributed: bool = False,
    ) -> CensoredPLSIM:
        """Build the model from a formula and the limits of its response.

        Parameters
        ----------
        formula, data, subset
            As in `PLSIM.from_formula`, but without ``absorb()``.
        left, right : float, str or array_like, optional
            The lower and the upper limit, of which one is needed: a number, a column's
            name, or a value for each row. They are on the scale of the response as the
            formula writes it. A row is censored if its response equals its limit. A row
            without a limit has ``-np.inf`` or ``np.inf``. A missing limit is unknown,
            so its row is treated as ``missing`` says.
        offset, freq_weights, sampling_weights, missing
            As in `GPLSIM.from_formula`.
        first_stage, control
            As in `PLSIM.from_formula`. This is the estimator of Smith and Blundell
            (1986), whose ``sigma`` is that of the errors given the first stages'.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        CensoredPLSIM
        """
        refuse_distributed(cls._kind, distributed)
        extras = {"offset": offset, "freq_weights": freq_weights}
        extras["sampling_weights"], settings = sampling_weights, {}
        for name, limit in ("left", left), ("right", right):
            if isinstance(limit, str | None) or np.ndim(limit):
                extras[name] = limit
            elif (number := _number(name, limit)) != NO_LIMITS[name]:
                settings[name] = number
        return cls._from_formula(
            formula,
            data,
            settings,
            subset=subset,
            extras=extras,
            first_stage=first_stage,
            control=control,
            missing=missing,
        )

    def _check_outcome(self, design: Design) -> None:
        y, name = design.endog, design.endog_name
        left, right = limits_of(design.extras, self.family.settings)
        if np.all(left == -np.inf) and np.all(right == np.inf):
            raise ValueError(
                f"{name} has no limit. Give left=, right= or both, such as left=0 for "
                "a response that piles up at zero. If nothing is censored, use PLSIM."
            )
        if count := np.broadcast_to(left >= right, y.shape).sum():
            raise ValueError(
                f"{self._spelled('left', design)} is not below "
                f"{self._spelled('right', design)} in {count:,} rows. left is the "
                f"lowest value of {name} that can be seen, and right the highest. "
                "Swap them, or correct those rows."
            )
        for side, limit, word, beyond in (
            ("left", left, "below", y < left),
            ("right", right, "above", y > right),
        ):
            if len(wrong := y[beyond & ~is_at(y, limit)]):
                raise ValueError(
                    f"{name} is {word} its limit {self._spelled(side, design)} in "
                    f"{len(wrong):,} rows, such as {wrong[0]:.10g}. Set a censored "
                    "response to its limit, as Series.clip() does. If the formula "
                    "transforms the response, transform the limit too."
                )
        if (is_at(y, left) | is_at(y, right)).all():
            raise ValueError(
                f"All {len(y):,} rows of {name} are at a limit, so no value is seen. "
                "Check the limits: a row without one needs an infinite limit, not a "
                "missing one. If only the side is known, use GPLSIM with "
                "sm.families.Binomial()."
            )
        if y.min() == y.max():
            raise ValueError(
                f"The response {name} is constant, so there is nothing to fit."
            )

    def _spelled(self, side: str, design: Design) -> str:
        """Return a limit as the user gave it."""
        given = {**design.offset_columns, **self.family.settings}
        return f"{side}={given[side]!r}" if side in given else side


def _number(name: str, limit: Any) -> float:
    if np.asarray(limit).dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must be a number, a column's name or a value for each row, not "
            f"{limit!r}."
        )
    if np.isnan(limit):
        raise ValueError(f"{name} is NaN. If there is no such limit, leave it out.")
    return float(limit)
