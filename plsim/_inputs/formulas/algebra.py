"""Expansion of ``+ - * / : **`` into terms, by patsy's rules.

patsy's own evaluator recurses once for each term and expands without limit, so its
parse tree is walked here instead. There is no intercept: 0 and 1 add nothing.
"""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, TypeAlias

from plsim._inputs.limits import MAX_NESTING, MAX_ORDER, MAX_TERMS

Product: TypeAlias = tuple[str, ...]  # one term: the code of each of its factors
Terms: TypeAlias = dict[frozenset[str], Product]  # ordered, and a:b is b:a


def term_name(term: Product) -> str:
    """Return the name that patsy gives to a term."""
    return ":".join(term)


def expand(node: Any, check_factor: Callable[[str], None], depth: int = 0) -> Terms:
    """Return the terms of a patsy parse tree, in written order."""
    # Each bracket can hold one operator of each of the four precedences.
    if depth > 4 * MAX_NESTING:
        raise ValueError(f"The formula is nested more than {MAX_NESTING} deep.")
    operations = []
    while node.args:
        operations.append(node)
        node = node.args[0]
    terms = _leaf(node, check_factor)
    for operation in reversed(operations):
        if operation.type == "~":
            raise ValueError("A formula has one ~, between the response and the terms.")
        if len(operation.args) == 1:
            if operation.type == "-" and terms:
                remove({}, terms)
        elif operation.type == "**":
            terms = _power(terms, operation.args[1])
        else:
            right = expand(operation.args[1], check_factor, depth + 1)
            terms = _combine(operation.type, terms, right)
    return terms


def add(terms: Terms, more: Iterable[Product]) -> Terms:
    """Add to ``terms``, in place, those that it lacks."""
    for term in more:
        terms.setdefault(frozenset(term), term)
        if len(terms) > MAX_TERMS:
            raise ValueError(
                f"The formula expands to more than {MAX_TERMS:,} terms, which is the "
                "limit. Write out the interactions that you need."
            )
        if len(term) > MAX_ORDER:
            raise ValueError(
                f"The formula has an interaction of more than {MAX_ORDER} factors, "
                "which is the limit. Write out the interactions that you need."
            )
    return terms


def remove(terms: Terms, unwanted: Terms) -> Terms:
    """Take ``unwanted`` out of ``terms``, in place."""
    if unwanted and not unwanted.keys() & terms.keys():
        name = term_name(next(iter(unwanted.values())))
        raise ValueError(
            f"The formula removes the term {name}, which it has not added. For "
            f"arithmetic, write I(... - {name})."
        )
    for key in unwanted:
        terms.pop(key, None)
    return terms


def _leaf(node: Any, check_factor: Callable[[str], None]) -> Terms:
    code = node.token.extra
    if node.type in ("ZERO", "ONE"):
        return {}
    # patsy takes the names `inf` and `nan` for numbers.
    if node.type == "NUMBER" and not code.isidentifier():
        raise ValueError(
            f"The number {code} is not a term. Put arithmetic inside I(), as in "
            f"I(x * {code})."
        )
    check_factor(code)
    return {frozenset([code]): (code,)}


def _combine(operator: str, left: Terms, right: Terms) -> Terms:
    if operator == "+":
        return add(left, right.values())
    if operator == "-":
        return remove(left, right)
    if not left or not right:
        raise ValueError(
            f"'{operator}' needs a term on each side, not 0 or 1. Put arithmetic "
            "inside I(), as in I(1 / x)."
        )
    if operator == ":":
        return _interact(left.values(), right)
    if operator == "/":
        outer = tuple(chain.from_iterable(left.values()))
        return add(left, _interact([outer], right).values())
    products = _interact(left.values(), right)
    return add(add(left, right.values()), products.values())


def _interact(left: Iterable[Product], right: Terms) -> Terms:
    pairs = (one + other for one in left for other in right.values())
    return add({}, (tuple(dict.fromkeys(pair)) for pair in pairs))


def _power(base: Terms, exponent: Any) -> Terms:
    text = "" if exponent.args else exponent.token.extra
    if not text.isdecimal() or int(text) < 1 or len(base) < 2:
        raise ValueError(
            "In a formula, (a + b + c)**2 means the interactions of several terms, up "
            "to a whole positive order. For a power of a column, write I(x**2)."
        )
    terms, highest = dict(base), base
    for _ in range(1, min(int(text), len(base))):
        highest = _interact(base.values(), highest)
        before = len(terms)
        if len(add(terms, highest.values())) == before:
            break
    return terms
