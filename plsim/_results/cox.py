"""The results of Cox's model."""

from plsim._results.outcomes import OutcomeResults
from plsim._summaries.curves import ModelParts
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads


@members_in_threads
class CoxPLSIMResults(OutcomeResults):
    """The results of `CoxPLSIM`."""

    def _summary_parts(self, layout: Layout) -> ModelParts:
        return ModelParts("Cox Single-Index Regression Results", {}, {})
