"""Coding the design matrix, for the fit and again for new data.

``from_formula`` and ``from_arrays`` build a ``Design``. ``coding`` multiplies factors
out into columns, and ``encoders`` repeats that for new data.
"""
