"""Splitting a formula into its response, its index terms and its linear terms."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from tokenize import TokenError
from typing import Any

from patsy import PatsyError
from patsy.parse_formula import parse_formula
from patsy.tokens import normalize_token_spacing, python_tokenize

from plsim._inputs.formulas.algebra import (
    Product,
    Terms,
    add,
    expand,
    remove,
    term_name,
)
from plsim._inputs.limits import MAX_FORMULA_LENGTH, MAX_NESTING
from plsim._options import check_keywords

_KEYWORDS = {
    "index": ["by", "standardize"],
    "linear": [],
    "absorb": [],
}  # of each wrapper
_EXAMPLE = "y ~ linear(z) + index(x1 + x2)"


@dataclass(frozen=True)
class Formula:
    """The parts of a formula, as the code of their factors."""

    response: tuple[str, ...]
    index: tuple[Product, ...]
    linear: tuple[Product, ...]
    by: str | None
    standardize: bool = False
    absorb: tuple[Product, ...] = ()

    @property
    def terms(self) -> tuple[Product, ...]:
        """The index terms, then the linear terms."""
        return self.index + self.linear

    def with_terms(self, names: Collection[str]) -> "Formula":
        """Return the formula that has only the named terms."""
        return replace(
            self,
            index=tuple(term for term in self.index if term_name(term) in names),
            linear=tuple(term for term in self.linear if term_name(term) in names),
        )

    def __str__(self) -> str:
        index = " + ".join(map(term_name, self.index))
        linear = " + ".join(map(term_name, self.linear))
        by = "" if self.by is None else f", by={self.by}"
        by += ", standardize=True" * self.standardize
        before = f"linear({linear}) + " if linear else ""
        absorb = " + ".join(map(term_name, self.absorb))
        after = f" + absorb({absorb})" if absorb else ""
        return f"{' + '.join(self.response)} ~ {before}index({index}{by}){after}"


def split_formula(formula: Any, *, bare_index: bool = False) -> Formula:
    """Parse a formula. Nothing in it is evaluated.

    With ``bare_index``, the terms of a formula that has no wrapper are the index.
    """
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as {_EXAMPLE!r}, not "
            f"{type(formula).__name__}."
        )
    if len(formula) > MAX_FORMULA_LENGTH:
        raise ValueError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}. Use shorter names, or pass arrays."
        )
    with _readable(formula):
        return _split(formula.replace("\r", " "), bare_index)


def split_first_stage(formula: Any) -> tuple[Product, tuple[Product, ...]]:
    """Return the endogenous term of a first stage, and its excluded instruments."""
    advice = (
        "A first stage is a formula of one endogenous variable and its excluded "
        "instruments, such as 'educ ~ distance'."
    )
    if not isinstance(formula, str) or len(formula) > MAX_FORMULA_LENGTH:
        raise TypeError(f"{advice} Give first_stage one, or a list of them.")
    with _readable(formula):
        _check_nesting(formula)
        sides = [expand(side, _check_factor) for side in parse_formula(formula).args]
    if len(sides) != 2 or len(sides[0]) != 1:
        raise ValueError(f"{advice} For several variables, give a list of formulas.")
    return next(iter(sides[0].values())), tuple(sides[1].values())


@contextmanager
def _readable(formula: str) -> Iterator[None]:
    """Put patsy's errors in plain words."""
    try:
        yield
    except PatsyError as error:
        # Printing the error would repeat the formula, with a mark under the fault.
        detail = error if len(formula) < 200 else error.message
        raise ValueError(f"The formula cannot be read: {detail}") from None
    except (AssertionError, IndexError, SyntaxError, SystemError, TokenError):
        # patsy lets these through when Python's tokenizer stops early.
        raise ValueError(
            "The formula cannot be read: check its quotes and brackets, and write a "
            'name with unusual characters as Q("name").'
        ) from None


@lru_cache(maxsize=64)
def _split(formula: str, bare_index: bool) -> Formula:
    _check_nesting(formula)
    tree = parse_formula(formula)
    if len(tree.args) != 2:
        raise ValueError(f"The formula needs a response and a ~, as in {_EXAMPLE}.")
    response = _response(tree.args[0])
    index: Terms | None = None
    linear: Terms = {}
    absorb: Terms = {}
    options: dict[str, str] = {}
    for sign, node in _summands(tree.args[1]):
        wrapper, arguments = _wrapper(node) if sign == "+" else (None, [])
        bare_index &= wrapper is None
        if wrapper == "index":
            if index is not None:
                raise ValueError(
                    "The formula has two index() terms. Put their columns in one "
                    "index(x1 + x2); PLMIM finds several indices within it."
                )
            index, options = _contents(wrapper, arguments)
        elif wrapper == "linear":
            add(linear, _contents(wrapper, arguments)[0].values())
        elif wrapper == "absorb":
            add(absorb, _contents(wrapper, arguments)[0].values())
        elif sign == "+":
            add(linear, expand(node, _check_factor).values())
        else:
            unwanted = expand(node, _check_factor)
            for key in unwanted.keys() & (index or {}).keys():
                raise ValueError(
                    f"{term_name(unwanted[key])} cannot be removed from outside "
                    "index(). Leave it out, or subtract it inside the brackets."
                )
            remove(linear, unwanted)
    if bare_index and linear:
        index, linear = linear, {}
    if index is None:
        raise ValueError(
            "The formula has no index(). Wrap the terms of the unknown curve in it, "
            f"as in {_EXAMPLE}."
        )
    _check_overlap(response, index, linear)
    terms = tuple(index.values()), tuple(linear.values())
    return Formula(
        response,
        *terms,
        options.get("by"),
        options.get("standardize") == "True",
        tuple(absorb.values()),
    )


