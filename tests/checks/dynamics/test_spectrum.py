import numpy as np
import pytest

from twoscale.checks.dynamics import spectrum


@pytest.mark.parametrize("n", range(1, 8))
def test_routh_table_agrees_with_the_eigenvalues(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.6)
        polynomial = spectrum.characteristic(matrix.tolist())
        assert polynomial == pytest.approx(np.poly(matrix).tolist(), abs=1e-10)
        top = np.linalg.eigvals(matrix).real.max()
        assert spectrum.is_hurwitz(polynomial, top + 0.05)
        assert not spectrum.is_hurwitz(polynomial, top - 0.05)
