"""The members of the results that compare an index's columns, or its groups."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._results.equal_links import equal_links_test
from plsim._results.hypotheses import HypothesisTest
from plsim._results.weights import Weights, get_weights
from plsim._threads import members_in_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class ComparisonMethods:
    """What the results say about an index's weights, and about groups' curves."""

    _analysis: CurveAnalysis

    def equal_links_test(self, *, term: str | int | None = None) -> HypothesisTest:
        """Test that the curves of the groups of ``by=`` differ only by a shift.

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
            Each group but one adds three degrees of freedom, or more if the curves are
            wavy. If you made them straight, it adds one.
        """
        return equal_links_test(self._analysis, term)

    def get_weights(self, *, term: str | int | None = None) -> Weights:
        """Return each column's signed share of the index, for standardised columns.

        The absolute shares add up to one. A share has the p-value of its coefficient,
        and its interval leaves out zero when that test rejects, unless on a side that
        ``signs=`` forbids. Columns without effect take some share by chance, so the
        intervals of the others reach further from zero than towards it.

        Parameters
        ----------
        term : str or int, optional
            The index's label or position, if there are several.

        Returns
        -------
        Weights
        """
        return get_weights(self._analysis, term)

    def plot_weights(
        self,
        *,
        term: str | int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **style: Any,
    ) -> Figure:
        """Plot the shares of `get_weights`, with their intervals.

        Parameters
        ----------
        term : str or int, optional
            The index's label or position, if there are several.
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            Where to draw.
        **style
            Properties of matplotlib's lines, such as ``color`` or ``marker``.

        Returns
        -------
        Figure
        """
        weights = self.get_weights(term=term)
        return weights.plot_coefficients(alpha=alpha, ax=ax, **style)
