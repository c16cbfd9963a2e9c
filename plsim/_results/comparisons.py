"""The members of the results that compare an index's columns, or its groups."""

from __future__ import annotations

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._results.equal_links import equal_links_test
from plsim._results.hypotheses import HypothesisTest
from plsim._threads import members_in_threads


@members_in_threads
class ComparisonMethods:
    """What the results say about an index's weights, and about the links of groups."""

    _analysis: CurveAnalysis

    def equal_links_test(self, *, term: str | int | None = None) -> HypothesisTest:
        """Test that the links of the groups of ``by=`` differ only by a shift.

        This is the "p for interaction", on the scale of the linear predictor. It is a
        score test of each group's own slope and bends, beside one common curve, and
        follows the results' ``cov_type``.

        Parameters
        ----------
        term : str or int, optional
            The curve's label or position, if several have ``by=``.

        Returns
        -------
        HypothesisTest
            Each group but one adds three degrees of freedom, or more if the links are
            wavy. If you made them straight, it adds one.
        """
        return equal_links_test(self._analysis, term)
