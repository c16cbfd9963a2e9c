"""Parts for pickles that name nothing private, and so open in later releases.

The data travel as the bytes of a saved file, which also keeps NumPy's and pandas'
own pickle formats out of them.
"""

import io
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

from plsim._analysis.estimates import Estimates, NoTest
from plsim._inputs import Design
from plsim._likelihoods.mean import MeanFunction
from plsim._saving import archive
from plsim._saving.design import design_from, design_state, table_from, table_state


class _Deferred:
    """Unpickles as ``function(argument)``, and leaves no trace of itself."""

    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self._function, self._argument = function, argument

    def __reduce__(self) -> tuple[Any, ...]:
        return self._function, (self._argument,)

    # pickle wants the first item of a reduction to be callable.
    def __call__(self, *arguments: Any) -> Any:
        return self._function(self._argument)(*arguments)


def public(name: str) -> Any:
    """Stand in for ``plsim.<name>``, wherever that is defined."""
    return _Deferred(pkgutil.resolve_name, f"plsim:{name}")


def as_file(state: archive.State) -> Any:
    """Stand in for an open file that holds a state."""
    archive.write(state, stream := io.BytesIO())
    return _Deferred(io.BytesIO, stream.getvalue())


def design_as_file(design: Design) -> Any:
    """Stand in for an open file that holds the design of a pickled model.

    Unlike results, a model keeps the columns from which ``fit`` may take clusters.
    """
    table = design.table and table_state(design.table)
    return as_file(archive.stamped({"design": design_state(design), "table": table}))


def design_from_file(file: archive.File) -> Design:
    """Undo `design_as_file`."""
    archive.check_version(state := archive.read(file), "This pickle")
    state = archive.current(state)
    table = state["table"] and table_from(state["table"])
    return replace(design_from(state["design"]), table=table)


def _former_module(name: str, **members: Any) -> None:
    """Keep the name under which users' pickles look for some classes."""
    vars(sys.modules.setdefault(name, ModuleType(name))).update(members)


_former_module("plsim._engine.likelihood", Likelihood=MeanFunction)
_former_module("plsim._regression.estimates", Estimates=Estimates, NoTest=NoTest)
