"""The options ``shape=`` and ``signs=`` of a curve."""

from collections.abc import Mapping, Sequence
from typing import Any

from plsim._options import check_choice, suggestion

_OPPOSITES = ("increasing", "decreasing"), ("convex", "concave")
_SIGNS = {"+": 1, "-": -1}

Signs = str | tuple[tuple[str, str], ...]


def read_shape(value: Any) -> tuple[str, ...]:
    """Return one shape or two, which must go together."""
    given = value if isinstance(value, tuple | list) else [value]
    choices = [shape for pair in _OPPOSITES for shape in pair]
    shape = tuple(dict.fromkeys(check_choice("shape", x, choices) for x in given))
    for one, other in _OPPOSITES:
        if one in shape and other in shape:
            raise ValueError(
                f"The shapes {one!r} and {other!r} contradict each other. Keep one. "
                "For a straight line, write df=1."
            )
    return shape


def read_signs(value: Any) -> Signs:
    """Return one sign for all columns, or pairs of a name and its sign."""
    if not isinstance(value, dict):
        return check_choice("signs", value, _SIGNS)
    return tuple(
        (str(name), check_choice(f"signs[{name!r}]", sign, _SIGNS))
        for name, sign in value.items()
    )


def signs_by_column(
    signs: Signs, named: Mapping[str, Sequence[int]], columns: Sequence[int]
) -> tuple[int, ...]:
    """Return one, minus one or zero for each of an index's ``columns``.

    ``named`` gives the columns of each name that may be used: a term's, or a column's.
    """
    if not signs:
        return ()
    found: dict[int, int] = {}
    spelled = {"".join(name.split()): own for name, own in named.items()}
    for name, sign in [(x, signs) for x in named] if isinstance(signs, str) else signs:
        if (own := spelled.get("".join(name.split()))) is None:
            raise ValueError(
                f"signs= names {name!r}, which is no column of that index."
                f"{suggestion(name, list(named))} Choose from {', '.join(named)}."
            )
        found |= dict.fromkeys(own, _SIGNS[sign])
    return tuple(found.get(j, 0) for j in columns)
