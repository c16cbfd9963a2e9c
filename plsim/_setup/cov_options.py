"""From ``cov_type`` and its keywords to a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import weights_bartlett, weights_uniform

from plsim._inference.covariance import (
    COVARIANCES,
    Clustered,
    Covariance,
    default_maxlags,
)
from plsim._inputs import Design, read_labels
from plsim._options import check_choice, check_count, check_flag, check_keywords
from plsim._setup.fixed_effects import nested_df
from plsim._setup.survey import survey_covariance
from plsim._typing import IntArray

_KERNELS = {"bartlett": weights_bartlett, "uniform": weights_uniform}


def cov_name(cov_type: Any) -> str:
    """Return the name of a covariance type. As in statsmodels, case is free."""
    if isinstance(cov_type, str):
        spelling = {name.lower(): name for name in COVARIANCES}
        cov_type = spelling.get(cov_type.lower(), cov_type)
    return check_choice("cov_type", cov_type, COVARIANCES)


def row_labels(
    design: Design, kind: str, keywords: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Return the ``groups`` and ``time`` of the model's rows, each as a matrix."""
    wanted = [key for key in ("groups", "time") if key in COVARIANCES[kind].keywords]
    labels: dict[str, np.ndarray] = {
        key: read_labels(design, keywords[key], key).reshape(len(design.endog), -1)
        for key in wanted
        if keywords.get(key) is not None
    }
    if wanted and not labels:
        example = "'groups': 'firm'" if "groups" in wanted else "'time': 'year'"
        raise ValueError(
            f"cov_type={kind!r} needs {' or '.join(wanted)}, a column name or an array "
            f"of labels: cov_kwds={{{example}}}."
        )
    clustered = issubclass(COVARIANCES[kind], Clustered)
    for key, values in labels.items():
        if clustered and values.shape[1] > 2:
            raise ValueError("Clustering is one- or two-way: give one or two groups.")
        if not clustered and values.shape[1] > 1:
            raise ValueError(f"For cov_type={kind!r}, {key} must be one column.")
    return labels


def make_covariance(
    design: Design, cov_type: Any, keywords: Mapping[str, Any]
) -> Covariance:
    """Check the options, and return the covariance that they describe."""
    kind = cov_name(cov_type)
    check_keywords(f"cov_type={kind!r}", keywords, COVARIANCES[kind].keywords)
    if kind == "nonrobust" and "sampling_weights" in design.extras:
        raise ValueError(
            "cov_type='nonrobust' would take the sampling weights for inverse "
            "variances. Use 'survey', or any robust type."
        )
    if kind == "nonrobust" and np.any(design.extras.get("case_weights", 0) % 1):
        raise ValueError(
            "cov_type='nonrobust' takes the weights for counts of observations, but "
            "they are not whole numbers. Use any robust type; 'HC0' is that of R."
        )
    if kind == "survey":
        return survey_covariance(design, keywords)
    make: Any = COVARIANCES[kind]
    if not make.keywords:
        return make(kind)
    labels, adjust = row_labels(design, kind, keywords), keywords.get("df_correction")
    settings: dict[str, Any] = {
        "use_correction": _correction(kind, keywords),
        "df_correction": adjust is None or check_flag("df_correction", adjust),
    }
    if issubclass(make, Clustered):
        ways = np.array([_number(way, "groups") for way in labels["groups"].T])
        return make(kind, ways, n_nested=nested_df(design, ways), **settings)
    if "freq_weights" in design.extras:
        raise ValueError(
            f"cov_type={kind!r} needs one row for each period, so it cannot be used "
            "with freq_weights. Repeat the rows, or use cov_type='cluster'."
        )
    units, periods = _panel(kind, labels)
    span = len(design.endog) if periods is None else int(periods.max()) + 1
    maxlags = min(default_maxlags(span), span - 1)
    if keywords.get("maxlags") is not None:
        maxlags = check_count("maxlags", keywords["maxlags"], 0)
    if maxlags >= span:
        what = "rows" if periods is None else "periods"
        raise ValueError(f"maxlags must be below the number of {what}, {span}.")
    panel = {"periods": periods, "units": units}
    settings |= {key: x for key, x in panel.items() if x is not None}
    return make(kind, maxlags=maxlags, kernel=_kernel(keywords), **settings)


def _correction(kind: str, keywords: Mapping[str, Any]) -> bool | str:
    """Return the small-sample correction. The panel types have two kinds."""
    usual = {"hac-panel": "hac", "hac-groupsum": "cluster"}.get(kind)
    given = keywords.get("use_correction", kind != "HAC")
    if usual and isinstance(given, str):
        spelling = {"c": "cluster", "clu": "cluster"}.get(given, given)
        return check_choice("use_correction", spelling, ("hac", "cluster"))
    return check_flag("use_correction", given) and (usual or True)


def _kernel(keywords: Mapping[str, Any]) -> str:
    if "kernel" in keywords and "weights_func" in keywords:
        raise ValueError("kernel and weights_func say the same. Give one of them.")
    key = "weights_func" if "weights_func" in keywords else "kernel"
    given = keywords.get(key, "bartlett")
    name = next((name for name, f in _KERNELS.items() if f is given), given)
    return check_choice(key, name, _KERNELS)


def _panel(
    kind: str, labels: Mapping[str, np.ndarray]
) -> tuple[IntArray | None, IntArray | None]:
    """Return each row's unit and period, where the covariance has them.

    As in statsmodels, a unit's rows are consecutive periods if ``time`` is left out,
    and a new unit starts wherever the time falls if ``groups`` is.
    """
    units, periods = (
        _number(labels[key][:, 0], key) if key in labels else None
        for key in ("groups", "time")
    )
    if kind == "hac-panel" and periods is None:
        periods = pd.Series(units).groupby(units).cumcount().to_numpy(np.intp)
    elif kind == "hac-panel" and periods is not None and units is None:
        if not np.diff(periods).all():
            raise ValueError(
                "time alone marks the units only if each unit's rows come together, in "
                "time order. Give groups too."
            )
        units = _number(np.cumsum(np.diff(periods, prepend=0) < 0), "groups")
    return units, periods


def _number(labels: np.ndarray, name: str) -> IntArray:
    """Return numbers from zero for labels, and for times in their order."""
    if name == "time" and any(isinstance(label, str) for label in labels[:100]):
        raise ValueError(
            "time holds text, which has no order in time. Convert it to numbers or "
            "dates."
        )
    codes = pd.factorize(labels, sort=name == "time")[0].astype(np.intp)
    if codes.min() < 0:
        raise ValueError(
            f"{name} is missing in {(codes < 0).sum()} of the fitted rows. Pass it to "
            "fit(cov_type=..., cov_kwds=...), which drops those rows."
        )
    if codes.max() == 0:
        what = "period" if name == "time" else "cluster"
        raise ValueError(f"{name} holds one {what} only. This covariance needs many.")
    return codes
