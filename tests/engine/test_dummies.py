"""Many dummies keep their zeros, and give what whitening them gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plsim
from plsim._linear import coordinates


@pytest.mark.parametrize("method", ["profile", "backfit"])
def test_sparse_columns_change_no_result(survey, monkeypatch, method):
    def numbers(sparse):
        model = plsim.PLSIM.from_formula(
            "y ~ z + C(firm) + index(x1 + x2 + x3)", survey
        )
        results = model.fit(method, bandwidth=1.0, tol=1e-7)
        assert results._regression.fitted.sample.sparse == (
            sparse and method == "profile"
        )
        errors = results.get_link(shape_only=True).se, results.get_effects("x1").bse
        return np.concatenate(
            [results.params, results.bse, results.fittedvalues, *errors]
        )

    sparse = numbers(True)
    monkeypatch.setattr(coordinates, "MANY_DUMMIES", 1000)
    assert_allclose(sparse, numbers(False), rtol=1e-4, atol=1e-6)
