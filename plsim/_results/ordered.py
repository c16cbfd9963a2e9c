"""The results of an ordered probit or logit."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from plsim._inference.margins import Margins
from plsim._inputs import Scenario, caller_namespace
from plsim._likelihoods.nuisance import Parameters
from plsim._likelihoods.ordered import Ordered
from plsim._options import check_choice
from plsim._results import habits
from plsim._results.averaging import Averaging
from plsim._results.categories import (
    CategoryPrediction,
    Probability,
    predict_categories,
)
from plsim._results.effect_methods import with_which
from plsim._results.effects import Prediction
from plsim._results.outcomes import OutcomeResults
from plsim._results.ratios import Comparison, checked_ratio
from plsim._summaries.curves import ModelParts
from plsim._summaries.markup import number, total
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads
from plsim._typing import Array

_SPELLINGS = {"mean": "prob", "linpred": "linear", "cum": "cumprob"}  # statsmodels'


@members_in_threads
class OrderedPLSIMResults(OutcomeResults):
    """The results of `OrderedPLSIM`.

    `ancillary` has the thresholds. They are on the scale of
    ``predict(which="linear")``, which without any offset averages zero over the rows.

    Effects, contrasts and their plots take ``which``: "prob", "cumprob" or "linear", as
    in `predict`. The first two give a row for each category, with labels such as
    ``age (health=good)``. With straight curves, the effects on the latent mean are the
    coefficients of the usual ordered probit or logit. For the logit, ``ratio="odds"``
    gives the proportional odds ratio of a higher category.
    """

    _which: str
    _scale_names = "Part of latent {}", "Latent mean of {}"

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted probabilities, with a column for each category."""
        regression = self._regression
        return self._frame(
            regression.fitted.predictor, regression.design.labels, "prob"
        )

    @property
    def resid_prob(self) -> pd.Series:
        """The fitted chance of a lower category, less that of a higher one.

        These are Li and Shepherd's (2012) residuals, as in statsmodels.
        """
        likelihood = self._likelihood
        sides = np.sign(likelihood.y[:, None] - np.arange(len(likelihood.categories)))
        return (self.fittedvalues * sides).sum(axis=1)

    resid = resid_prob

    @property
    def llnull(self) -> float:
        """The log-likelihood of a model with only the thresholds and any offset."""
        regression = self._regression
        sample = regression.fitted.sample
        offset = np.zeros(len(sample.y)) if sample.offset is None else sample.offset
        return -sample.deviance(offset) * regression.design.weight_unit / 2

    @property
    def llr(self) -> float:
        """Twice the gain in log-likelihood over `llnull`. Test it by `index_test`."""
        return 2 * (self.llf - self.llnull)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull

    def pred_table(self) -> pd.DataFrame:
        """Count the observed categories against the most likely ones.

        Returns
        -------
        DataFrame
            Rows count by their weights. Sampling weights are scaled to average one.
        """
        likelihood, size = self._likelihood, len(self._likelihood.categories)
        cells = likelihood.codes * size + self.fittedvalues.to_numpy().argmax(axis=1)
        counts = np.bincount(cells, self._regression.fitted.sample.weights, size**2)
        return pd.DataFrame(
            counts.reshape(size, size),
            *(
                pd.Index(likelihood.categories, name=x)
                for x in ("observed", "predicted")
            ),
        )

    def predict(  # type: ignore[override]
        self,
        data: Any = None,
        which: str = "prob",
        *,
        offset: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows.

        Parameters
        ----------
        data, offset, exog, transform
            As in `PLSIMResults.predict`.
        which : {"prob", "cumprob", "linear", "index"}
            The probability of each category, or of it and all lower ones; the latent
            mean ``g(theta'x) + beta'z`` with any offset; or the index ``theta'x``.

        Returns
        -------
        DataFrame or Series
            Probabilities have a column for each category.
        """
        which = _checked(which, "index")
        own = "index" if which == "index" else "linear"
        found = super().predict(
            data, own, offset=offset, exog=exog, transform=transform
        )
        return (
            found if which == own else self._frame(found.to_numpy(), found.index, which)
        )

    def get_prediction(  # type: ignore[override]
        self,
        data: Any = None,
        which: str = "prob",
        *,
        offset: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> CategoryPrediction | Prediction:
        """Predict with intervals, which allow for the thresholds' errors too.

        Parameters
        ----------
        data, offset, exog, transform
            As in `predict`.
        which : {"prob", "cumprob", "linear"}
            As in `predict`. "cumprob" leaves out the highest category, where it is one.

        Returns
        -------
        CategoryPrediction
            For "linear", a `Prediction`. With a first stage, only that is offered.
        """
        which, regression = _checked(which), self._regression
        if which != "linear" and regression.design.first_stage is not None:
            raise ValueError(
                "With a first stage, the probabilities of single rows have no standard "
                "errors. Use predict() or which='linear', or average over the rows' "
                "controls with get_contrast() or plot_effect()."
            )
        data = habits.new_data(regression.design, data, exog, transform)
        if which == "linear":
            self._check_has_level()
            return super().get_prediction(data, offset=offset)
        given = data, caller_namespace(), offset, self._probabilities(which)
        return predict_categories(self._analysis, *given)

    get_effects = with_which("get_effects", "prob")
    get_contrast = with_which("get_contrast", "prob")
    joint_effect = with_which("joint_effect", "prob")
    plot_joint_effect = with_which("plot_joint_effect", "prob")
    plot_effect = with_which("plot_effect", "prob")

    def wild_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since new signs for the residuals would not move the thresholds."""
        self._refuse(
            "wild_test", "score_test() and wald_test() allow for few clusters."
        )

    @property
    def _likelihood(self) -> Ordered:
        likelihood = self._regression.fitted.sample.likelihood
        assert isinstance(likelihood, Ordered)
        return likelihood

    def _check_has_level(self) -> None:
        if not self._regression.has_maximum:
            raise ValueError(
                "Separation leaves the level of the latent mean unknown. Use "
                "which='prob', or merge or remove what the fit's warning names."
            )

    def _probabilities(self, which: str) -> dict[Any, Probability]:
        """Return those that are not one, by their highest category."""
        likelihood, nuisance = self._likelihood, self._regression.errors.nuisance
        assert isinstance(nuisance, Parameters)
        single = which == "prob"
        return {
            label: Probability(likelihood.law, nuisance.values, k if single else 0, k)
            for k, label in enumerate(likelihood.categories[: None if single else -1])
        }

    def _frame(self, predictor: Array, labels: pd.Index, which: str) -> pd.DataFrame:
        columns = [x.value(predictor) for x in self._probabilities(which).values()]
        if which == "cumprob":
            columns.append(0 * predictor + 1)
        categories = list(self._likelihood.categories)
        return pd.DataFrame(np.column_stack(columns), labels.copy(), categories)

    def _comparison(self, data: Any, by: Any, ratio: Any) -> Comparison:
        if checked_ratio(ratio) is True:
            _check_has_zero(self._which, "a ratio")
        elif ratio and _checked(self._which) == "cumprob":
            raise ValueError(
                "One odds ratio, of a higher category, holds at every threshold. "
                "Leave out which=. The odds of 'cumprob' change by its inverse."
            )
        return super()._comparison(data, by, ratio)

    def _show_levels(self, request: Averaging) -> None:
        if _checked(self._which) == "linear":
            self._check_has_level()
            request.sampled = False  # its zero is the mean of the same rows

    def _averaging(self, data: Any, by: Any) -> Averaging:
        shared = self._analysis, caller_namespace(), data, by
        if (which := _checked(self._which)) == "linear":
            return _LatentAveraging(*shared, averaged="latent mean of {}")
        name = self._regression.design.endog_name
        sign, kind = ("=", "") if which == "prob" else ("<=", "cumulative ")
        quantities: dict[tuple[str, ...], Probability] = {
            (f"{name}{sign}{label}",): chance
            for label, chance in self._probabilities(which).items()
        }
        return Averaging(*shared, quantities, kind + "probability of {}")

    def _summary_parts(self, layout: Layout) -> ModelParts:
        likelihood = self._likelihood
        return ModelParts(
            f"Ordered {likelihood.distr.title()} Single-Index Results",
            {"No. Categories": str(len(likelihood.categories))},
            {
                "Pseudo R-squ.": number(self.prsquared, 4),
                "LL-Null": total(self.llnull, 2),
            },
            notes=[
                "A larger predictor makes the higher categories more likely. The "
                "ancillary parameters are the thresholds between categories, measured "
                "from the mean of the predictor over the rows."
            ],
        )


class _LatentAveraging(Averaging):
    def margins(self, rows: Scenario, logged: bool = False) -> list[Margins]:
        if logged:
            _check_has_zero("linear", "an elasticity")
        return super().margins(rows)


def _checked(which: Any, *others: str) -> str:
    which = _SPELLINGS.get(which, which) if isinstance(which, str) else which
    return check_choice("which", which, ("prob", "cumprob", "linear", *others))


def _check_has_zero(which: Any, what: str) -> None:
    if _checked(which) == "linear":
        raise ValueError(
            f"The latent mean has no natural zero, so {what} of it has no meaning. Use "
            "which='prob', or ask for differences."
        )
