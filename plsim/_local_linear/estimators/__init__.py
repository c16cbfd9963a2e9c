"""The estimators, one file for each."""

from collections.abc import Callable

from plsim._inference.iterate import Solution
from plsim._local_linear.estimators import (
    backfit,
    efm,
    mave,
    onestep,
    profile,
    twostage,
)
from plsim._local_linear.link_fit import LinkFit

METHODS: dict[str, Callable[..., Solution[LinkFit]]] = {
    "profile": profile.estimate,
    "mave": mave.estimate,
    "efm": efm.estimate,
    "backfit": backfit.estimate,
    "onestep": onestep.estimate,
    "twostage": twostage.estimate,
}
