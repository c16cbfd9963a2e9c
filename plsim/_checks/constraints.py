"""The check of shapes and signs against the data, and their names."""

from collections.abc import Iterator, Sequence

from plsim import exceptions
from plsim._curves import Constraint
from plsim._inference.fitted import Fitted
from plsim._inputs import Design


def in_words(design: Design, fitted: Fitted, constraints: Sequence[Constraint]) -> str:
    """Name some constraints."""
    axes, words = fitted.coordinates.axes, []
    for k, axis in enumerate(axes):
        names = design.coefficient_names[axis.rows]
        own = [x for x in constraints if x.curve == k]
        if signed := [names[x.column] for x in own if x.column is not None]:
            words.append(f"the sign{'s' * bool(signed[1:])} of {', '.join(signed)}")
        if Constraint(k, None) in own:
            curve = axis.term.label if axes[1:] else "the curve"
            words.append(f"the {' and '.join(axis.term.shape)} shape of {curve}")
    return "; ".join(words)


def about_constraints(
    design: Design, fitted: Fitted
) -> Iterator[exceptions.PlsimWarning]:
    """Warn of the constraints that the data clearly contradict."""
    if broken := fitted.contradicted:
        yield exceptions.ConstraintWarning(
            f"The data clearly contradict {in_words(design, fitted, broken)}. The "
            "estimates are then biased. Compare with a fit that leaves that free."
        )
