"""What the results of the models of other outcomes share."""

from typing import Any, NoReturn

import pandas as pd

from plsim._analysis.estimates import Estimates
from plsim._results.single_index import SingleIndexResults
from plsim._summaries.curves import ModelParts, summary
from plsim._summaries.markup import Summary
from plsim._summaries.tables import Layout, estimates_table
from plsim._threads import members_in_threads


@members_in_threads
class OutcomeResults(SingleIndexResults):
    """The results of a likelihood that is no family of statsmodels."""

    @property
    def ancillary(self) -> pd.DataFrame:
        """Any thresholds, ``alpha`` or ``sigma``, with their errors and 95% limits."""
        estimates = self._ancillary
        columns = ["Coef.", "Std.Err.", "[0.025", "0.975]"]
        numbers = estimates.columns(0.05)[:, [0, 1, 4, 5]]
        return pd.DataFrame(numbers, list(estimates.names), columns)

    def _summary(self, layout: Layout) -> Summary:
        parts, estimates = self._summary_parts(layout), self._ancillary
        if estimates.names:
            parts.tables.append(
                estimates_table(estimates, layout.alpha, "Ancillary", tests=False)
            )
        return summary(self._analysis, layout, parts)

    @property
    def _ancillary(self) -> Estimates:
        return self._analysis.ancillary

    def _summary_parts(self, layout: Layout) -> ModelParts:
        raise NotImplementedError

    def spec_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since this test is of a mean."""
        self._refuse("spec_test", "lack_of_fit() tests for missing terms.")

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, in favour of `get_effects`."""
        self._refuse("get_margeff", "Use get_effects().")

    def plot_diagnostics(self) -> Any:
        """Refuse, since these plots are of a mean's residuals."""
        self._refuse("plot_diagnostics", "Use plot_link() and lack_of_fit().")

    def _refuse(self, name: str, cure: str) -> NoReturn:
        raise ValueError(f"{name} is not offered for {self._regression.kind}. {cure}")
