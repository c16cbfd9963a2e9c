import pytest
from splines.samples import fit


@pytest.fixture(scope="session")
def several():
    return fit()


@pytest.fixture(scope="session")
def modified():
    return fit("modified ~ z + w + index(a + b) + w:index(c + e)")


@pytest.fixture(scope="session")
def by_group():
    return fit("grouped ~ z + w + index(a + b) + index(c + e) + smooth(x, by=g)")


@pytest.fixture(scope="session")
def additive():
    return fit("y ~ z + w + smooth(a) + smooth(x)")


@pytest.fixture(scope="session")
def shared():
    return fit("y ~ z + w + index(a + b) + index(c + e + x) + smooth(x)")


@pytest.fixture(params=["several", "modified", "by_group", "additive", "shared"])
def any_curves(request):
    return request.getfixturevalue(request.param)
