"""Linear restrictions, in any of the forms that statsmodels accepts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from plsim._inputs import Design
from plsim._options import suggestion
from plsim._typing import Array


def parse_constraints(constraints: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Return ``R`` and ``q`` of ``R @ params = q``."""
    if not names:
        raise ValueError("The model has no linear part, so there is nothing to test.")
    try:
        with np.errstate(all="ignore"):
            ordered = _in_order(constraints, list(names))
            parsed = DesignInfo(list(names)).linear_constraint(ordered)
    except (
        PatsyError,
        ValueError,
        TypeError,
        LookupError,
        ZeroDivisionError,
        RecursionError,
    ) as error:
        hint = ""
        if origin := getattr(error, "origin", None):
            word = origin.code[origin.start :].replace("=", " ").replace(",", " ")
            hint = suggestion(word.split(" ")[0], names)
        raise ValueError(
            f"Cannot read the restriction {constraints!r}: "
            f"{getattr(error, 'message', error)}.{hint} Write equations in "
            f"{', '.join(names[:20])}, or give a matrix with {len(names)} columns."
        ) from None
    matrix, values = parsed.coefs, parsed.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise ValueError("The numbers in a restriction must be finite.")
    if not matrix.any(axis=1).all():
        raise ValueError("A restriction involves no coefficient. Leave it out.")
    return matrix, values


def with_term(constraints: Any, design: Design, names: Sequence[str]) -> Any:
    """Turn the name of a term, however it is spaced, into a row for each column."""
    if not isinstance(constraints, str):
        return constraints
    # A model of several indices has no coefficients for its first columns.
    identity = np.eye(len(design.coefficient_names))
    identity = identity[:, len(identity) - len(names) :]
    terms = {term.name: list(term.columns) for term in design.coefficient_terms}
    spaceless = {"".join(name.split()): own for name, own in terms.items()}
    columns = terms.get(constraints) or spaceless.get("".join(constraints.split()))
    return identity[columns] if columns and identity[columns].any() else constraints


def _in_order(constraints: Any, names: list[str]) -> Any:
    """Sort a matrix that is labelled by the coefficients. patsy goes by position."""
    if isinstance(constraints, tuple) and len(constraints) == 2:
        return _in_order(constraints[0], names), constraints[1]
    labelled = isinstance(constraints, pd.Series | pd.DataFrame)
    if labelled and set(constraints.keys()) == set(names):
        return constraints[names]
    return constraints
