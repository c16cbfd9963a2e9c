"""Released names stay, and so do the names, order and defaults of their arguments.

``fixtures/released.json`` lists them. Run this file as a script to add what is new.
"""

import inspect
import json
from pathlib import Path

import pytest

import plsim
from plsim._results import (
    effects,
    effects_table,
    first_stage,
    hypotheses,
    influence,
    regions,
)

RELEASED = Path(__file__).parent / "fixtures" / "released.json"
RETURNED = [
    effects.MarginalEffects,
    effects.Prediction,
    effects_table.Effects,
    first_stage.FirstStageTable,
    influence.Influence,
    hypotheses.HypothesisTest,
    hypotheses.TermTests,
    hypotheses.TTest,
    regions.BootstrapResults,
    regions.ConfidenceRegion,
]


def arguments(thing):
    """Spell a signature without its annotations. Other things have none."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return []
    return [
        "*" * (part.kind == part.KEYWORD_ONLY)
        + str(part.replace(annotation=part.empty))
        for part in inspect.signature(thing).parameters.values()
        if part.name != "self"
    ]


def public_names():
    modules = plsim, plsim.datasets, plsim.exceptions, plsim.sklearn
    things = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }
    for owner, kind in [*things.items(), *((c.__name__, c) for c in RETURNED)]:
        if inspect.isclass(kind):
            ours = [c for c in kind.__mro__ if c.__module__.startswith("plsim")]
            for name in {name for c in ours for name in vars(c) if name[0] != "_"}:
                if not name.endswith("_request"):  # scikit-learn writes these
                    things[f"{owner}.{name}"] = getattr(kind, name)
            if hasattr(kind, "fit"):
                things[owner] = kind.__init__
    return {name: arguments(thing) for name, thing in sorted(things.items())}


@pytest.fixture(scope="module")
def released():
    return json.loads(RELEASED.read_text())


def test_every_released_call_still_works(released):
    present = public_names()
    assert not released.keys() - present.keys()
    for name, old in released.items():
        new = present[name]
        positional = [part for part in old if not part.startswith("*")]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in part for part in set(new) - set(old)), name


def test_nothing_becomes_public_by_accident(released):
    assert not public_names().keys() - released.keys()


if __name__ == "__main__":
    known = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}
    names = known | public_names()
    lines = (
        f" {json.dumps(name)}: {json.dumps(names[name])}" for name in sorted(names)
    )
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
