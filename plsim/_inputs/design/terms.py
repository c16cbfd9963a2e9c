"""The terms of a design, and the columns that belong to each."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """A term as written, and its positions in the design matrix.

    ``categorical`` marks the main effect of one categorical or boolean, whose columns
    are 0/1 dummies against a reference level.
    """

    name: str
    columns: tuple[int, ...]
    categorical: bool


def number_terms(terms: Iterable[tuple[str, int, bool]]) -> tuple[Term, ...]:
    """Lay out side by side the terms given as (name, width, categorical)."""
    numbered, start = [], 0
    for name, width, categorical in terms:
        numbered.append(Term(name, tuple(range(start, start + width)), categorical))
        start += width
    return tuple(numbered)
