"""How two averages are compared: by their difference, or by a ratio of some kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.ratios import is_binomial, ratio_of_predictors
from plsim._inference.log_scales import LogOdds, Predictor
from plsim._inference.margins import Average, Quantity
from plsim._inputs import caller_namespace
from plsim._results.averaging import Averaging, label
from plsim._results.effects_table import Effects
from plsim._results.maketables import absorbed_names, with_fixed_effects
from plsim._results.margins import about_logged_response

# A row's conditions, and each group's average before and after. At the reference the
# two are one list.
Pair = tuple[tuple[str, ...], Sequence[Average], Sequence[Average]]


def checked_ratio(ratio: Any) -> bool | str:
    """Return False, True or "odds"."""
    if isinstance(ratio, bool | np.bool_):
        return bool(ratio)
    if isinstance(ratio, str) and ratio == "odds":
        return ratio
    raise (ValueError if isinstance(ratio, str) else TypeError)(
        f"ratio must be True or False, or 'odds', not {ratio!r}. True gives a risk, "
        "rate or hazard ratio, whichever the model has."
    )


@dataclass(frozen=True)
class Comparison:
    """A request, and the name of any ``ratio`` of its averages.

    If those are ``of_logs``, the ratio is the exponential of their difference.
    """

    request: Averaging
    ratio: str | None = None
    of_logs: bool = False
    notes: tuple[str, ...] = ()

    def table(self, pairs: Sequence[Pair], before: str, after: str) -> Effects:
        """Return a row for each pair in each group, given the settings in words."""
        request, ratio, groups = self.request, self.ratio, self.request.groups
        name = ratio if ratio == "odds ratio" else "ratio" if ratio else "contrast"
        how = "over" if ratio and not self.of_logs else "less"
        note = f"{request.averaged} with {after}, {how} that with {before}."
        if self.of_logs:
            note = f"{ratio} is the exponential of the mean {note}"
        elif ratio:
            request.warn(about_logged_response(request.rows.design, "A ratio"))
        notes = [f"The {note}", *self.notes]
        if ratio:
            notes.append(
                "The test, of a ratio of one, and the limits are on the log scale."
            )
        averages = [
            (label(name, words + group.words), self._compared(new, old))
            for words, olds, news in pairs
            for group, old, new in zip(groups, olds, news, strict=True)
        ]
        title = (ratio or "contrast").title()
        table = request.table(averages, title, name, notes, bool(ratio))
        marks = [bool(words) and olds is news for words, olds, news in pairs]
        same = np.repeat(marks, len(groups))
        table.bse[same] = 0.0
        table._mark_reference(np.flatnonzero(same).tolist())
        return with_fixed_effects(table, absorbed_names(request.known.design))

    def _compared(self, after: Average, before: Average) -> Average:
        if self.ratio and not self.of_logs:
            return self.request.ratio(after, before)
        change = after - before
        if self.ratio is None:
            return change
        with np.errstate(over="ignore"):
            ratio = float(np.exp(change.estimate))
        return replace(change * ratio, value=ratio)


def of_odds(analysis: CurveAnalysis, data: Any, by: Any) -> Comparison:
    """Return a request for conditional odds ratios."""
    regression = analysis.regression
    averaged = "log odds of {}"
    note = (
        "It is conditional on the other variables, as a logit's exp(coef) is, and is "
        "not the odds ratio of averaged risks."
    )
    quantity: Quantity = Predictor()
    if ratio_of_predictors(regression) != "odds ratio":
        if not is_binomial(regression):
            raise ValueError(
                "An odds ratio needs a binary response with family=Binomial(), or an "
                "OrderedPLSIM with distr='logit', and this model of "
                f"{regression.design.endog_name} is neither. Use ratio=True, or leave "
                "out ratio= for a difference."
            )
        quantity = LogOdds(regression.fitted.sample.likelihood.mean_function)
    elif not is_binomial(regression):
        averaged = "log odds of a higher category of {}"
        note += " The odds are proportional, so it holds at every threshold."
    quantities: Mapping[tuple[str, ...], Quantity] = {(): quantity}
    request = Averaging(analysis, caller_namespace(), data, by, quantities, averaged)
    return Comparison(request, "odds ratio", True, (note,))
