"""Cox's model of the time to an event."""

from __future__ import annotations

from typing import Any

from plsim._inputs import Design
from plsim._inputs.reading.lazy import with_needed_columns
from plsim._inputs.reading.survival import Strata, read_status
from plsim._inputs.reading.tables import DataTable
from plsim._likelihoods.cox import Cox
from plsim._models.distributed import refuse_distributed
from plsim._models.outcomes import OutcomeModel
from plsim._options import check_choice
from plsim._results.cox import CoxPLSIMResults
from plsim._results.hazards import strata_of
from plsim._setup.survival import check_times, check_varies_at_risk

_NO_CONTROLS = (
    "A control function is not valid here: the error that it leaves is a frailty, "
    "under which the hazards of those who survive are not proportional. For a fixed "
    "horizon without censoring, give first_stage= to a binomial GPLSIM."
)


class CoxPLSIM(OutcomeModel[CoxPLSIMResults]):
    r"""Proportional hazards, whose logarithm is made of curves and a linear part.

    Build it with `from_formula`.

    Notes
    -----
    A row of stratum :math:`s` has the hazard

    .. math:: h(t \mid x, z) = h_s(t) \exp\bigl(g(\theta'x) + \beta'z\bigr),

    with any further curves added to :math:`g`. The fit maximises Cox's partial
    likelihood, less the penalties of the splines, and leaves each baseline hazard
    :math:`h_s` free.

    The baseline can take up any constant, so the data do not identify the level of
    :math:`g`. It is set so that the log hazards of the rows, without any offset, have a
    weighted mean of zero. Curves, predictions and their bands are therefore relative to
    that *average row*.
    """

    _kind, _results_class, _likelihood_class = "CoxPLSIM", CoxPLSIMResults, Cox
    _cures = {  # noqa: RUF012
        "absorb": "Give those columns as strata=, so that each level has its own "
        "baseline hazard."
    }

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        ties: str = "efron",
        offset: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: None = None,
        missing: str = "drop",
        distributed: bool = False,
    ) -> CoxPLSIM:
        """Build the model from a formula whose response is the time.

        Parameters
        ----------
        formula, data, subset
            As in `PLSIM.from_formula`, but without ``absorb()``.
        status : str or array_like, optional
            True or 1 where the time ends in an event, and False or 0 where it is
            censored. A column of 1 and 2 is read as R reads it, with 2 for an event. By
            default every time ends in an event.
        entry : str or array_like, optional
            The time after which a row is at risk. With it, a subject whose columns
            change can have a row for each period.
        strata : str, list of str or array_like, optional
            Labels of groups that each have their own baseline hazard. Survival curves
            for new rows need them as the names of columns.
        ties : {"efron", "breslow"}
            The treatment of events at the same time.
        offset : str or array_like, optional
            A known part of the log hazard.
        weights : str or array_like, optional
            The case weights of R's ``coxph``, such as inverse probabilities. They act
            as ``sampling_weights`` do, but the log-likelihood keeps their scale. Whole
            numbers also allow ``cov_type="nonrobust"``, which takes them for counts.
        freq_weights : str or array_like, optional
            The number of observations that each row stands for.
        sampling_weights : str or array_like, optional
            A survey's weights, whose scale does not matter.
        first_stage : None
            It is refused, since a control function is not valid for a hazard.
        missing : {"drop", "raise"}
            What to do with rows that miss an input.
        distributed : False
            True is refused, since only `PLSIM` and `GPLSIM` can leave rows in Dask.

        Returns
        -------
        CoxPLSIM
        """
        refuse_distributed(cls._kind, distributed)
        if first_stage is not None:
            raise ValueError(
                f"first_stage is not offered for {Cox.name}. {_NO_CONTROLS}"
            )
        if weights is not None and sampling_weights is not None:
            raise ValueError("Give weights or sampling_weights, not both.")
        settings: dict[str, Any] = {
            "ties": check_choice("ties", ties, ("efron", "breslow")),
            "status": f"status={status!r}" if isinstance(status, str) else "status",
            "entry": f"entry={entry!r}" if isinstance(entry, str) else "entry",
            "two_is_event": False,
            "strata": None,
        }
        named = status, entry, strata, offset, weights, freq_weights, sampling_weights
        table = DataTable(data := with_needed_columns(data, formula, subset, *named))
        if status is not None:
            status, settings["two_is_event"] = read_status(status, table)
        if strata is not None:
            known, strata = Strata.read(strata, table)
            settings["strata"] = vars(known)
        extras = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        extras |= {"case_weights": weights, "freq_weights": freq_weights}
        extras |= {"sampling_weights": sampling_weights}
        return cls._from_formula(
            formula, data, settings, subset=subset, extras=extras, missing=missing
        )

    def _setup(self, design: Design, family: Any = None) -> CoxPLSIM:
        super()._setup(design, family)
        words = strata.words if (strata := strata_of(self.family)) else ""
        check_varies_at_risk(design, self._likelihood(design), words)
        return self

    def _check_outcome(self, design: Design) -> None:
        names = (self.family.settings[key] for key in ("status", "entry"))
        check_times(design, self._likelihood(design), *names)

    def _likelihood(self, design: Design) -> Cox:
        ties, unit = self.family.settings["ties"], design.weight_unit
        return Cox.of(design.endog, design.extras, ties=ties, weight_unit=unit)
