"""Covariances and coefficients that rest on few clusters, or on one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plsim._checks.cluster_dummies import cluster_dummies
from plsim._inference.covariance import Covariance, DriscollKraay, Survey
from plsim._inference.reference import Contrast
from plsim._inference.small_sample import Clusters
from plsim._inputs import Design, listing
from plsim._typing import BoolArray, IntArray
from plsim.exceptions import FewClustersWarning

_FEW_CLUSTERS, _FEW_DEGREES = 30, 8


@dataclass(frozen=True)
class Resting:
    """Marks the coefficients that are ``lone``, so that clusters hide their error.

    ``few`` names the others that rest on few, with their effective number. ``treated``
    names the lone ones, except in terms that give each cluster a column.
    """

    lone: BoolArray
    treated: list[str]
    few: dict[str, float]


def resting(
    design: Design,
    clusters: Clusters,
    contrasts: Callable[[IntArray], Iterator[Contrast]],
    names: Sequence[str],
) -> Resting:
    """Find the coefficients that rest on few clusters."""
    covariance = clusters.covariance
    lone, for_each = np.zeros((2, len(names)), bool)
    shift = len(design.coefficient_names) - len(names)
    lone |= cluster_dummies(design, covariance)[shift:]
    for term in design.coefficient_terms:
        if len(term.columns) >= (covariance.n_independent or np.inf) - 1:
            for_each[[j - shift for j in term.columns if j >= shift]] = True
    counts = np.full(len(names), np.inf)
    if covariance.clusterings:
        chosen, start = np.flatnonzero(~lone), 0
        for contrast in contrasts(chosen):
            own = chosen[start : (start := start + len(contrast.effect))]
            counts[own] = clusters.counts(contrast.influence).min(axis=0)
            lone[own] = clusters.lone(contrast.influence)
    few = (counts < min(_FEW_DEGREES + 1, _worth(clusters) / 3)) & ~lone & ~for_each
    return Resting(
        lone,
        [names[j] for j in np.flatnonzero(lone & ~for_each).tolist()],
        {names[j]: counts[j] for j in np.flatnonzero(few).tolist()},
    )


def _worth(clusters: Clusters) -> float:
    """Return how many equal clusters would spread the working weights as evenly."""
    weights = clusters.errors.weights
    masses = (np.bincount(x, weights) for _, x in clusters.covariance.clusterings[:2])
    return min((1 / ((x / x.sum()) ** 2).sum() for x in masses), default=np.inf)


def unit_of(covariance: Covariance | None) -> str:
    """Return the word for one of the clusters."""
    return "period" if isinstance(covariance, DriscollKraay) else "cluster"


def refusal(name: str, covariance: Covariance | None) -> ValueError:
    """Return the error for a test of what rests on one cluster."""
    return ValueError(
        f"{name} singles out one {unit_of(covariance)}, so clustering cannot estimate "
        "its error. If the rows are independent, test it with "
        "get_robustcov_results('HC3')."
    )


def about_treated(found: Resting, clusters: Clusters) -> Iterator[FewClustersWarning]:
    """Warn of the coefficients that rest on one cluster, or on a few among many."""
    covariance, unit = clusters.covariance, unit_of(clusters.covariance)
    if found.treated:
        yield FewClustersWarning(
            f"There is no p-value for {listing(found.treated, 3)}: it rests on one "
            f"{unit}, as when only one is treated, and the residuals show nothing of "
            f"that {unit}'s error. Its standard error is too small."
        )
    if found.few and not isinstance(covariance, Survey):
        yield FewClustersWarning(
            f"Few {unit}s decide {listing(list(found.few), 3)}, as when few are "
            f"treated: in effect {min(found.few.values()):.1f} of "
            f"{covariance.n_independent:,}. {_advice(clusters)}"
        )


def about_clusters(clusters: Clusters) -> Iterator[FewClustersWarning]:
    """Warn of few clusters or periods, or of a few that hold most of the weight."""
    if isinstance(covariance := clusters.covariance, Survey):
        yield from _about_survey(covariance)
    elif covariance.clusterings:
        yield from about_count(covariance, _worth(clusters), _advice(clusters))


def about_count(
    covariance: Covariance, worth: float, advice: str
) -> Iterator[FewClustersWarning]:
    """Do the same, given how many clusters of equal weight they are ``worth``."""
    unit, count = unit_of(covariance), covariance.n_independent
    if count and count < _FEW_CLUSTERS:
        yield FewClustersWarning(f"There are only {count} {unit}s. {advice}")
    elif worth < _FEW_CLUSTERS / 2:
        yield FewClustersWarning(
            f"A few large {unit}s dominate, so that all are worth only {worth:.0f} of "
            f"equal size. {advice} Check the result without the largest, too."
        )


def _advice(clusters: Clusters) -> str:
    """Say what is in doubt with few clusters, and what to do."""
    covariance = clusters.covariance
    advice = "Standard errors may well be too small. " + (
        "P-values and intervals allow for that"
        if covariance.is_corrected
        else "P-values and intervals allow for that only without use_t=, and with the "
        "default kernel and corrections"
    )
    if isinstance(covariance, DriscollKraay):
        return f"{advice}, but not for long-lasting shocks. Compare with clusters."
    # wild_test() takes no first stage, nor most likelihoods with other parameters.
    if not (clusters.errors.first_stage is None and clusters.errors.nuisance is None):
        return f"{advice}."
    one_way = ", clustered one way" * (len(covariance.n_groups) > 1)
    return f"{advice}. Compare with wild_test(){one_way}."


def _about_survey(covariance: Survey) -> Iterator[FewClustersWarning]:
    """Warn of strata with one unit, and of few degrees of freedom."""
    if lonely := ((covariance.sampled == 1) & (covariance.fractions < 1)).sum():
        yield FewClustersWarning(
            f"In {lonely:,} of the strata there is one primary unit only. Each such "
            "unit is set against the mean of all, which overstates the variance. To "
            "avoid that, merge its stratum with a like one."
        )
    if (df := covariance.n_independent - 1) < _FEW_DEGREES:
        yield FewClustersWarning(
            f"The design has only {df} degrees of freedom, so the standard errors are "
            "themselves very uncertain."
        )
