"""What results of ``distributed=True`` offer. All else needs rows, and refuses."""

from collections.abc import Callable
from typing import Any, NoReturn

from plsim._distributed.analysis import needs_rows

_OFFERED = frozenset(
    """
    model params bse tvalues pvalues index_params linear_params cov_params conf_int
    conf_region summary summary_frame curves method method_details converged n_iter
    cov_type cov_kwds use_t get_robustcov_results HC0_se HC1_se cov_HC0 cov_HC1
    t_test wald_test f_test wald_test_terms
    k_constant nobs df_resid df_model edf link_edf scale family
    llf aic bic info_criteria deviance null_deviance pearson_chi2 llnull llr llf_scaled
    prsquared pseudo_rsquared bic_llf bic_deviance
    ssr ess rsquared rsquared_adj centered_tss mse_model mse_resid mse_total
    predict get_prediction get_distribution get_link get_link_difference
    get_effects get_contrast get_margeff plot_effect plot_link plot_coefficients
    bandwidth link_bandwidth selection_path plot_path fixed_effects first_stage
    save load
    """.split()  # noqa: SIM905
)
_CURES = {
    "fittedvalues mu resid wresid resid_response": "Use predict() on the frame.",
    "index_values": "Use predict(frame, which='index').",
    "score_test qlr_test compare_lr_test wild_test bootstrap": "Use wald_test().",
    "HC2_se HC3_se cov_HC2 cov_HC3": "Use HC1, which differs little on many rows.",
    "joint_effect plot_joint_effect": "Give the frame's quantiles to get_contrast().",
    "equal_links_test": "Use get_link_difference() with simultaneous=True.",
    "get_weights plot_weights": "Write index(..., standardize=True).",
}
_IN_MEMORY = "Fit the rows, or a sample of them, without distributed=True."


def refusal(kind: type, name: str) -> Callable[..., NoReturn] | None:
    """Refuse a property that needs rows, or return a method that does."""
    if name in _OFFERED or not hasattr(kind, name):
        return None
    cure = next((x for key, x in _CURES.items() if name in key.split()), _IN_MEMORY)

    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        raise needs_rows(name, cure)

    return refuse if callable(getattr(kind, name)) else refuse()
