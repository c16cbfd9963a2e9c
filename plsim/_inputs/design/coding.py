"""How terms become columns: patsy chooses the contrasts, and we multiply them out."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
import patsy

from plsim._inputs.formulas.algebra import Product, add, term_name
from plsim._inputs.formulas.formula import Formula
from plsim._inputs.limits import check_size
from plsim._threads import map_blocks, threads
from plsim._typing import Array

# A block multiplies its factors together. A categorical brings its contrast matrix,
# with a row for each level, and a numeric factor its number of columns.
Block = tuple[tuple[str, Array | int], ...]


@dataclass(frozen=True)
class Shape:
    """What the coding needs to know of a factor."""

    width: int = 1
    levels: Sequence[Any] | None = None
    contrast: Any = None


@dataclass(frozen=True)
class Coding:
    """The columns of one term, as blocks side by side."""

    blocks: tuple[Block, ...]

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(math.prod(_widths(block)) for block in self.blocks)

    @property
    def reference_coded(self) -> bool:
        """Whether this is one categorical, with a dummy for each level but one."""
        if len(self.blocks) != 1 or len(self.blocks[0]) != 1:
            return False
        matrix = self.blocks[0][0][1]
        if isinstance(matrix, int):
            return False
        others = matrix[matrix.any(axis=1)]
        return len(others) == len(matrix) - 1 and np.array_equal(
            others, np.eye(len(others))
        )


def choose_codings(
    formula: Formula,
    shapes: Mapping[str, Shape],
    n_rows: int,
    margins: Sequence[Product] = (),
) -> tuple[list[Coding], list[str]]:
    """Return the coding of each term, and the names of all columns.

    The curve absorbs the intercept, and a curve for each group absorbs the main effect
    of the factor ``by``. Fixed effects absorb some ``margins`` of interactions. The
    terms are coded as if all those were present.
    """
    terms = formula.terms
    absorbed = add({}, [*((code,) for code in _absorbed(formula, shapes)), *margins])
    _check_least_size(terms, shapes, n_rows)
    if any(shape.levels is not None for shape in shapes.values()):
        coded = _ask_patsy(terms, shapes, absorbed.values())
    else:
        coded = [_numeric(term, shapes) for term in terms]
    names = [name for _, term_names in coded for name in term_names]
    check_size(n_rows, len(names), "The design")
    for term, (_, term_names) in zip(terms, coded, strict=True):
        if not term_names:
            raise ValueError(f"The term {term_name(term)} has no columns. Remove it.")
    check_unique(names)
    return [coding for coding, _ in coded], names


def check_unique(names: Sequence[str]) -> None:
    """Refuse two columns of one name, whose coefficients could not be told apart."""
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(
                f"Two columns of the design are named {name!r}. Keep each column in "
                "one part only, and give different columns different names."
            )
        seen.add(name)


def assemble(
    codings: Sequence[Coding], n_rows: int, values: Callable[[str], np.ndarray]
) -> Array:
    """Return the design matrix; ``values`` gives a factor's numbers or level codes."""
    width = sum(coding.width for coding in codings)
    exog = np.empty((n_rows, width), order="F")
    start = 0
    with threads():
        for block in (block for coding in codings for block in coding.blocks):
            factors = [values(code) for code, _ in block]
            own = exog[:, start : (start := start + math.prod(_widths(block)))]
            map_blocks(partial(_fill, own, block, factors), n_rows)
    return exog


def _fill(columns: Array, block: Block, factors: list[np.ndarray], rows: slice) -> None:
    parts = [
        (values[rows], how) for values, (_, how) in zip(factors, block, strict=True)
    ]
    for column, picks in zip(
        columns[rows].T, _combinations(_widths(block)), strict=True
    ):
        first, *others = (
            _part(*part, pick) for part, pick in zip(parts, picks, strict=True)
        )
        column[:] = first
        if others:
            _multiply(column, others, block)


def nonzero_columns(
    coding: Coding, values: Callable[[str, Array | int], np.ndarray]
) -> Iterator[tuple[int, Any]]:
    """Yield a term's columns with their places, but for those known to be zero.

    ``values`` gives a factor's numbers or level codes, and may give one row for all.
    Then most of its dummies are zero, and a column may be a single number.
    """
    start = 0
    for block in coding.blocks:
        parts = [(values(code, how), how) for code, how in block]
        widths = _widths(block)
        candidates: list[Any] = [
            range(how)
            if isinstance(how, int)
            else np.flatnonzero(how[np.unique(own)].any(axis=0))
            for own, how in parts
        ]
        for picks in product(*candidates):
            factors = (_part(*part, k) for part, k in zip(parts, picks, strict=True))
            column = reduce(np.multiply, factors, np.ones(1))
            place = start + int(np.ravel_multi_index(picks, widths, order="F"))
            yield place, column if len(column) > 1 else float(column[0])
        start += math.prod(widths)


