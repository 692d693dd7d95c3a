import pytest

from twoscale.claims.file import loads
from twoscale.expr import arithmetic


@pytest.fixture(params=["default", "decimal"])
def either_arithmetic(request, monkeypatch):
    """Run a test with gmpy2, if it is installed, and without."""
    if request.param == "decimal":
        monkeypatch.setattr(arithmetic, "gmpy2", None)
    arithmetic.arithmetic.cache_clear()
    yield
    arithmetic.arithmetic.cache_clear()


@pytest.fixture
def ode():
    """Make a model from name=(rate, initial value)."""

    def make(more="", **variables):
        rates = "".join(f'{name} = "{rate}"\n' for name, (rate, _) in variables.items())
        starts = "".join(f'{name} = "{start}"\n' for name, (_, start) in variables.items())
        return loads(f'[model]\nname = "test"\n{more}\n[equations]\n{rates}[initial]\n{starts}')

    return make
