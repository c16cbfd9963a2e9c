"""The terms that ``first_stage`` adds to a formula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from plsim._inputs.formulas.algebra import Product, Terms, add, term_name
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.formula import Formula
from plsim._inputs.formulas.parsing import split_first_stage
from plsim._options import check_choice


@dataclass(frozen=True)
class Instruments:
    """The roles of a design's terms, by their names.

    The design holds the first stage's terms as linear ones, so that all rows are read
    and dropped together. Those that the model itself lacks are ``added``. ``dependent``
    are the model's terms that use an endogenous variable.
    """

    endogenous: tuple[str, ...]
    excluded: tuple[str, ...]
    added: tuple[str, ...]
    control: str
    dependent: tuple[str, ...] = ()

    def checked(self, formula: Formula, factors: Mapping[str, Factor]) -> "Instruments":
        """Find the ``dependent`` terms, and refuse what cannot be an instrument."""
        uses = {
            term_name(term): {name for code in term for name in factors[code].numeric}
            for term in formula.terms
        }
        grouping = [*formula.by, *formula.absorbed_groups]
        outcome = {name for code in formula.response for name in factors[code].numeric}
        dependent: list[str] = []
        for name in self.endogenous:
            using = [term for term, own in uses.items() if own >= uses[name]]
            if set(using) <= set(self.added):
                raise ValueError(
                    f"first_stage has {name} on its left, but the model does not use "
                    "it."
                )
            for code in grouping:
                if uses[name] <= factors[code].numeric.keys():
                    raise ValueError(
                        f"{code} makes groups of the endogenous {name}. Use that only "
                        "in the index and the linear part."
                    )
            for code in formula.absorbed_slopes:
                if uses[name] <= factors[code].numeric.keys():
                    raise ValueError(
                        f"absorb() has slopes in the endogenous {name}. Use that only "
                        "in the index and the linear part."
                    )
            dependent += using
        for name in self.excluded:
            if name in dependent or uses[name] >= outcome:
                raise ValueError(
                    f"The instrument {name} is made from the response or from an "
                    "endogenous variable, so it is not exogenous. Remove it."
                )
        return replace(self, dependent=tuple(dependent))


def with_first_stage(
    formula: Formula, first_stage: Any, control: str
) -> tuple[Formula, Instruments | None]:
    """Return the formula with the first stage's terms, and their roles."""
    check_choice("control", control, ("linear", "index"))
    if first_stage is None:
        if control != "linear":
            raise ValueError(
                "control= says where a first stage's residual enters. Give "
                "first_stage= too."
            )
        return formula, None
    indices = [curve for curve in formula.curves if curve.is_index]
    if control == "index" and (len(indices) != 1 or indices[0].modifier):
        raise ValueError(
            "control='index' needs a model with one index(), which has no modifier. "
            "Use control='linear'."
        )
    several = isinstance(first_stage, list | tuple) and len(first_stage) > 0
    stages = list(map(split_first_stage, first_stage if several else [first_stage]))
    own: Terms = add({}, formula.terms)
    excluded = add({}, (term for _, terms in stages for term in terms))
    endogenous: list[Product] = [own.get(frozenset(term), term) for term, _ in stages]
    for key in excluded.keys() & own.keys():
        raise ValueError(
            f"The instrument {term_name(own[key])} is also a regressor. List only the "
            "excluded instruments: the model's other terms are added for you."
        )
    if len(add({}, endogenous)) < len(endogenous):
        raise ValueError("Two first stages have one variable. Join their instruments.")
    extended = add(add(dict(own), excluded.values()), endogenous)
    added = tuple(extended.values())[len(own) :]
    names = (
        tuple(map(term_name, terms)) for terms in (endogenous, excluded.values(), added)
    )
    roles = Instruments(next(names), next(names), next(names), control)
    return replace(formula, linear=formula.linear + added), roles
