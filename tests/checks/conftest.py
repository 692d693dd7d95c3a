import pytest

from support import claims


@pytest.fixture
def outcome():
    return claims.outcome
