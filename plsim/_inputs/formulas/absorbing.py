"""fixest's notation inside ``absorb()``: ``state^year`` and ``firm[t]``."""

import ast
from collections.abc import Callable
from dataclasses import replace

from plsim._inputs.formulas.algebra import term_name
from plsim._inputs.formulas.formula import Formula, WrittenEffects


def with_crossings_and_slopes(
    formula: Formula, is_column: Callable[[str], bool]
) -> Formula:
    """Return the formula with a set of levels for each term, and then any slopes.

    Brackets after anything but a column keep Python's meaning, as in ``zip.str[:2]``.
    """
    levels: dict[frozenset[str], WrittenEffects] = {}
    slopes: list[tuple[frozenset[str], str]] = []
    for written in formula.absorb:
        parts = [_Crossing(code, is_column) for code in written.groups]
        groups = tuple(dict.fromkeys(code for part in parts for code in part.groups))
        if not any(part.slopes_only for part in parts):
            name = term_name(tuple("^".join(part.groups) for part in parts))
            levels.setdefault(frozenset(groups), WrittenEffects(name, groups))
        slopes += [(frozenset(groups), code) for part in parts for code in part.slopes]
    sets = list(levels.values())
    for key, code in dict.fromkeys(slopes):
        if key not in levels:
            name = "^".join(sorted(key))
            raise ValueError(
                f"absorb() takes no slopes without their levels, as in {name}[[{code}]]"
                f". Write {name}[{code}] for both, or the term C({name}):{code}."
            )
        name = levels[key].name
        sets.append(WrittenEffects(f"{name}[{code}]", levels[key].groups, code))
    return replace(formula, absorb=tuple(sets)).checked()


class _Crossing:
    """The code of the ``groups`` and of the ``slopes`` in one of patsy's factors."""

    def __init__(self, code: str, is_column: Callable[[str], bool]) -> None:
        self._code, self._is_column = code, is_column
        self.slopes: list[str] = []
        self.slopes_only = False
        try:
            self.groups = self._read(ast.parse(code, mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):  # compiling it says which
            self.groups = [code]

    def _read(self, node: ast.expr) -> list[str]:
        match node:
            case ast.BinOp(_, ast.BitXor(), ast.Constant()):
                pass  # meant as a power
            case ast.BinOp(left, ast.BitXor(), right):
                return self._read(left) + self._read(right)
            case ast.Subscript(groups, inside) if self._names_groups(groups):
                if not isinstance(inside, ast.Constant | ast.Slice):
                    self._read_slopes(inside)
                    return self._read(groups)
        return [self._source(node)]

    def _names_groups(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(name):
                return self._is_column(name)
            case ast.Call(ast.Name("C" | "Q")):
                return True
        return False

    def _read_slopes(self, inside: ast.expr) -> None:
        self.slopes_only = isinstance(inside, ast.List)
        for node in getattr(inside, "elts", [inside]):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
                raise ValueError(
                    f"Join the slopes of {self._code} with commas, as in firm[t, x]. "
                    "For one slope in a sum, put that inside I()."
                )
            self.slopes.append(self._source(node))

    def _source(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._code, node) or self._code
