"""Splitting a formula into its response, its curves and its linear terms."""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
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
from plsim._inputs.formulas.constraints import read_shape, read_signs
from plsim._inputs.formulas.formula import Formula, WrittenCurve, WrittenEffects
from plsim._inputs.limits import MAX_DF, MAX_FORMULA_LENGTH, MAX_NESTING
from plsim._options import check_keywords

_KEYWORDS = {  # of each wrapper
    "index": ["by", "standardize", "df", "name", "shape", "signs"],
    "smooth": ["by", "df", "name", "shape"],
    "linear": [],
    "absorb": [],
}
_OPTIONS = {
    "by": ("with a column", "g"),
    "standardize": ("as True or False", "True"),
    "df": (f"as a number from 1 to {MAX_DF}", "4"),
    "name": ("as text in quotes", "'diet'"),
    "shape": ("as text in quotes, or a tuple of two", "'increasing'"),
    "signs": ("as '+' or '-', or a dict of those by column", "'+'"),
}
_EXAMPLE = "y ~ linear(z) + index(x1 + x2)"


def split_formula(
    formula: Any, *, bare_index: bool = False, own_smooth: bool = False
) -> Formula:
    """Parse a formula. Nothing in it is evaluated.

    With ``bare_index``, the terms of a formula that has no wrapper are the index.
    With ``own_smooth``, that name is a function of the user's.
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
        return _split(formula.replace("\r", " "), bare_index, own_smooth)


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
        check = _Wrappers(own_smooth=True).check_factor
        sides = [expand(side, check) for side in parse_formula(formula).args]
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
def _split(formula: str, bare_index: bool, own_smooth: bool) -> Formula:
    _check_nesting(formula)
    tree, wrappers = parse_formula(formula), _Wrappers(own_smooth)
    if len(tree.args) != 2:
        raise ValueError(f"The formula needs a response and a ~, as in {_EXAMPLE}.")
    response = _response(tree.args[0], wrappers.check_factor)
    terms: Terms = {}  # a curve is one of their factors, until all are known
    absorb: Terms = {}
    for sign, node in _summands(tree.args[1]):
        wrapper, arguments = wrappers.call(
            node.token.extra if node.type == "PYTHON_EXPR" else ""
        )
        bare_index &= wrapper is None
        if sign == "+" and wrapper in ("linear", "absorb"):
            add(
                terms if wrapper == "linear" else absorb,
                wrappers.contents(wrapper, arguments)[0].values(),
            )
        elif sign == "+":
            add(terms, expand(node, wrappers.read_factor).values())
        else:
            unwanted = expand(node, wrappers.read_factor)
            inside = (x for c in wrappers.curves.values() for x in c.terms * c.is_index)
            for key in unwanted.keys() & add({}, inside).keys() - terms.keys():
                raise ValueError(
                    f"{term_name(unwanted[key])} cannot be removed from outside "
                    "index(). Leave it out, or subtract it inside the brackets."
                )
            remove(terms, unwanted)
    curves, linear = [], []
    for term in terms.values():
        own = [wrappers.curves[code] for code in term if code in wrappers.curves]
        if len(own) > 1:
            raise ValueError(
                f"{own[0]} and {own[1]} cannot be multiplied. Add them, or put their "
                "columns in one index()."
            )
        rest = tuple(code for code in term if code not in wrappers.curves)
        curves += [replace(curve, modifier=rest) for curve in own]
        linear += [rest] * (not own)
    if bare_index and linear and not curves:
        curves, linear = [WrittenCurve(tuple(linear))], []
    if not curves:
        raise ValueError(
            "The formula has no index() and no smooth(). Wrap the terms of an unknown "
            f"curve in one of them, as in {_EXAMPLE}."
        )
    sets = tuple(WrittenEffects(term_name(term), term) for term in absorb.values())
    return Formula(response, tuple(curves), tuple(linear), sets).checked()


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


def _response(tree: Any, check_factor: Callable[[str], None]) -> tuple[str, ...]:
    codes = []
    for sign, node in _summands(tree):
        terms = expand(node, check_factor)
        if sign == "-" or node.args or not terms:
            raise ValueError(
                "The response must be one column or expression. Put arithmetic inside "
                "I(), as in I(y1 - y2) ~ ..."
            )
        codes.append(node.token.extra)
    return tuple(codes)


class _Wrappers:
    """Reads the calls of ``index()`` and its like, and keeps the ``curves`` by code."""

    def __init__(self, own_smooth: bool) -> None:
        self.names = _KEYWORDS.keys() - (["smooth"] if own_smooth else [])
        self.curves: dict[str, WrittenCurve] = {}

    def call(self, code: str) -> tuple[str | None, list[str]]:
        """Return the name and the arguments if ``code`` is a call of a wrapper."""
        name, bracket, _ = code.partition("(")
        if name not in self.names or not bracket:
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

    def read_factor(self, code: str) -> None:
        """Check a factor outside all wrappers, where it may be a curve."""
        wrapper, arguments = self.call(code)
        if wrapper not in ("index", "smooth"):
            return self.check_factor(code)
        terms, options = self.contents(wrapper, arguments)
        if wrapper == "smooth" and len(terms) != 1:
            raise ValueError(
                f"smooth() takes one column, unlike {code}. Write smooth(a) + "
                "smooth(b) for a curve in each, or index(a + b) for one curve in both."
            )
        self.curves[code] = WrittenCurve(
            tuple(terms.values()), wrapper == "index", **options
        )

    def contents(
        self, wrapper: str, arguments: list[str]
    ) -> tuple[Terms, dict[str, Any]]:
        """Return the terms in a wrapper, and the value of each keyword."""
        sums, options = [], {}
        for argument in arguments:
            keyword, equals, value = (part.strip() for part in argument.partition("="))
            if not (equals and keyword.isidentifier()) or value.startswith("="):
                sums.append(argument)
                continue
            check_keywords(f"{wrapper}()", [keyword], _KEYWORDS[wrapper])
            options[keyword] = self._option(
                wrapper, keyword, "" if keyword in options else value
            )
        if len(sums) > 1 and wrapper == "smooth":
            raise ValueError(
                "smooth() takes one column, and its options by name: smooth(x, df=4). "
                "For one curve in several columns, write index(a + b)."
            )
        if len(sums) > 1:
            raise ValueError(
                f"Join the terms of {wrapper}() with +, not with commas: "
                f"{wrapper}({' + '.join(sums)})."
            )
        terms: Terms = {}
        if sums:
            tree = parse_formula(sums[0])
            terms = expand(
                tree.args[0] if tree.token is None else tree, self.check_factor
            )
        if not terms and wrapper == "index":
            raise ValueError(f"index() is empty. Give it terms, as in {_EXAMPLE}.")
        if not terms and wrapper == "absorb":
            raise ValueError(
                "absorb() is empty. Name the groups, as in absorb(firm + year)."
            )
        return terms, options

    def _option(self, wrapper: str, keyword: str, code: str) -> Any:
        if code == "None" and keyword != "standardize":
            return {"shape": (), "signs": ""}.get(keyword)
        if keyword == "by" and code:
            self.check_factor(code)
            return normalize_token_spacing(code)
        value: Any = None
        with suppress(ValueError, SyntaxError, TypeError):
            value = ast.literal_eval(code)
        if keyword == "df" and type(value) in (int, float) and 1 <= value <= MAX_DF:
            return float(value)
        if (
            type(value) is {"standardize": bool, "name": str}.get(keyword)
            and value != ""
        ):
            return value
        if keyword in ("shape", "signs") and value:
            return read_shape(value) if keyword == "shape" else read_signs(value)
        kind, example = _OPTIONS[keyword]
        raise ValueError(
            f"Give {keyword}= once, {kind}: {wrapper}(..., {keyword}={example})."
        )

    def check_factor(self, code: str) -> None:
        """Refuse a misplaced wrapper, and a comma or keyword outside any brackets."""
        if code.isidentifier():
            return
        tokens = ["", *(token for _, token, _ in python_tokenize(code))]
        for token, depth in zip(tokens, accumulate(map(_opens, tokens)), strict=True):
            if token in (",", "=") and depth == 0:
                raise ValueError(
                    f"'{token}' is out of place in {code}. Join terms with +, and give "
                    "by= inside the brackets: y ~ z1 + z2 + index(x1 + x2, by=g)."
                )
            if token == "|" and depth == 0 and self.names & set(tokens):
                raise ValueError(
                    "Fixed effects are not written after a |. Add them as a term: "
                    "y ~ z + index(x1 + x2) + absorb(firm + year)."
                )
        for before, name, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if name in self.names and after == "(" and before != ".":
                raise ValueError(
                    f"{name}() must stand alone, added to the right of the ~. It "
                    "cannot be transformed or nested: do that to the terms inside it, "
                    f"as in {name}(np.log(x1))."
                )
