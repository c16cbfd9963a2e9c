"""A fit in the user's terms: the two parts that every results object holds.

A ``Regression`` is all that does not depend on the covariance. An ``Inference`` is all
that does, and ``get_robustcov_results`` replaces it.
"""
