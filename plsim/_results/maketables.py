"""The rows of fixed effects in maketables' regression tables.

maketables has a protocol for other packages, but first takes anything with ``params``
for statsmodels' results, which have no fixed effects. So ours must go before that.
"""

import sys
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

from plsim._inputs import Design

T = TypeVar("T")
_ATTRIBUTE = "__maketables_fixef_string__"


def absorbed_names(design: Design) -> tuple[str, ...]:
    """Return the names of a design's sets of fixed effects."""
    return () if design.fixed_effects is None else design.fixed_effects.names


def with_fixed_effects(table: T, names: Iterable[str]) -> T:
    """Return results, or a table of effects, marked as having these fixed effects."""
    if listed := "+".join(name.strip() for name in names):
        setattr(table, _ATTRIBUTE, listed)
        if (extractors := sys.modules.get("maketables.extractors")) is not None:
            _register(extractors)
    return table


@cache
def _register(extractors: Any) -> None:
    registry = getattr(extractors, "_EXTRACTOR_REGISTRY", None)
    if registry is None or not hasattr(extractors, "StatsmodelsExtractor"):
        return

    class PlsimExtractor(extractors.StatsmodelsExtractor):
        def can_handle(self, model: Any) -> bool:
            ours = type(model).__module__.startswith("plsim")
            return ours and hasattr(model, "params") and hasattr(model, _ATTRIBUTE)

        def fixef_string(self, model: Any) -> str:
            return str(getattr(model, _ATTRIBUTE))

    registry.insert(0, PlsimExtractor())
