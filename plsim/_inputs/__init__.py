"""From the user's formula, frames and arrays to the checked numbers of a fit.

``reading`` reads columns, ``formulas`` parses and evaluates formulas, and ``design``
codes the design matrix. Each uses only those named before it. To follow a formula
through all three, start at ``design/from_formula.py``.
"""

from plsim._inputs.design.design import Design, group_codes
from plsim._inputs.design.encoders import ArrayEncoder, Rows
from plsim._inputs.design.from_arrays import design_from_arrays
from plsim._inputs.design.from_formula import design_from_formula
from plsim._inputs.design.labels import read_labels, whole_columns
from plsim._inputs.design.moves import Category, derivative, levels_of
from plsim._inputs.design.repeatability import about_terms
from plsim._inputs.design.scenarios import Scenario
from plsim._inputs.design.terms import Term, number_terms
from plsim._inputs.formulas.scope import caller_namespace
from plsim._inputs.reading.row_selection import RowSelection
from plsim._inputs.reading.text import listing
from plsim._inputs.reading.weights_offsets import given_offset, total_offset

__all__ = [
    "ArrayEncoder",
    "Category",
    "Design",
    "RowSelection",
    "Rows",
    "Scenario",
    "Term",
    "about_terms",
    "caller_namespace",
    "derivative",
    "design_from_arrays",
    "design_from_formula",
    "given_offset",
    "group_codes",
    "levels_of",
    "listing",
    "number_terms",
    "read_labels",
    "total_offset",
    "whole_columns",
]
