"""The prover proves true statements of each kind, and none of their false neighbours."""

import pytest

from twoscale.claims.file import loads
from twoscale.model.scope import condition
from twoscale.proof.prove import prove

# x, y and z are variables, so they range over all real numbers.
MODEL = loads("""
[model]
name = "m"
period = "2*pi"
[equations]
x = "0"
y = "0"
z = "0"
[initial]
x = 0
y = 0
z = 0
[parameters]
a = { value = 1, range = [0.5, 2] }
b = { value = 1, range = [0.1, 3] }
N = { value = 1000, range = [1, 1e9] }
I = { value = 1, range = [0, "N"] }
u = { value = 0.5, range = [0, 1] }
v = { value = 0.5, range = [0, 1] }
w = { value = 0, range = [-1, 1] }
c = "a*b"
k = "a"
""")


def proof(statement, *given):
    return prove(
        condition(MODEL, statement), MODEL.domain, given=[condition(MODEL, g) for g in given]
    )


# A true statement, a false one close to it, and the hypotheses of both.
PAIRS = [
    ("(a + b)^2 == a^2 + 2*c + b^2", "(a + b)^2 == a^2 + 2*c + b^2 + 1e-40"),
    ("1/a - 1/(a + b) == b/(a*(a + b))", "1/u - 1/(u + b) == b/(u*(u + b))"),
    ("(a^2 - b^2)/(a + b) == a - b", "(a^2 - b^2)/(a - b) == a + b"),
    ("(a^2 - k^2)/(a + k) == 0", "(a^2 - k^2)/(a - k) == a + k"),
    ("exp(x + y)/(1 + exp(x)) == exp(y)/(1 + exp(-x))", "exp(x*y) == exp(x)*exp(y)"),
    ("(exp(x/2) + 1)^2 == exp(x) + 2*exp(x/2) + 1", "(exp(x/2) + 1)^2 == exp(x) + 2*exp(x) + 1"),
    ("log(a*b^2/6) == log(a/2) + 2*log(b) - log(3)", "log(w^2) == 2*log(w)"),
    ("log(1 + exp(x)) == x + log(1 + exp(-x))", "log(1 + exp(x)) == x"),
    ("a^(b + 1) == a*exp(b*log(a))", "w^(b + 1) == w*exp(b*log(w))"),
    ("u^a/(1 + u^a) < 1", "u^w/(1 + u^w) < 1"),
    ("u^a*u^b == u^(a + b)", "u^a > 0"),
    ("sqrt(a^2 + 2*c + b^2) == a + b", "sqrt(a^2 - 2*c + b^2) == a - b"),
    ("sqrt(a^2 - 2*c + b^2) == abs(a - b)", "sqrt(w^2) == w"),
    ("sqrt(u*v) == sqrt(u)*sqrt(v)", "sqrt(u*w)^3 == u*w*sqrt(u*w)"),
    ("(sqrt(a + 1) - sqrt(a))*(sqrt(a + 1) + sqrt(a)) == 1", "sqrt(a + b) == sqrt(a) + sqrt(b)"),
    ("sin(2*x) == 2*sin(x)*cos(x)", "sin(2*x) == 2*sin(x)*cos(2*x)"),
    ("cos(x - y) == cos(x)*cos(y) + sin(x)*sin(y)", "cos(x + y) == cos(x)*cos(y) + sin(x)*sin(y)"),
    ("2*sin(x + pi/3) == sin(x) + sqrt(3)*cos(x)", "2*sin(x + pi/6) == sin(x) + sqrt(3)*cos(x)"),
    ("1 + tan(u)^2 == 1/cos(u)^2", "1 + tan(a)^2 == 1/cos(a)^2"),
    ("cosh(x)^2 - sinh(x)^2 == 1", "tanh(x) == sinh(x)"),
    ("mean((a + b*sin(t))^2) == a^2 + b^2/2", "mean((a + b*sin(t))^2) == a^2 + b^2"),
    ("mean(sin(t + a)*sin(t + b)) == cos(a - b)/2", "mean(sin(t/2)) == 0"),
    ("mean(1/(3 + sin(t))) + mean((2 + sin(t))/(3 + sin(t))) == 1", "mean(1/(3 + sin(t))) == 1/3"),
    ("mean((2 + sin(t))/(3 + cos(t))) < mean(2 + sin(t))", "mean(1/(u + 1 + sin(t))) > 0"),
    ("mean(1/(2 + sin(t))) > 0.577350269", "mean(1/(2 + sin(t))) > 0.57735027"),
    ("max(x, y) + min(x, y) == x + y", "max(x, y) - min(x, y) == x - y"),
    ("abs(x + y) <= abs(x) + abs(y)", "abs(x + y) < abs(x) + abs(y)"),
    ("x*sign(x) == abs(x)", "sign(x)^2 == 1"),
    ("(x > 0) + (x <= 0) == 1", "(x > 0) + (x < 0) == 1"),
    ("a*I*(N - I)/N >= 0", "a*I*(N - I)/N > 0"),
    ("I*(N - I) <= N^2/4", "I*(N - I) < N^2/4"),
    ("u + v - u*v <= 1", "u + v - u*v < 1"),
    ("a/(a + u) <= 1", "a/(a + u) < 1"),
    ("x^2 + y^2 + z^2 >= x*y + y*z + z*x", "x^2 + y^2 + z^2 >= 1.0001*(x*y + y*z + z*x)"),
    ("(u - 0.3)^2 + 1e-20 > 0", "(u - 0.3)^2 - 1e-20 > 0"),
    ("(u - 0.3)^2 + (v - 0.7)^2 >= 0", "(u - 0.3)^2 + (v - 0.7)^2 > 0"),
    ("x^6 - 3*x^2 + 2.001 > 0", "x^6 - 3*x^2 + 2 > 0"),
    ("x^6 - 3*x^2 + 2 >= 0", "x^6 - 3*x^2 + 1.999999999 >= 0"),
    ("sqrt(u*v) <= (u + v)/2", "sqrt(u*v) < (u + v)/2"),
    ("sqrt(x^2 + a) > x", "sqrt(x^2 + u) > x"),
    ("exp(x) >= 1 + x", "exp(x) > 1 + x"),
    ("log(b) <= b - 1", "log(b) < b - 1"),
    ("exp(-a*x) <= 1", "exp(-a*x) < 1", "x >= 0"),
    ("exp(-a*x) >= exp(-(a + b)*x)", "exp(-a*x) >= exp(-b*x)", "x >= 0"),
    ("sin(x) <= x", "sin(x) < x", "x >= 0"),
    ("a*(1 + 0.8*u*sin(x + b)) > 0", "a*(1 + u*sin(x + b)) > 0"),
    ("sin(x) + cos(x) < 1.4143", "sin(x) + cos(x) < 1.4142"),
    ("b*exp(-b) + sin(u)/10 < 0.4521", "b*exp(-b) + sin(u)/10 < 0.452"),
    ("pi^2 > 9.869604401089358618", "pi^2 > 9.869604401089358619"),
    ("1 - 1/c > 0", "1 - 1.000001/c > 0", "c > 1"),
    ("1 - 1/c >= 0", "1 - 1/c > 0", "c >= 1"),
    ("x*y <= N^2", "x*y < N^2/4", "x >= 0", "y >= 0", "x + y <= N"),
    (
        "x*(N - x) + b*(x - y) >= 0",
        "x*(N/2 - x) + b*(x - y) >= 0",
        "0 <= y <= x",
        "y <= x*(1 - x/N) - u*x",
    ),
    ("x*y <= 1/2", "x*y < 1/2", "x^2 + y^2 <= 1"),
    ("a*x - b*y == 0", "b*x - a*y == 0", "x/y == b/a"),
    ("(x^2 + y^2)^2 == 1", "x^4 + y^4 == 1", "x^2 + y^2 == 1"),
    ("x*z*y^2 == 0", "x*z == 0", "x*y == 0"),
    ("1/(a - b)^2 > 0", "1/(a - b) > 0", "a != b"),
    ("(c - 1)^2 > 0.04", "(c - 1)^2 > 0.0401", "abs(c - 1) > 0.2"),
    ("x^2 > 1", "x > 1", "x > 1 or x < -2"),
    ("(c > 1 and a > 1/b) or (c <= 1 and a <= 1/b)", "(c > 1 and a > 1/b) or (c < 1 and a < 1/b)"),
    ("u == 0 or 1/u >= 1", "u == 1 or 1/u >= 1"),
    ("x != y or x^2 == y^2", "x^2 != y^2 or x == y"),
    ("eps/(1 + eps) < 1", "eps < 1"),
    ("floor(x) <= x", "floor(x) < x"),
    ("x^10 - 3*x^7 + x^3 + 3.1 > 0", "x^10 - 3*x^7 + x^3 + 3 > 0"),
    ("u^a <= u^a + v^b", "u^a < u^a + v^b"),
    ("mean(a*(sin(t)^2 + cos(t)^2)) == a", "mean(a*(sin(t)^2 - cos(t)^2)) == a"),
    ("mean(a*abs(cos(t)))^2 >= 0", "mean(a*abs(cos(t))) == mean(a*cos(t))"),
    ("mean(sin(a*t))^2 >= 0", "mean(sin(a*t)) == 0"),
    ("sqrt(u) + cos(5*u) > -0.3", "sqrt(u) + cos(5*u) > -0.2"),
    ("1/(u + v) > 0", "1/(u - v) != 0", "u*v > 0"),
    ("3 - 1/a - a/b - b <= 0", "3 - 1/a - a/b - b < 0"),
    ("x + 2*y + 4/(x*y) >= 6", "x + 2*y + 4/(x*y) >= 6.000001", "x > 0", "y > 0"),
    ("x^4*y^2 + x^2*y^4 + 1 >= 3*x^2*y^2", "x^2*y + x*y^2 + 1 >= 3*x*y"),
    (
        "u*(3 - 1/a - a*x/b - b/x) + (1 - u)*(4 - 1/a - a*x/b - b/y - y/x) <= 0",
        "u*(3 - 1/a - a*x/b - b/x) + (0.99 - u)*(4 - 1/a - a*x/b - b/y - y/x) <= 0",
        *("x > 0", "y > 0"),
    ),
    (
        "3 - (a + b)/x - x*(1 + u)/((a + b)*y) - y/(1 + u) <= 0",
        "3 - (a + b)/x - x*(1 + u)/((a + b)*y) - y/(1 + v) <= 0",
        *("x > 0", "y > 0"),
    ),
    (
        "(1 - (a + b)/x)*(a + b - x*z) + (1 - 1/y)*(x*z - (a + b)*y) + (1 - 1/z)*(a + b)*(y - z)"
        " <= 0",
        "(1 - (a + b)/x)*(a + b - x*z) + (1 - 1/y)*(x*z - (a + b)*y) + (1 - 1/z)*a*(y - z) <= 0",
        *("x > 0", "y > 0", "z > 0"),
    ),
    ("2 - 1/a - a*b/x + log(b/x) <= 0", "2 - 1/a - a*b/x + 1.001*log(b/x) <= 0", "x > 0"),
    (
        "((u + v + sqrt((u - v)^2 + 4*c))/2 < 1) == (u + v < 2)*(1 - u - v + u*v - c > 0)",
        "((u + v + sqrt((u - v)^2 + 4*c))/2 < 1) == (u + v < 2)*(1 - u - v + u*v - c >= 0)",
    ),
    (
        "(mean(b*(1 + u*cos(t)))/mean(a*(1 + v*sin(t))) < 1) == (b < a)",
        "(mean(b*(1 + u*cos(t)))/mean(a*(1 + v*sin(t))) < 1) == (b <= a)",
    ),
    (
        "sign(mean(b*exp(u*cos(t)))/a - 1) == sign(mean(b*exp(u*cos(t)) - a))",
        "sign(mean(b*exp(u*cos(t)))/a - 1) == sign(mean(b*exp(v*cos(t)) - a))",
    ),
    ("mean((1 + u*cos(t))/(2 + sin(t))) > 0", "mean(u*(1 + cos(t))/(2 + sin(t))) > 0"),
    ("mean(b*exp(u*cos(t))) >= b", "mean(b*exp(u*cos(t))) > b"),
    ("mean(1/(2 + u*cos(t))) >= 1/2", "mean(1/(u*cos(t) - 2)) >= -1/2"),
]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[0])
def test_a_true_statement_is_proved(pair):
    assert proof(pair[0], *pair[2:])


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[1])
def test_a_nearly_true_statement_is_not_proved(pair):
    assert proof(pair[1], *pair[2:]) is None
