"""Compiling the Python code of one factor, with each name in it resolved.

The code is rewritten, so that a column can have any name, and so that four kinds of
call go through hooks of ``transforms.Run``: stateful transforms such as ``center(x)``,
summaries such as ``x.mean()``, bins such as ``pd.qcut(x, 4)``, and calls that need a
column's every row, such as ``x.shift()``.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from plsim._inputs.formulas.bitwise import bitwise_advice
from plsim._inputs.formulas.scope import BUILT_IN, library_name
from plsim._inputs.limits import MAX_FACTOR_LENGTH

_TEST_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILL_MISSING = {"fillna", "nan_to_num", "combine_first", "fmax", "fmin", "nansum"}
USE_ORDER = {
    *("shift", "diff", "pct_change", "roll", "rolling", "expanding", "ewm"),
    *("cumsum", "cumprod", "cummax", "cummin", "cumcount", "nancumsum", "accumulate"),
    *("ffill", "bfill", "interpolate", "gradient", "convolve", "ediff1d", "arange"),
    *("concatenate", "append", "insert", "pad"),
}
_SUMMARIES = {
    *("mean", "median", "std", "var", "min", "max", "sum", "ptp", "average"),
    *("nanmean", "nanmedian", "nanstd", "nanvar", "nanmin", "nanmax", "amin", "amax"),
    *("nansum", "sem", "norm"),
}
_LISTS = {"quantile", "percentile", "nanquantile", "nanpercentile", "mode"}
_IN_PARTS = {"groupby", "rolling", "expanding", "ewm"}
_TAKE_TEXT = {"C", "groupby", "isin", "to_numeric", "to_datetime", "Categorical"}
_TEXT_METHODS = {"str", "isin", "map", "apply", "replace", "astype", "eq", "ne"}
_COMPARISONS = {"lt", "le", "eq", "ne", "ge", "gt", "between"}
_USE_ROW_LABELS = {
    *("index", "loc", "at", "xs", "idxmin", "idxmax", "sort_index", "reindex"),
    *("interpolate", "resample", "unstack"),
}
_MULTIPLY = {
    *("power", "pow", "rpow", "square", "multiply", "mul", "rmul", "prod", "cumprod"),
    *("nanprod", "nancumprod", "product", "dot", "polyval", "vander", "einsum"),
}
_CALL_OTHERS = {"apply", "map", "pipe", "transform", "agg", "vectorize"}
_UNSUPPORTED = (ast.Lambda, ast.comprehension, ast.NamedExpr, ast.Await, ast.Yield)


class Names(Protocol):
    """The source of a factor's columns and of its other values."""

    def is_column(self, name: str, *, option: bool) -> bool:
        """Say whether ``name`` is per-row; ``option`` marks a keyword's value."""

    def value(self, name: str, *, called: bool) -> Any:
        """Return what any other name stands for, or raise."""

    def unknown(self, name: str) -> ValueError:
        """Return the error for a name that should have been a column."""


@dataclass
class Expression:
    """A compiled factor, and what its code was seen to do."""

    compiled: Any = None  # None for a bare column
    columns: dict[str, str] = field(default_factory=dict)  # name -> safe identifier
    values: dict[str, Any] = field(default_factory=dict)  # safe identifier -> value
    needed: set[str] = field(default_factory=set)  # a NaN in these drops the row
    as_text: set[str] = field(default_factory=set)  # digits in these are not numbers
    whole: bool = False  # must see every row, before any is dropped
    tests_missing: bool = False  # handles missing values itself, as isna() does
    by_label: bool = False  # may read the row labels, or align another Series by them
    compared: set[str] = field(default_factory=set)  # columns that keep their precision
    as_float: bool = False  # products of integers could overflow
    opaque: bool = False  # runs the user's own code, which could do anything


