"""The parts of a formula, and the rules that they must keep together."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from plsim._inputs.formulas.algebra import Product, add, term_name


@dataclass(frozen=True)
class WrittenCurve:
    """An ``index()`` or a ``smooth()``, times the ``modifier`` if that has factors."""

    terms: tuple[Product, ...]
    is_index: bool = True
    modifier: Product = ()
    by: str | None = None
    standardize: bool = False
    df: float | None = None
    name: str | None = None
    shape: tuple[str, ...] = ()
    signs: str | tuple[tuple[str, str], ...] = ""  # of all columns, or by name

    @property
    def prefix(self) -> str:
        """What the modifier puts before the curve's label and its coefficients."""
        return "".join(f"{code}:" for code in self.modifier)

    @property
    def label(self) -> str:
        """The curve's name, or else its spelling."""
        return self.prefix + self.name if self.name else str(self)

    def __str__(self) -> str:
        parts = [" + ".join(map(term_name, self.terms))]
        parts += [f"by={self.by}"] * (self.by is not None)
        parts += ["standardize=True"] * self.standardize
        parts += [] if self.df is None else [f"df={self.df:g}"]
        if shape := self.shape:
            parts.append(f"shape={shape if shape[1:] else shape[0]!r}")
        if signs := self.signs:
            parts.append(f"signs={signs if isinstance(signs, str) else dict(signs)!r}")
        parts += [f"name={self.name!r}"] * (self.name is not None)
        return (
            f"{self.prefix}{'index' if self.is_index else 'smooth'}({', '.join(parts)})"
        )


@dataclass(frozen=True)
class WrittenEffects:
    """A set of fixed effects: a level, or else a ``slope``, for each of some groups."""

    name: str
    groups: Product
    slope: str | None = None


@dataclass(frozen=True)
class Formula:
    """The parts of a formula, as the code of their factors."""

    response: tuple[str, ...]
    curves: tuple[WrittenCurve, ...]
    linear: tuple[Product, ...]
    absorb: tuple[WrittenEffects, ...] = ()

    @cached_property
    def index(self) -> tuple[Product, ...]:
        """The terms of the indices that have no modifier."""
        plain = (c for c in self.curves if c.is_index and not c.modifier)
        return tuple(term for curve in plain for term in curve.terms)

    @cached_property
    def terms(self) -> tuple[Product, ...]:
        """Those, then the linear terms, and then any others that the curves use."""
        others = (x for c in self.curves for x in (*c.terms, c.modifier) if x)
        return tuple(add({}, (*self.index, *self.linear, *others)).values())

    @property
    def by(self) -> tuple[str, ...]:
        """The factors that give groups their own curves."""
        return tuple(dict.fromkeys(c.by for c in self.curves if c.by is not None))

    @property
    def absorbed_groups(self) -> tuple[str, ...]:
        """The factors whose levels have fixed effects."""
        return tuple(dict.fromkeys(code for x in self.absorb for code in x.groups))

    @property
    def absorbed_slopes(self) -> tuple[str, ...]:
        """The factors in which those levels have slopes."""
        return tuple(dict.fromkeys(x.slope for x in self.absorb if x.slope))

    def with_terms(self, names: Collection[str]) -> "Formula":
        """Return the formula that has only the named terms."""

        def kept(terms: tuple[Product, ...]) -> tuple[Product, ...]:
            return tuple(term for term in terms if term_name(term) in names)

        curves = tuple(replace(curve, terms=kept(curve.terms)) for curve in self.curves)
        return replace(self, curves=curves, linear=kept(self.linear))

    def __str__(self) -> str:
        linear, absorb = (
            [f"{wrapper}({' + '.join(names)})"] * bool(names)
            for wrapper, names in (
                ("linear", list(map(term_name, self.linear))),
                ("absorb", [effects.name for effects in self.absorb]),
            )
        )
        right = [*linear, *map(str, self.curves), *absorb]
        return f"{' + '.join(self.response)} ~ {' + '.join(right)}"

    def checked(self) -> "Formula":
        """Refuse terms whose parts could not be told apart."""
        linear, shared = add({}, self.linear), "cannot be told apart"
        for curve in self.curves:
            for term in curve.terms * curve.is_index:
                if frozenset(curve.modifier + term) in linear:
                    raise ValueError(
                        f"{curve.prefix}{term_name(term)} is both in the index and a "
                        f"linear term, and its two coefficients {shared}. Keep it in "
                        "one part."
                    )
        for one, other in combinations(self.curves, 2):
            # A curve in x, times x, is another curve in x.
            own = one.terms[0] if len(one.terms) == len(other.terms) == 1 else ()
            same = set(one.modifier).symmetric_difference(other.modifier) <= set(own)
            both = (
                add({}, one.terms).keys() & add({}, other.terms).keys() if same else ()
            )
            names = ", ".join(term_name(x) for x in one.terms if frozenset(x) in both)
            if both and one.is_index and other.is_index:
                raise ValueError(
                    f"{names} is in two indices, {one} and {other}, whose shares of it "
                    f"{shared}. Keep it in one. smooth() gives it a bend of its own, "
                    "and PLMIM lets several indices share their columns."
                )
            if both and len(one.terms) == len(other.terms) == 1:
                raise ValueError(
                    f"{one} and {other} are both curves in {names}, and {shared}. Keep "
                    "one of them."
                )
            if one.label == other.label:
                raise ValueError(f"Two curves are named {one.label!r}. Rename one.")
        for code in self.response:
            if (code,) in self.terms or code in self.absorbed_slopes:
                raise ValueError(
                    f"{code} is both the response and a term. Remove it from the right "
                    "of the ~."
                )
        return self
