"""What a summary says of shapes, signs and the index's normalisation."""

from collections.abc import Iterator

from plsim._analysis.curves import CurveRegression
from plsim._checks.constraints import in_words
from plsim._linear.coordinates import Axis

RELEASED = (
    "Constraints bind, so tests and limits are centred one step away from the "
    "estimates, towards the fit without them. Degrees of freedom ignore them too. "
    "A small p-value beside an estimate of no effect speaks against the constraints."
)
HELD_FLAT = (
    "The constraints hold the curve of {} flat. Any index then fits alike, so {}."
)


def sign_rule(axis: Axis, pivot: str) -> str:
    """Say what fixes the sign of an index of length one."""
    if axis.term.is_oriented:
        return "the sign that its constraints give it"
    if axis.orientation:
        return "the sign at which its curve rises on average"
    return f"the coefficient of {pivot} positive"


def constraint_notes(regression: CurveRegression) -> Iterator[str]:
    """Say which constraints bind, if there are any."""
    design, fitted = regression.design, regression.fitted
    if fitted.binding:
        yield f"These constraints bind: {in_words(design, fitted, fitted.binding)}."
        yield RELEASED
        for k in fitted.held_flat:
            label = design.curves[k].short_label
            yield HELD_FLAT.format(label, "its coefficients are arbitrary")
    elif any(curve.is_constrained for curve in design.curves):
        yield "No constraint binds."
