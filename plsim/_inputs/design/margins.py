"""The lower terms of interactions that fixed effects absorb.

In ``exposed*C(t) + absorb(unit + t)`` those are ``exposed`` and ``C(t)``. They get no
columns, and the interaction is coded against them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from plsim._inputs.design.fixed_effects import FixedEffects
from plsim._inputs.design.instruments import Instruments
from plsim._inputs.formulas.algebra import Product, Terms, add, term_name
from plsim._inputs.formulas.formula import Formula


def absorbed_margins(
    formula: Formula,
    effects: FixedEffects | None,
    numbers: Callable[[str], np.ndarray],
) -> list[Product]:
    """Return them; ``numbers`` gives a factor's numbers, or the codes of its levels.

    A set absorbs any product of factors that are constant within its levels, and a
    set of slopes absorbs such a product times its variable.
    """
    if effects is None:
        return []
    fixing = cache(lambda code: effects.fixing(numbers(code)))
    margins: Terms = {}
    # A modifier interacts with its curve, so all of it is a lower term.
    orders = [(curve.modifier, len(curve.modifier)) for curve in formula.curves]
    orders += [(term, len(term) - 1) for term in formula.terms if len(term) > 1]
    for term, highest in orders:
        for k, written in enumerate(formula.absorb):
            own = [code for code in term if code == written.slope or k in fixing(code)]
            for order in range(1, highest + 1):
                add(margins, combinations(own, order))
    return list(margins.values())


def without_margins(
    formula: Formula, margins: Sequence[Product], instruments: Instruments | None
) -> Formula:
    """Take them out of the linear part, unless a first stage names them."""
    absorbed = add({}, margins)
    named = () if instruments is None else instruments.endogenous + instruments.excluded
    linear = (
        term
        for term in formula.linear
        if frozenset(term) not in absorbed or term_name(term) in named
    )
    return replace(formula, linear=tuple(linear))