def _check_nesting(formula: str) -> None:
    depth = 0
    for _, token, _ in python_tokenize(formula):
        depth += _opens(token)
        if depth > MAX_NESTING:
            raise ValueError(
                f"The formula has brackets nested more than {MAX_NESTING} deep, which "
                "is the limit. Compute the term as a column first."
            )


def _opens(token: str) -> int:
    return (token in ("(", "[", "{")) - (token in (")", "]", "}"))


def _summands(tree: Any) -> Iterator[tuple[str, Any]]:
    """Yield the sign and the tree of each part of a sum, from left to right."""
    waiting = [("+", tree)]
    while waiting:
        sign, node = waiting.pop()
        if sign == "+" and node.type in ("+", "-"):
            waiting.append((node.type, node.args[-1]))
            waiting.extend(("+", left) for left in node.args[:-1])
        else:
            yield sign, node


def _response(tree: Any) -> tuple[str, ...]:
    codes = []
    for sign, node in _summands(tree):
        terms = expand(node, _check_factor)
        if sign == "-" or node.args or not terms:
            raise ValueError(
                "The response must be one column or expression. Put arithmetic inside "
                "I(), as in I(y1 - y2) ~ ..."
            )
        codes.append(node.token.extra)
    return tuple(codes)


def _wrapper(node: Any) -> tuple[str | None, list[str]]:
    """Return the name and the arguments if ``node`` is a call of a wrapper."""
    code = node.token.extra if node.type == "PYTHON_EXPR" else ""
    name, bracket, _ = code.partition("(")
    if name not in _KEYWORDS or not bracket:
        return None, []
    cuts, depth = [len(name)], 0
    for _, token, origin in python_tokenize(code):
        depth += _opens(token)
        if (token, depth) in ((",", 1), (")", 0)):
            cuts.append(origin.start)
            if depth == 0:
                break
    if cuts[-1] != len(code) - 1:
        return None, []
    arguments = (code[start + 1 : end].strip() for start, end in pairwise(cuts))
    return name, [argument for argument in arguments if argument]


def _contents(wrapper: str, arguments: list[str]) -> tuple[Terms, dict[str, str]]:
    """Return the terms in a wrapper, and the code given for each keyword."""
    sums, options = [], {}
    for argument in arguments:
        keyword, equals, value = (part.strip() for part in argument.partition("="))
        if not (equals and keyword.isidentifier()) or value.startswith("="):
            sums.append(argument)
            continue
        check_keywords(f"{wrapper}()", [keyword], _KEYWORDS[wrapper])
        if keyword == "standardize" and (
            keyword in options or value not in ("True", "False")
        ):
            raise ValueError(
                "Give standardize= once, as True or False: index(x1 + x2, "
                "standardize=True)."
            )
        if keyword in options or not value:
            raise ValueError("Give by= once, with a column: index(x1 + x2, by=g).")
        _check_factor(value)
        options[keyword] = normalize_token_spacing(value)
    if len(sums) > 1:
        raise ValueError(
            f"Join the terms of {wrapper}() with +, not with commas: "
            f"{wrapper}({' + '.join(sums)})."
        )
    terms: Terms = {}
    if sums:
        tree = parse_formula(sums[0])
        terms = expand(tree.args[0] if tree.token is None else tree, _check_factor)
    if not terms and wrapper == "index":
        raise ValueError(f"index() is empty. Give it terms, as in {_EXAMPLE}.")
    if not terms and wrapper == "absorb":
        raise ValueError(
            "absorb() is empty. Name the groups, as in absorb(firm + year)."
        )
    return terms, options


def _check_factor(code: str) -> None:
    """Refuse a misplaced wrapper, and a comma or keyword outside any brackets."""
    if code.isidentifier():
        return
    tokens = ["", *(token for _, token, _ in python_tokenize(code))]
    for token, depth in zip(tokens, accumulate(map(_opens, tokens)), strict=True):
        if token in (",", "=") and depth == 0:
            raise ValueError(
                f"'{token}' is out of place in {code}. Join terms with +, and give by= "
                "inside the brackets: y ~ z1 + z2 + index(x1 + x2, by=g)."
            )
        if token == "|" and depth == 0 and set(_KEYWORDS) & set(tokens):
            raise ValueError(
                "Fixed effects are not written after a |. Add them as a term: "
                "y ~ z + index(x1 + x2) + absorb(firm + year)."
            )
    for before, name, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if name in _KEYWORDS and after == "(" and before != ".":
            raise ValueError(
                f"{name}() must stand alone, added to the right of the ~. It cannot be "
                "transformed, multiplied, nested or subtracted: do that to the terms "
                f"inside it, as in {name}(np.log(x1) + x1:x2)."
                + (" For a curve in each group, use by=g." if name == "index" else "")
            )


def _check_overlap(response: tuple[str, ...], index: Terms, linear: Terms) -> None:
    for key, term in index.items():
        if key in linear:
            raise ValueError(
                f"{term_name(term)} is both in the index and a linear term, and its "
                "two coefficients cannot be told apart. Keep it in one part."
            )
    terms = add(dict(index), linear.values())
    for code in response:
        if frozenset([code]) in terms:
            raise ValueError(
                f"{code} is both the response and a term. Remove it from the right of "
                "the ~."
            )
