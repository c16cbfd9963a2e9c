"""The results of Tobin's model."""

from plsim._results.outcomes import OutcomeResults
from plsim._summaries.curves import ModelParts
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads


@members_in_threads
class CensoredPLSIMResults(OutcomeResults):
    """The results of `CensoredPLSIM`. `ancillary` has ``sigma``."""

    def _summary_parts(self, layout: Layout) -> ModelParts:
        return ModelParts("Censored Single-Index Regression Results", {}, {})
