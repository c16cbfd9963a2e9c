"""From ``cov_type`` and its keywords to a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plsim._inference.covariance import COVARIANCES, Covariance, default_maxlags
from plsim._inputs import Design
from plsim._options import check_choice, check_count, check_flag, check_keywords
from plsim._typing import IntArray

_KEYWORDS = {
    "cluster": ("groups", "use_correction"),
    "HAC": ("maxlags", "kernel", "use_correction"),
}


def cov_name(cov_type: Any) -> str:
    """Return the name of a covariance type. As in statsmodels, case is free."""
    spelling = {name.lower(): name for name in COVARIANCES}
    name = (
        spelling.get(cov_type.lower(), cov_type)
        if isinstance(cov_type, str)
        else cov_type
    )
    return check_choice("cov_type", name, COVARIANCES)


def cluster_labels(design: Design, keywords: Mapping[str, Any]) -> np.ndarray:
    """Return the labels of the model's rows, a column for each way of clustering."""
    if keywords.get("groups") is None:
        raise ValueError(
            "cov_type='cluster' needs groups, a column name or an array of labels: "
            "cov_kwds={'groups': 'firm'}."
        )
    labels = design.column(keywords["groups"], "groups").reshape(len(design.endog), -1)
    if labels.shape[1] > 2:
        raise ValueError("Clustering is one- or two-way: give one or two groups.")
    return labels


def make_covariance(
    design: Design, cov_type: Any, keywords: Mapping[str, Any]
) -> Covariance:
    """Check the options, and return the covariance that they describe."""
    kind = cov_name(cov_type)
    check_keywords(f"cov_type={kind!r}", keywords, _KEYWORDS.get(kind, ()))
    correct = check_flag(
        "use_correction", keywords.get("use_correction", kind == "cluster")
    )
    if kind == "cluster":
        groups = np.array([_number(way) for way in cluster_labels(design, keywords).T])
        return Covariance(kind, groups, use_correction=correct)
    if kind != "HAC":
        return Covariance(kind)
    if "freq_weights" in design.extras:
        raise ValueError(
            "cov_type='HAC' needs one row for each period, so it cannot be used with "
            "freq_weights. Repeat the rows, or use cov_type='cluster'."
        )
    n, maxlags = len(design.endog), keywords.get("maxlags")
    maxlags = (
        default_maxlags(n) if maxlags is None else check_count("maxlags", maxlags, 0)
    )
    if maxlags >= n:
        raise ValueError(f"maxlags must be below the number of rows, {n}.")
    kernel = check_choice(
        "kernel", keywords.get("kernel", "bartlett"), ("bartlett", "uniform")
    )
    return Covariance(kind, None, maxlags, kernel, correct)


def _number(labels: np.ndarray) -> IntArray:
    codes = pd.factorize(labels)[0].astype(np.intp)
    if codes.min() < 0:
        raise ValueError(
            f"groups is missing in {(codes < 0).sum()} of the fitted rows. Pass it to "
            "fit(cov_type='cluster', cov_kwds=...), which drops those rows."
        )
    if codes.max() == 0:
        raise ValueError("groups holds one cluster only. Clustering needs many.")
    return codes
