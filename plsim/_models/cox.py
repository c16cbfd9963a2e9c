"""Cox's model of the time to an event."""

from __future__ import annotations

from typing import Any

from plsim._likelihoods.cox import Cox
from plsim._models.outcomes import OutcomeModel
from plsim._options import check_choice
from plsim._results.cox import CoxPLSIMResults


class CoxPLSIM(OutcomeModel[CoxPLSIMResults]):
    """Proportional hazards, whose logarithm is made of curves and a linear part."""

    _kind, _results_class, _likelihood_class = "CoxPLSIM", CoxPLSIMResults, Cox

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
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
    ) -> CoxPLSIM:
        """Build the model from a formula whose response is the time."""
        settings = {"ties": check_choice("ties", ties, ("efron", "breslow"))}
        extras = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        extras |= {"freq_weights": freq_weights, "sampling_weights": sampling_weights}
        return cls._from_formula(
            formula, data, settings, subset=subset, extras=extras, missing=missing
        )
