"""Partially linear single-index models, in the style of statsmodels."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec

if _find_spec("plsim._kernels") is None:
    raise ImportError(
        f"plsim's compiled kernels are not built in {__path__[0]}. After a plain "
        "'pip install .', Python started in the checkout imports these sources: "
        "start it in another folder, or install with 'pip install -e .'."
    )

from plsim import datasets, exceptions
from plsim._models.backward import backward_select
from plsim._models.censored import CensoredPLSIM
from plsim._models.cox import CoxPLSIM
from plsim._models.dimension import dimension_test
from plsim._models.loading import load
from plsim._models.negative_binomial import NegativeBinomialPLSIM
from plsim._models.ordered import OrderedPLSIM
from plsim._models.plmim import PLMIM
from plsim._models.plsim import GPLSIM, PLSIM
from plsim._models.quantile import QuantilePLSIM
from plsim._results.censored import CensoredPLSIMResults
from plsim._results.cox import CoxPLSIMResults
from plsim._results.multi_index import PLMIMResults
from plsim._results.negative_binomial import NegativeBinomialPLSIMResults
from plsim._results.ordered import OrderedPLSIMResults
from plsim._results.peers import as_effects
from plsim._results.plsim import GPLSIMResults, PLSIMResults
from plsim._results.pooling import pool
from plsim._results.quantile import QuantilePLSIMResults

__version__ = "0.2.0"
__all__ = [
    "GPLSIM",
    "PLMIM",
    "PLSIM",
    "CensoredPLSIM",
    "CensoredPLSIMResults",
    "CoxPLSIM",
    "CoxPLSIMResults",
    "GPLSIMResults",
    "NegativeBinomialPLSIM",
    "NegativeBinomialPLSIMResults",
    "OrderedPLSIM",
    "OrderedPLSIMResults",
    "PLMIMResults",
    "PLSIMResults",
    "QuantilePLSIM",
    "QuantilePLSIMResults",
    "as_effects",
    "backward_select",
    "datasets",
    "dimension_test",
    "exceptions",
    "load",
    "pool",
]


def __getattr__(name: str) -> object:
    # scikit-learn is an extra and slow to import, so it waits until it is asked for.
    if name == "sklearn":
        return _import_module("plsim.sklearn")
    raise AttributeError(f"module 'plsim' has no attribute {name!r}")
