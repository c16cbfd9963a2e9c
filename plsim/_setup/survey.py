"""From the strata and primary units of a survey to its covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plsim._inference.covariance import Covariance, Survey
from plsim._inputs import Design, whole_columns
from plsim._typing import Array, IntArray
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning


def survey_covariance(design: Design, keywords: Mapping[str, Any]) -> Covariance:
    """Read the design from all rows, also those that the fit does not use.

    A primary unit without rows in the fit has a total of zero, and still counts.
    """
    if "freq_weights" in design.extras:
        raise ValueError(
            "cov_type='survey' needs one row for each respondent, so it cannot be used "
            "with freq_weights. Give the survey's weights as sampling_weights."
        )
    fpc = 0.0 if keywords.get("fpc") is None else keywords["fpc"]
    given = {k: keywords[k] for k in ("strata", "psu") if keywords.get(k) is not None}
    if np.ndim(fpc) or isinstance(fpc, str):
        given["fpc"] = fpc
    columns, rows = whole_columns(design, given)
    for key, values in columns.items():
        if values.ndim > 1:
            raise ValueError(
                f"{key} must be one column. Give the first stage of sampling only."
            )
    n_rows = max(map(len, columns.values()), default=design.selection.n_original)
    defaults = {"strata": 0, "psu": np.arange(n_rows), "fpc": fpc}
    frame = pd.DataFrame(defaults | columns)
    used = frame if rows is None else frame.iloc[rows]
    for key, count in used.isna().sum().items():
        if count:
            raise ValueError(
                f"{key} is missing in {count:,} of the fitted rows. Every row needs "
                "its place in the design: fill it in, or drop those rows from the data."
            )
    labels, names = pd.factorize(used["strata"])
    units = pd.factorize(labels * len(used) + pd.factorize(used["psu"])[0])[0]
    strata = np.zeros(units.max() + 1, np.intp)
    strata[units] = labels
    sampled = frame.groupby("strata")["psu"].nunique()[names].to_numpy(np.intp)
    fractions = _fractions(used["fpc"], labels, sampled)
    if (fractions == 1).all():
        raise ValueError(
            "fpc says that every unit was sampled, which leaves no sampling error. To "
            "take the population as a draw from a model, leave fpc out."
        )
    if len(strata) < 2:
        raise ValueError("psu holds one unit only. This covariance needs many.")
    weighted = any(name.endswith("weights") for name in design.extras)
    if np.ptp(fractions) > 1e-9 * fractions.max() and not weighted:
        warn(
            PlsimWarning(
                "fpc says that the strata were sampled at different rates, but the fit "
                "has no weights, so it describes the sample and not the population. "
                "R's svydesign would weight each row by one over its stratum's "
                "sampling fraction: pass that as sampling_weights."
            )
        )
    groups = units[None].astype(np.intp)
    return Survey(
        "survey", groups=groups, strata=strata, sampled=sampled, fractions=fractions
    )


def _fractions(fpc: pd.Series, strata: IntArray, sampled: IntArray) -> Array:
    """Return each stratum's sampling fraction, given that or its number of units."""
    try:
        by_stratum = fpc.astype(float).groupby(strata)
    except (TypeError, ValueError):
        raise TypeError("fpc must hold numbers.") from None
    values = by_stratum.max().to_numpy()
    if (values != by_stratum.min().to_numpy()).any() or (values < 0).any():
        raise ValueError(
            "fpc must be one positive number in each stratum: its sampling fraction, "
            "or the number of primary units in its population."
        )
    if values.max() <= 1:
        return values
    if (values < sampled).any():
        raise ValueError(
            "fpc gives a stratum fewer primary units than were sampled from it. Give "
            "all strata the size of their population, or all their sampling fraction."
        )
    return sampled / values
