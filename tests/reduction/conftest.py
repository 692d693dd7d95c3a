import json

import pytest

from twoscale.claims.file import loads


def _model(initial, parameters="", head="", **tables):
    """Each table is "x = f; y = g". The other arguments are the insides of inline TOML tables."""
    lines = [f'model = {{ name = "m"{head and ", " + head} }}', f"initial = {{ {initial} }}"]
    lines.append(f"parameters = {{ {parameters} }}")
    for table, body in tables.items():
        pairs = (entry.split("=", 1) for entry in body.split(";") if entry)
        lines += [f"[{table}]", *(f"{k.strip()} = {json.dumps(v.strip())}" for k, v in pairs)]
    return loads("\n".join(lines))


@pytest.fixture(scope="session")
def build():
    return _model


@pytest.fixture(scope="session")
def host_vector():
    return _model(
        slow="u = bh/Nv*v*(Nh - u) - a*u",
        fast="v = bv/Nh*u*(Nv - v) - m*v",
        parameters="Nh = 1e4, Nv = 5e4, bh = 4.4, bv = 0.18, a = 3, m = 0.05",
        initial="u = 100, v = 2000",
        head='horizon = 20, infected = ["u", "v"]',
    )


@pytest.fixture(scope="session")
def binding():
    """An enzyme that binds fast: the fast equation is quadratic, and has two roots."""
    return _model(
        equations="S = (r*C - k*S*E)/eps; E = (r*C - k*S*E)/eps + c*C; C = (k*S*E - r*C)/eps - c*C",
        parameters="k = 2, r = 1, c = 1.5",
        initial="S = 2, E = 1, C = 0",
        head="horizon = 3",
    )
