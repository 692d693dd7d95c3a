import mpmath
import numpy as np
import pytest
import sympy as sp

from twoscale.expr.cramer import Solver, blocks
from twoscale.expr.graph import Graph
from twoscale.expr.series import Series
from twoscale.ode.program import Program

x, y = sp.symbols("x y", real=True)


@pytest.mark.parametrize(
    "e",
    [
        x * y / (1 + x**2),
        sp.exp(x * y) * sp.log(x + y),
        sp.sin(x) ** 9 + sp.tanh(y) * sp.sqrt(x),
        x**y + sp.atan(x / y),
        sp.Max(x, y) * sp.Abs(x - 2 * y) * sp.Heaviside(x, 0),
    ],
)
def test_coefficients_match_numerical_derivatives(e):
    graph = Graph()
    inputs = [graph.input(x), graph.input(y)]
    node = graph.convert(e, dict(zip((x, y), inputs, strict=True)))
    series = Series(graph, inputs)
    for degree, values in {
        (0, 0): (0.7, 1.3),
        (1, 0): (1, 2),
        (0, 1): (0, 1),
        (1, 1): (3, 0),
    }.items():
        series.set(inputs, degree, [graph.constant(v) for v in values])
    degrees = [(1, 0), (0, 2), (2, 1), (2, 3)]
    found = Program.from_graph([series.of([node], d)[0] for d in degrees], inputs)([0, 0])
    plain = sp.lambdify((x, y), e, "mpmath")

    def along(s, r):
        return plain(mpmath.mpf("0.7") + s + 3 * s * r, mpmath.mpf("1.3") + 2 * s + r)

    with mpmath.workdps(30):
        expected = [
            float(mpmath.diff(along, (0, 0), d) / mpmath.fac(d[0]) / mpmath.fac(d[1]))
            for d in degrees
        ]
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_a_linear_solve_on_the_graph_needs_no_diagonal(size):
    rng, graph = np.random.default_rng(size), Graph()
    a, b = rng.normal(size=(size, size)), rng.normal(size=size)
    if size > 1:
        np.fill_diagonal(a, 0)
    inputs = [graph.input(i) for i in range(size * size)]
    rows = [
        [inputs[size * i + j] if a[i, j] else graph.zero for j in range(size)] for i in range(size)
    ]
    u = Solver(rows)([graph.constant(float(v)) for v in b])
    assert Program.from_graph(u, inputs)(a.ravel()) == pytest.approx(np.linalg.solve(a, b))


def test_each_block_comes_after_those_that_feed_it():
    pattern = [[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 0, 1], [0, 0, 1, 0]]
    assert blocks(pattern) == [[1], [2, 3], [0]]
