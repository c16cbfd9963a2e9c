"""The check that a formula's terms still mean what they did in the fit.

A few of the fit's own rows are encoded again, as new data would be.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from plsim._inputs.design.coding import Coding, assemble
from plsim._inputs.design.design import Design
from plsim._inputs.design.encoders import FormulaEncoder, Rows
from plsim._inputs.design.scenarios import Scenario, are_fitted
from plsim._inputs.formulas.algebra import Product
from plsim._inputs.formulas.evaluation import evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.scope import library_name
from plsim._typing import Array
from plsim.exceptions import TermWarning

_RUN = 37  # rows to encode again; a prime, so seldom a whole number of a panel's units


def about_terms(
    design: Design, env: Mapping[str, Any], rows: Rows | None = None
) -> Iterator[TermWarning]:
    """Warn of a term that has changed and, for new ``rows``, of one that mixes rows."""
    encoder = design.encoder
    if not isinstance(encoder, FormulaEncoder):
        return
    for factor in encoder.factors.values():
        yield from _about_rebound_names(factor, env)
    if not design.has_rows:
        return
    derived = [
        name for f in encoder.factors.values() if not f.bare for name in f.numeric
    ]
    scenario, n = Scenario(design, env), len(design.endog)
    for product, coding, term in scenario.terms_using(derived):
        factors = [encoder.factors[code] for code in product]
        own = any(factor.variables or factor.unsaved for factor in factors)
        if all(factor.bare for factor in factors) or (rows is None and not own):
            continue
        columns = design.exog[:, term.columns[0] : term.columns[-1] + 1]
        ends = int(columns[:, 0].argmin()), int(columns[:, 0].argmax())
        runs = [slice(n - min(_RUN, n // 2), n), *(slice(i, i + 1) for i in ends)]
        if all(_repeats(scenario, product, coding, columns, run) for run in runs):
            continue
        if own and not _repeats(scenario, product, coding, columns, slice(0, n)):
            yield TermWarning(
                f"The term {term.name} no longer gives the values of the fit, so a "
                "function in it has changed. Restore the function, or refit."
            )
        elif rows is not None and not are_fitted(rows, design):
            yield TermWarning(
                f"The value of {term.name} in one row depends on the other rows, so in "
                "new data it does not mean what it did in the fit. Compute it as a "
                "column first, in the same way for both."
            )


def _about_rebound_names(
    factor: Factor, env: Mapping[str, Any]
) -> Iterator[TermWarning]:
    """Warn if a name that was saved as a library's function now stands for another."""
    for name, saved in factor.variables.items() if factor.expression is None else ():
        if callable(saved) and callable(now := env.get(name)) and now is not saved:
            yield TermWarning(
                f"In the fit, {name} was {library_name(saved)}, and {factor.code} "
                f"still uses that. To use your present {name}, refit."
            )


def _repeats(
    scenario: Scenario, product: Product, coding: Coding, columns: Array, run: slice
) -> bool:
    """Say whether a run of rows reproduces a term's columns, where not missing."""
    seen, used = scenario.rows_behind(run)
    values, complete = {}, np.ones(len(used), bool)
    try:
        for code in product:
            factor = scenario.factor(code)
            inputs = {name: scenario.column(name).take(seen) for name in factor.numeric}
            _, value, gaps = evaluate(factor, inputs, scenario.labels[seen], used)
            values[code] = value.column()
            complete &= True if gaps is None else ~gaps[used]
    except ValueError:  # an old file lacks the variable, or the term needs more rows
        return True
    if not len(rows := np.flatnonzero(complete)):
        return True
    how = {code: each for block in coding.blocks for code, each in block}

    def numbers(code: str) -> Array:
        return scenario.encoder.numbers(code, values[code].take(rows), how[code])

    try:
        again = assemble([coding], len(rows), numbers)
    except ValueError:
        return False
    before = columns[run][rows]
    return np.allclose(again, before, rtol=1e-6, atol=1e-9 * np.abs(before).max())
