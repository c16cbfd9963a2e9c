"""A factor of a formula: a column or an expression, and what it has learned."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from plsim._inputs.formulas.compiling import Expression, compile_factor, is_bare
from plsim._inputs.formulas.scope import BUILT_IN
from plsim._inputs.formulas.transforms import Memory


@dataclass(frozen=True)
class Factor:
    """The code of a factor, with all that is needed to evaluate it again."""

    code: str
    numeric: dict[str, bool]  # for each of its columns, whether it held numbers
    variables: dict[str, Any] = field(default_factory=dict)  # the caller's, by name
    memories: dict[str, Memory] = field(default_factory=dict)
    unsaved: tuple[str, ...] = ()  # variables that a saved model could not hold
    expression: Expression | None = None  # None after loading, until it is compiled

    @property
    def bare(self) -> str | None:
        """The column's name, if the factor is nothing more."""
        return next(iter(self.numeric)) if is_bare(self.code) else None

    @property
    def what(self) -> str:
        """The start of a message."""
        if self.code in self.numeric:
            return f"Column {self.code!r}"
        return f"The term {self.code}"

    def compiled(self, env: Mapping[str, Any]) -> "Factor":
        """Return a loaded factor ready to run, with the caller's functions."""
        if self.expression is not None:
            return self
        for name in self.unsaved:
            if name not in env:
                raise ValueError(
                    f"The term {self.code} uses {name!r}, which a saved model does not "
                    f"hold. Define or import {name} where you call this method."
                )
        variables = {**self.variables, **{name: env[name] for name in self.unsaved}}
        names = _SavedNames(self.numeric, variables)
        return replace(self, expression=compile_factor(self.code, names))


@dataclass(frozen=True)
class _SavedNames:
    columns: Mapping[str, bool]
    variables: Mapping[str, Any]

    def is_column(self, name: str, *, option: bool) -> bool:
        return name in self.columns

    def value(self, name: str, *, called: bool) -> Any:
        if name not in self.variables and name not in BUILT_IN:
            raise self.unknown(name)
        return self.variables[name] if name in self.variables else BUILT_IN[name]

    def unknown(self, name: str) -> ValueError:
        return ValueError(f"The saved model does not say what {name!r} stands for.")
