"""The members of the results that concern a first stage."""

from dataclasses import replace

import numpy as np

from plsim import exceptions
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._checks import few_clusters
from plsim._inference.anderson_rubin import AndersonRubin
from plsim._inference.moments import Moments
from plsim._inference.small_sample import Clusters
from plsim._options import check_between, suggestion
from plsim._results import refit_tests
from plsim._results.effects_table import Source
from plsim._results.first_stage import FirstStages, FirstStageTable
from plsim._results.hypotheses import HypothesisTest, referred_test
from plsim._setup.first_stage import FirstStage
from plsim._threads import members_in_threads
from plsim._warnings import warn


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
        analysis, first = self._analysis, _first_stage(self._analysis)
        names, endogenous = list(analysis.regression.names), first.roles.endogenous
        controls = np.eye(len(names))[list(map(names.index, first.names))]
        verb = "are" if endogenous[1:] else "is"
        return replace(
            refit_tests.score_test(analysis, controls),
            name=f"Endogeneity test ({analysis.covariance.kind} covariance)",
            null=f"{' and '.join(endogenous)} {verb} exogenous",
        )

    def overid_test(self) -> HypothesisTest:
        """Test that the instruments agree with each other, by Hansen's J.

        It needs more excluded instruments than endogenous variables, and follows the
        results' ``cov_type``. A rejection says that some instrument affects the
        response by itself, or that the model is wrong. Instruments that are all wrong
        in the same way pass.

        Returns
        -------
        HypothesisTest
            It has a degree of freedom for each spare instrument.
        """
        analysis, first = self._analysis, _first_stage(self._analysis)
        regression, covariance = analysis.regression, analysis.covariance
        if first.n_excluded == len(first.roles.endogenous):
            raise ValueError(
                "The model is exactly identified: it has as many excluded instruments "
                f"as endogenous variables, {first.n_excluded}, so none is left to "
                "test. Add an instrument to first_stage."
            )
        moments = Moments(regression.fitted.coefficient_fit, first.excluded())
        contrast = moments.overidentifying(regression.errors)
        return referred_test(
            f"Hansen's test of overidentification ({covariance.kind} covariance)",
            f"the instruments {', '.join(first.roles.excluded)} are exogenous",
            contrast.test(covariance, analysis.df()),
        )

    def anderson_rubin(self, variable: str, alpha: float = 0.05) -> tuple[float, float]:
        """Return a confidence interval that holds however weak the instruments are.

        It has the values of a coefficient at which the instruments are unrelated to the
        residuals, under the results' ``cov_type`` (Anderson and Rubin 1949).

        Parameters
        ----------
        variable : str
            An endogenous variable that is in the linear part, and in no other term.
        alpha : float
            The chance that the interval misses.

        Returns
        -------
        lower, upper : float
            They are infinite if the instruments are too weak to bound the coefficient.
            If the set has gaps, as two rays have, the pair spans it and a warning
            lists its pieces. If every value is rejected, both are NaN, with a warning.
        """
        analysis, first = self._analysis, _first_stage(self._analysis)
        regression, covariance = analysis.regression, analysis.clusters.covariance
        alpha = check_between("alpha", alpha, 0, 1)
        j = _linear_coefficient(analysis, first, variable)
        tests = AndersonRubin(
            Moments(regression.fitted.final_fit()[0], first.excluded()),
            first.roles.endogenous.index(variable),
            regression.values[j],
            regression.derivative[j],
            regression.errors,
            analysis.score_tests.known_scale,
        )
        _check_clusters(replace(analysis.clusters, errors=tests.errors), first)
        if (df := analysis.df()) == regression.errors.df_resid:
            df = tests.errors.df_resid
        pieces = tests.intervals(covariance, lambda x: x.test(covariance, df), alpha)
        return _spanning(pieces, variable)


def _first_stage(analysis: CurveAnalysis) -> FirstStage:
    if not isinstance(first := analysis.regression.design.first_stage, FirstStage):
        raise ValueError(
            "The model has no endogenous variable, and no instruments. Build it with "
            "first_stage=, such as first_stage='educ ~ distance'."
        )
    analysis.regression.fitted.require_errors()
    return first


def _linear_coefficient(analysis: CurveAnalysis, first: FirstStage, name: str) -> int:
    """Return the place of an endogenous variable's one coefficient."""
    design, endogenous = analysis.regression.design, first.roles.endogenous
    if not isinstance(name, str):
        raise TypeError(f"variable must be a name, such as {endogenous[0]!r}.")
    if name not in endogenous:
        raise ValueError(
            f"{name!r} is not endogenous.{suggestion(name, endogenous)} anderson_rubin "
            f"is for a variable on the left of first_stage: {', '.join(endogenous)}."
        )
    column = design.names.index(name) if name in design.names else -1
    places = [c.label for c in design.curves if column in (*c.columns, c.modifier)]
    if places := places or first.terms_made_of(name):
        raise ValueError(
            "anderson_rubin is for a variable that is in the linear part and nowhere "
            f"else, so that one coefficient is its effect. But {name} is in "
            f"{places[0]}. Fit a model that has it only as a linear term."
        )
    return list(analysis.regression.names).index(name)


def _check_clusters(clusters: Clusters, first: FirstStage) -> None:
    """Refuse an instrument that rests on one cluster, which hides its error."""
    if clusters.covariance.clusterings:
        own = slice(-first.n_excluded, None)
        for j in np.flatnonzero(clusters.lone(first.influence()[:, own])):
            name = f"The instrument {first.right_names[own][j]}"
            raise few_clusters.refusal(name, clusters.covariance)


def _spanning(pieces: list[tuple[float, float]], name: str) -> tuple[float, float]:
    """Return the ends of a confidence set, and warn unless it is all between them."""
    if not pieces:
        warn(
            exceptions.PlsimWarning(
                f"The Anderson-Rubin set of {name} is empty: every value is rejected, "
                "so the instruments contradict each other or the model. See "
                "overid_test()."
            )
        )
        return np.nan, np.nan
    if len(pieces) > 1:
        listed = " and ".join(f"from {low:.6g} to {high:.6g}" for low, high in pieces)
        warn(
            exceptions.WeakInstrumentWarning(
                f"The Anderson-Rubin set of {name} is not an interval: it runs "
                f"{listed}. The pair of limits spans the whole of it."
            )
        )
    return pieces[0][0], pieces[-1][1]
