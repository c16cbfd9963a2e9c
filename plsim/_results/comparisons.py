"""The members of the results that compare an index's columns, or its groups."""

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._threads import members_in_threads


@members_in_threads
class ComparisonMethods:
    """What the results say about an index's weights, and about the links of groups."""

    _analysis: CurveAnalysis
