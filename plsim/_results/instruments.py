"""The members of the results that concern a first stage."""

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._results import refit_tests
from plsim._results.effects_table import Source
from plsim._results.first_stage import FirstStages, FirstStageTable
from plsim._results.hypotheses import HypothesisTest
from plsim._threads import members_in_threads


@members_in_threads
class InstrumentMethods:
    """What the results of a model with ``first_stage=`` say about its instruments."""

    _analysis: CurveAnalysis

    @property
    def first_stage(self) -> dict[str, FirstStageTable]:
        """Each endogenous variable's first stage, with its instruments' robust F."""
        stages, df = self._analysis.first_stages, self._analysis.df()
        source = Source.of(self._analysis)
        return FirstStages({s.name: FirstStageTable(s, df, source) for s in stages})

    def endogeneity_test(self) -> HypothesisTest:
        """Test that the residuals of the first stages do not matter.

        If they do not, the variables are exogenous, and a fit without ``first_stage=``
        is more precise. This is the robust score test, after Rivers and Vuong (1988).

        Returns
        -------
        HypothesisTest
        """
        return refit_tests.endogeneity_test(self._analysis)
