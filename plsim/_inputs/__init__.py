"""From the user's formula, frames and arrays to the checked numbers of a fit.

Start at ``from_formula``, whose steps are these modules:

- ``formula`` and ``algebra`` split the text into terms, each a product of factors.
- ``tables`` and ``columns`` give any library's data one form, and ``rows`` keeps
  track of the rows that are selected and dropped.
- ``reader`` and ``expression`` resolve the names in each factor, and ``evaluation``
  runs it, while ``transforms`` remembers what it learns.
- ``coding`` multiplies the factors out into the columns of a ``Design``.

``encoders`` repeats the last two steps for new data, and ``state`` saves it all.
"""

from plsim._inputs.design import Design
from plsim._inputs.encoders import Rows
from plsim._inputs.extras import given_offset
from plsim._inputs.from_arrays import design_from_arrays
from plsim._inputs.from_formula import design_from_formula
from plsim._inputs.rows import Selection
from plsim._inputs.scope import caller_namespace
from plsim._inputs.terms import Term

__all__ = [
    "Design",
    "Rows",
    "Selection",
    "Term",
    "caller_namespace",
    "design_from_arrays",
    "design_from_formula",
    "given_offset",
]