def compile_factor(code: str, names: Names) -> Expression:
    """Resolve the names in ``code`` and compile it."""
    if code.isidentifier():
        return _bare(code, names)
    if len(code) > MAX_FACTOR_LENGTH:
        raise ValueError(
            f"The term {code[:40]}... is longer than the limit of "
            f"{MAX_FACTOR_LENGTH:,} characters. Compute it as a column first."
        )
    try:
        tree = ast.parse(code, mode="eval")
        if (quoted := _quoted(tree.body)) is not None:
            return _bare(quoted, names)
        return _Rewriter(code, names).finish(tree)
    except SyntaxError:
        cure = bitwise_advice(code) or (
            "Join terms with +, and write a name with spaces or other signs as "
            'Q("name").'
        )
        raise ValueError(
            f"The term {code} is not a Python expression. {cure}"
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(
            f"The term {code[:40]}... is nested too deep. Compute it as a column first."
        ) from None


@lru_cache(maxsize=4096)
def is_bare(code: str) -> bool:
    """Say whether the code of a factor is only the name of a column."""
    return code.isidentifier() or _quoted(ast.parse(code, mode="eval").body) is not None


def _bare(name: str, names: Names) -> Expression:
    if not names.is_column(name, option=False):
        raise names.unknown(name)
    return Expression(columns={name: name}, needed={name})


def _quoted(node: ast.AST) -> str | None:
    """Return the name in ``Q("name")``."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
            return str(name)
    return None


def _plain_names(*nodes: ast.AST) -> set[str]:
    """Return the names among ``nodes``, whether bare or in ``Q()``."""
    names = (node.id if isinstance(node, ast.Name) else _quoted(node) for node in nodes)
    return {name for name in names if name is not None}


def _chain(node: ast.AST) -> set[str]:
    """Return the attributes in a chain like ``x.rolling(3).mean()``."""
    attributes = set()
    while isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
        if isinstance(node, ast.Attribute):
            attributes.add(node.attr)
        node = node.func if isinstance(node, ast.Call) else node.value
    return attributes


def _names_row_labels(node: ast.Call, name: str) -> bool:
    """Spot ``groupby(level=0)``, ``groupby("firm")`` and ``rolling("7D")``."""
    if name not in ("groupby", "rolling"):
        return False
    given = [*node.args, *(keyword.value for keyword in node.keywords)]
    parts = [part for value in given for part in getattr(value, "elts", [value])]
    return any(keyword.arg == "level" for keyword in node.keywords) or any(
        isinstance(part, ast.Constant) and isinstance(part.value, str) for part in parts
    )


def _down_columns(node: ast.Call) -> bool:
    return any(ast.unparse(keyword) == "axis=0" for keyword in node.keywords)


def _hook(name: str, *arguments: ast.expr, like: ast.Call | None = None) -> ast.Call:
    extra, keywords = (like.args, like.keywords) if like else ([], [])
    return ast.Call(ast.Name(name, ast.Load()), [*arguments, *extra], keywords)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, code: str, names: Names) -> None:
        self.code = code
        self.names = names
        self.result = Expression()
        self.others: list[str] = []  # names that were not columns
        self.in_whole = False
        self.in_option = False
        self.arithmetic = False
        self.names_levels = False

    def finish(self, tree: ast.Expression) -> Expression:
        if any(isinstance(node, _UNSUPPORTED) for node in ast.walk(tree)):
            raise ValueError(
                f"The term {self.code} has a lambda, a comprehension or an assignment. "
                "Define a function outside the formula, and call that."
            )
        tree = ast.fix_missing_locations(self.visit(tree))
        result = self.result
        if not result.columns:
            if self.others:
                raise self.names.unknown(self.others[0])
            raise ValueError(f"The term {self.code} uses no column of the data.")
        if result.tests_missing:
            result.needed.clear()
        result.as_float = self.arithmetic and not self.names_levels
        result.compiled = compile(tree, "<formula>", "eval")
        return result

    def column(self, name: str) -> ast.Name:
        columns = self.result.columns
        if not self.in_whole:
            self.result.needed.add(name)
        return ast.Name(columns.setdefault(name, f"_column{len(columns)}"), ast.Load())

    def bind(self, value: Any) -> ast.Name:
        identifier = f"_value{len(self.result.values)}"
        self.result.values[identifier] = value
        return ast.Name(identifier, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if self.names.is_column(node.id, option=self.in_option):
            return self.column(node.id)
        self.others.append(node.id)
        value = self.names.value(node.id, called=False)
        plain = np.isscalar(value) or isinstance(value, list | tuple | np.ndarray)
        self.result.by_label |= not (plain or value is BUILT_IN.get(node.id))
        return self.bind(value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        root = node.value
        if isinstance(root, ast.Name) and self.is_library(root.id, node.attr):
            node.value = self.bind(BUILT_IN[root.id])
            return node
        if node.attr in _TEXT_METHODS:
            self.result.as_text |= _plain_names(root)
        if node.attr in _COMPARISONS:
            self.result.compared |= _plain_names(root)
        self.result.by_label |= node.attr in _USE_ROW_LABELS
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.result.by_label |= isinstance(node.slice, ast.Constant)
        return self.generic_visit(node)

    def is_library(self, name: str, attribute: str) -> bool:
        """Tell ``np.log`` from ``np.shift``, where a column is named ``np``."""
        return name in ("np", "pd") and attribute in dir(BUILT_IN[name])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise ValueError(
                f"In the term {self.code}, ^ is not a power. For that, write I(x**2)."
            )
        self.arithmetic |= isinstance(node.op, ast.Mult | ast.Pow)
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        self.result.compared |= _plain_names(*sides)
        constants = [side.value for side in sides if isinstance(side, ast.Constant)]
        equality = isinstance(node.ops[0], ast.Eq | ast.NotEq)
        if isinstance(constants[0], str) if constants else equality:
            self.result.as_text |= _plain_names(*sides)
        return self.generic_visit(node)

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        if node.arg in ("levels", "knots", "bins", "labels", "contrast"):
            node.value = self.within("in_option", lambda: self.visit(node.value))
            return node
        return self.generic_visit(node)

    def within(self, flag: str, action: Callable[[], Any]) -> Any:
        before = getattr(self, flag)
        setattr(self, flag, True)
        result = action()
        setattr(self, flag, before)
        return result

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (quoted := self.quoted_name(node)) is not None:
            if not self.names.is_column(quoted, option=False):
                raise self.names.unknown(quoted)
            return self.column(quoted)
        place = ast.Constant(f"{node.col_offset}:{node.end_col_offset}")
        function, name, own = self.function(node.func)
        if own or name in _TAKE_TEXT:
            self.result.as_text |= _plain_names(*node.args)
        self.names_levels |= name in ("C", "astype")
        self.arithmetic |= name in _MULTIPLY
        self.result.opaque |= own or name in _CALL_OTHERS
        self.result.by_label |= own or _names_row_labels(node, name)
        if hasattr(function, "__patsy_stateful_transform__"):
            self.rewrite_parts(node, function)
            return _hook("_transform", place, node.func, like=node)
        attributes = _chain(node) | {name}
        self.result.tests_missing |= bool(attributes & _TEST_MISSING)
        whole = bool(attributes & (_TEST_MISSING | _FILL_MISSING | USE_ORDER))
        if whole:
            self.within("in_whole", lambda: self.rewrite_parts(node, function))
        else:
            self.rewrite_parts(node, function)
        if own and not self.in_option:
            # The user's function may be a lag, so it sees every row. It may also turn
            # NaN into a value, as x > 1 does, so its columns are still needed.
            whole = True
        elif name in ("cut", "qcut"):
            node = _hook("_bins", place, node.func, like=node)
        elif name in _SUMMARIES | _LISTS:
            several = name in _LISTS or _down_columns(node)
            several &= not attributes & _IN_PARTS
            node = _hook("_summary", place, node, ast.Constant(several))
        self.result.whole |= whole
        return _hook("_whole", node) if whole and not self.in_whole else node

    def quoted_name(self, node: ast.Call) -> str | None:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Name(variable)], []):
                return str(self.names.value(variable, called=False))
            case ast.Call(ast.Name("Q")) if _quoted(node) is None:
                raise ValueError(f'In {self.code}, Q takes one name: Q("my column").')
        return _quoted(node)

    def function(self, node: ast.expr) -> tuple[Any, str, bool]:
        """Return the function if known, its name, and whether it is the user's."""
        if isinstance(node, ast.Name):
            function = self.names.value(node.id, called=True)
            known = library_name(function)
            if function is BUILT_IN.get(node.id):
                return function, node.id, False
            if known or isinstance(function, np.ufunc):
                return function, function.__name__, False
            return function, "", True
        name = node.attr if isinstance(node, ast.Attribute) else ""
        root = node
        while isinstance(root, ast.Attribute):
            root = root.value
        if (
            not isinstance(root, ast.Name)
            or root.id in ("np", "pd")
            or self.names.is_column(root.id, option=False)
        ):
            return None, name, False
        owner = self.names.value(root.id, called=False)
        direct = isinstance(node, ast.Attribute) and node.value is root
        function = getattr(owner, name, None) if direct else None
        return function, name, library_name(owner) is None

    def rewrite_parts(self, node: ast.Call, function: Any) -> None:
        node.func = self.visit(node.func) if function is None else self.bind(function)
        for position, argument in enumerate(node.args):
            if function is BUILT_IN["C"] and position > 0:
                node.args[position] = self.contrast(argument)
            else:
                node.args[position] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]

    def contrast(self, node: ast.expr) -> Any:
        """Rewrite a later argument of ``C()``, where ``Sum`` is never a column."""
        if isinstance(node, ast.Name) and node.id in BUILT_IN:
            return self.bind(self.names.value(node.id, called=True))
        return self.within("in_option", lambda: self.visit(node))
