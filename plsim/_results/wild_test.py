"""The wild cluster bootstrap test of linear restrictions."""

from typing import Any

from plsim._analysis.analysis import Analysis
from plsim._inference.covariance import Clustered, Survey, cluster_correction
from plsim._inference.hat import Hat
from plsim._inference.wald import check_clusters, wald_statistic
from plsim._inference.wild_cluster import WildCluster
from plsim._options import check_count, generator
from plsim._results.constraints import parse_constraints, with_term
from plsim._results.hypotheses import HypothesisTest, in_words
from plsim._typing import Seed


def wild_test(
    analysis: Analysis[Any], constraints: Any, reps: int, seed: Seed
) -> HypothesisTest:
    """Refer the clustered Wald statistic to its replications under the null."""
    regression, covariance = analysis.regression, _one_way(analysis)
    reps, rng = check_count("reps", reps), generator(seed)
    names = regression.names
    constraints = with_term(constraints, regression.design, names)
    matrix, values = parse_constraints(constraints, names)
    analysis.check_restriction(matrix, values)
    check_clusters(len(matrix), covariance.n_groups)
    contrast, cov = analysis.linearised(matrix, values)
    analysis.check_lone(contrast)
    wald_statistic(contrast.effect, cov)  # refuses a singular covariance
    errors, labels = regression.errors, covariance.clusterings[0][1]
    wild = WildCluster(contrast, Hat(errors), labels)
    statistic, draws, pvalue = wild.test(reps, rng)
    factor = cluster_correction(wild.count, errors, covariance.n_nested)
    factor = factor if covariance.use_correction else 1.0
    return HypothesisTest(
        f"Wild cluster bootstrap test ({wild.count:,} clusters, "
        f"{wild.factors_in_words(reps)})",
        ", ".join(in_words(matrix, values, names)),
        statistic / factor,
        pvalue,
        len(matrix),
        draws=draws / factor,
    )


def _one_way(analysis: Analysis[Any]) -> Clustered:
    """Return the covariance, if the test is made for it."""
    covariance = analysis.covariance
    cure = "Use get_robustcov_results('cluster', groups=...) first"
    if isinstance(covariance, Survey):
        raise ValueError(
            "wild_test does not allow for the strata of cov_type='survey'. Use "
            "wald_test() or bootstrap()."
        )
    if not isinstance(covariance, Clustered):
        raise ValueError(
            f"wild_test needs clusters, which cov_type={covariance.kind!r} does not "
            f"have. {cure}."
        )
    if len(covariance.n_groups) > 1:
        raise ValueError(
            f"wild_test does not take two-way clusters. {cure}, with the way that has "
            "fewer clusters."
        )
    if analysis.regression.errors.first_stage is not None:
        raise ValueError(
            "wild_test does not allow for a first_stage. Use anderson_rubin() or "
            "bootstrap()."
        )
    return covariance