def _multiply(column: Array, others: list[np.ndarray], block: Block) -> None:
    try:
        with np.errstate(over="raise"):
            for other in others:
                column *= other
    except FloatingPointError:
        name = term_name(tuple(code for code, _ in block))
        raise ValueError(f"The term {name} overflows. Rescale its columns.") from None


def _part(values: np.ndarray, how: Array | int, pick: int) -> np.ndarray:
    if isinstance(how, int):
        return values if values.ndim == 1 else values[:, pick]
    return how[:, pick][values]


def _widths(block: Block) -> list[int]:
    return [how if isinstance(how, int) else how.shape[1] for _, how in block]


def _combinations(widths: Sequence[int]) -> list[tuple[int, ...]]:
    """List one column of each factor in patsy's order, the first factor fastest."""
    return [picks[::-1] for picks in product(*map(range, reversed(widths)))]


def _absorbed(formula: Formula, shapes: Mapping[str, Shape]) -> list[str]:
    """Return the categoricals among the terms' factors that are also a plain ``by``."""
    found = []
    for curve, (code, shape) in product(formula.curves, shapes.items()):
        by = curve.by
        if curve.modifier or (code not in (by, f"C({by})") and by != f"C({code})"):
            continue
        if (code,) in formula.index + formula.linear * curve.is_index:
            raise ValueError(
                f"{code} cannot be a term as well as by={by}: each group has its own "
                "curve, which absorbs it. Remove the term."
            )
        if shape.levels is not None and (code,) not in formula.terms:
            found.append(code)
    return list(dict.fromkeys(found))


def _check_least_size(
    terms: Sequence[Product], shapes: Mapping[str, Shape], n_rows: int
) -> None:
    total = 0
    for term in terms:
        sizes = [(shapes[code].width, shapes[code].levels) for code in term]
        # However it is coded, a term spans all its cells together with earlier terms.
        cells = math.prod(len(levels) if levels else width for width, levels in sizes)
        check_size(n_rows, cells - 1, f"The term {term_name(term)}")
        total += math.prod(len(levels) - 1 if levels else w for w, levels in sizes)
    check_size(n_rows, total, "The design")


def _numeric(term: Product, shapes: Mapping[str, Shape]) -> tuple[Coding, list[str]]:
    widths = [shapes[code].width for code in term]
    names = [
        ":".join(
            code if width == 1 else f"{code}[{pick}]"
            for code, width, pick in zip(term, widths, picks, strict=True)
        )
        for picks in _combinations(widths)
    ]
    return Coding((tuple(zip(term, widths, strict=True)),)), names


class _StandIn:
    """A patsy factor with the shape of a real one, and no rows."""

    origin = None

    def __init__(self, code: str, shape: Shape) -> None:
        self.code = code
        self.shape = shape

    def __repr__(self) -> str:
        return self.code

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.shape.levels is None:
            return np.empty((0, self.shape.width))
        return patsy.builtins.C([], self.shape.contrast, self.shape.levels)


def _ask_patsy(
    terms: Sequence[Product], shapes: Mapping[str, Shape], absorbed: Iterable[Product]
) -> list[tuple[Coding, list[str]]]:
    factors = {code: _StandIn(code, shape) for code, shape in shapes.items()}
    given, wanted = (
        [patsy.Term([factors[code] for code in term]) for term in part]
        for part in ([(), *absorbed], terms)
    )
    given = [term for term in given if term not in wanted]
    try:
        (info,) = patsy.design_matrix_builders(
            [given + wanted], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
    except Exception as error:
        custom = [code for code, shape in shapes.items() if shape.contrast is not None]
        raise ValueError(
            f"{', '.join(custom) or 'The categoricals'} cannot be coded: "
            f"{getattr(error, 'message', error)}. A contrast must fit the levels that "
            "occur in the rows in use."
        ) from error
    names = info.column_names
    return [
        (
            Coding(tuple(_block(subterm) for subterm in info.term_codings[term])),
            names[info.term_slices[term]],
        )
        for term in wanted
    ]


def _block(subterm: Any) -> Block:
    parts: list[tuple[str, Array | int]] = []
    for factor in subterm.factors:
        if factor.shape.levels is None:
            parts.append((factor.code, factor.shape.width))
            continue
        matrix = np.array(subterm.contrast_matrices[factor].matrix, dtype=np.float64)
        if not np.isfinite(matrix).all():
            raise ValueError(f"The contrast matrix of {factor.code} must be finite.")
        parts.append((factor.code, matrix))
    return tuple(parts)
