"""The results of a quantile regression."""

from typing import Any, NoReturn

from plsim._arrays import quantiles
from plsim._inputs import caller_namespace
from plsim._likelihoods.quantile import check_loss
from plsim._results.averaging import Averaging
from plsim._results.outcomes import OutcomeResults
from plsim._summaries.curves import ModelParts
from plsim._summaries.markup import number, total
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads

_BY_LOSS = (
    "It has no likelihood. Compare fits by check_loss on rows that were held out."
)
_BY_TEST = "It has no likelihood. Use score_test() or wald_test()."


class _Undefined(AttributeError, ValueError):
    """A refusal that makers of tables, which probe for attributes, can pass over."""


def _undefined(name: str, cure: str) -> Any:
    def refuse(self: Any) -> NoReturn:
        raise _Undefined(f"{name} is not offered for QuantilePLSIM. {cure}")

    return property(refuse, doc=f"Not offered. {cure}")


@members_in_threads
class QuantilePLSIMResults(OutcomeResults):
    """The results of `QuantilePLSIM`.

    Fitted values, predictions, effects and contrasts are of the conditional quantile,
    wherever a method speaks of the mean. ``resid`` is the response less that quantile.
    """

    llf, aic, bic = (_undefined(name, _BY_LOSS) for name in ("llf", "aic", "bic"))
    deviance = _undefined("deviance", "Use check_loss.")
    scale = _undefined("scale", "Use sparsity.")

    @property
    def q(self) -> float:
        """The quantile."""
        return self._regression.family.settings["q"]

    @property
    def sparsity(self) -> float:
        """One over the rows' mean density at their quantile."""
        return 1 / self._regression.family.settings["density"]

    @property
    def check_loss(self) -> float:
        """The sum of ``q * resid`` above the fit, and ``(q - 1) * resid`` below it."""
        design = self._regression.design
        return check_loss(design.endog - self._regression.mean, design.weights, self.q)

    @property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R-squared.

        It is the share by which `check_loss` falls from a constant and any offset.
        """
        design = self._regression.design
        y = design.endog - design.extras.get("offset", 0.0)
        residuals = y - quantiles(y, design.weights, self.q)
        return 1 - self.check_loss / check_loss(residuals, design.weights, self.q)

    def info_criteria(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since there is no likelihood."""
        self._refuse("info_criteria", _BY_LOSS)

    def get_influence(self) -> NoReturn:
        """Refuse, since only a residual's sign moves a quantile."""
        self._refuse("get_influence", "Only a residual's sign counts. Look at resid.")

    def qlr_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since there is no likelihood."""
        self._refuse("qlr_test", _BY_TEST)

    def compare_lr_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since there is no likelihood."""
        self._refuse("compare_lr_test", _BY_TEST)

    def _averaging(self, data: Any, by: Any) -> Averaging:
        averaged = f"{self.q:g} quantile of {{}}"
        return Averaging(self._analysis, caller_namespace(), data, by, None, averaged)

    def _summary_parts(self, layout: Layout) -> ModelParts:
        measures = {
            "Pseudo R-squared": f"{self.prsquared:.3f}",
            "Check Loss": total(self.check_loss, 2),
            "Sparsity": number(self.sparsity, 4),
        }
        title = "Quantile Single-Index Regression Results"
        return ModelParts(title, {"Quantile": f"{self.q:g}"}, measures)
