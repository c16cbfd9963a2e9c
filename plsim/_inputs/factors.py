"""A factor of a formula: a column or an expression, and what it has learned."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from plsim._inputs.expression import Expression, compile_factor
from plsim._inputs.plain import pack, unpack
from plsim._inputs.scope import (
    BUILT_IN,
    from_library,
    library_name,
)
from plsim._inputs.transforms import Memory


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
        assert self.expression is not None
        return next(iter(self.numeric)) if self.expression.compiled is None else None

    @property
    def what(self) -> str:
        """The start of a message."""
        return (
            f"Column {self.code!r}"
            if self.code in self.numeric
            else f"The term {self.code}"
        )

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

    def to_state(self) -> dict[str, Any]:
        """Return the factor as plain data, leaving out the empty parts."""
        constants, library, unsaved = {}, {}, list(self.unsaved)
        for name, value in self.variables.items():
            if (known := library_name(value)) is not None:
                library[name] = known
                continue
            try:
                constants[name] = pack(value)
            except (TypeError, RecursionError):
                unsaved.append(name)
        state = {
            "code": self.code,
            "columns": [[name, numeric] for name, numeric in self.numeric.items()],
            "constants": [[name, value] for name, value in constants.items()],
            "library": [[name, known] for name, known in library.items()],
            "unsaved": unsaved,
            "memories": [[at, pack(kept.facts)] for at, kept in self.memories.items()],
        }
        return {key: part for key, part in state.items() if part}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Factor":
        """Undo ``to_state``. Nothing is compiled or evaluated."""
        variables = {name: unpack(value) for name, value in state.get("constants", [])}
        for name, known in state.get("library", []):
            variables[name] = from_library(known)
        return cls(
            str(state["code"]),
            dict(state["columns"]),
            variables,
            {at: Memory(unpack(facts)) for at, facts in state.get("memories", [])},
            tuple(state.get("unsaved", [])),
        )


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
