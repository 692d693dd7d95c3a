"""The models that the benchmarks and the solver tests share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twoscale.claims.file import loads
from twoscale.model.model import Model


def model(equations: dict[str, str], initial: list, parameters: dict | None = None) -> Model:
    return loads(text_of(equations, initial, parameters or {}))


def text_of(equations: dict[str, str], initial: list, parameters: dict) -> str:
    tables = {
        "model": {"name": "benchmark"},
        "equations": equations,
        "parameters": parameters,
        "initial": dict(zip(equations, initial, strict=True)),
    }
    lines = (
        f"[{name}]\n" + "".join(f'{key} = "{value}"\n' for key, value in table.items())
        for name, table in tables.items()
    )
    return "".join(lines)


def host_vector() -> Model:
    equations = {
        "I_h": "beta_h/N_v * I_v * (N_h - I_h) - alpha * I_h",
        "I_v": "(beta_v/N_h * I_h * (N_v - I_v) - mu * I_v)/eps",
    }
    rates = {"beta_h": 4.4, "beta_v": 0.18, "alpha": 3, "mu": 0.05}
    return model(equations, [100, 2000], {"N_h": 10000, "N_v": 50000, **rates})


HOST_VECTOR_RANGES = {
    "beta_h": (0.5, 6),
    "beta_v": (0.02, 0.5),
    "alpha": (0.5, 6),
    "mu": (0.02, 0.1),
    "I_h": (10, 9000),
    "I_v": (0, 45000),
}


def patches(count: int) -> Model:
    return model(*patch_tables(count))


def patch_tables(count: int, biting: str = "4") -> tuple[dict[str, str], list]:
    """Host-vector patches on a ring, with hosts that travel: two variables a patch."""
    equations, initial = {}, []
    for k in range(count):
        travel = f"(h{(k - 1) % count} + h{(k + 1) % count} - 2*h{k})/10"
        bites = f"({biting} + {k}/{count})/50000 * v{k}"
        equations[f"h{k}"] = f"{bites} * (10000 - h{k}) - 3*h{k} + {travel}"
        equations[f"v{k}"] = f"(0.18/10000 * h{k} * (50000 - v{k}) - 0.05*v{k})/eps"
        initial += [100 + 37 * (k % 7), 2000 + 300 * (k % 5)]
    return equations, initial


def layered_times(eps: float, end: float = 20) -> np.ndarray:
    """Return 200 times, half of them in the initial layer."""
    layer = np.linspace(0, min(100 * eps, end / 2), 101)[1:]
    return np.append(layer, np.linspace(layer[-1], end, 101)[1:])


@dataclass(frozen=True)
class Classic:
    equations: dict[str, str]
    initial: list
    times: np.ndarray
    # The absolute tolerance that the other solvers need for the smallest component.
    atol: float = 1e-14

    def model(self) -> Model:
        return model(self.equations, self.initial)


# Substrate and complex, in the scaling of Heineken, Tsuchiya and Aris.
MICHAELIS_MENTEN = Classic(
    {"s": "-s + (s + 0.5)*c", "c": "(s - (s + 1)*c)/eps"}, [1, 0], np.linspace(0, 1, 201)[1:]
)

# As in Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.10.
CLASSICS = {
    "Robertson": Classic(
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        [1, 0, 0],
        np.geomspace(1e-5, 1e11, 200),
        atol=1e-25,
    ),
    "HIRES": Classic(
        {
            "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
            "y2": "1.71*y1 - 8.75*y2",
            "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
            "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
            "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
            "y6": "-280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
            "y7": "280*y6*y8 - 1.81*y7",
            "y8": "-280*y6*y8 + 1.81*y7",
        },
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        np.linspace(0, 321.8122, 201)[1:],
    ),
    "Oregonator": Classic(
        {
            "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
            "y": "(z - (1 + x)*y)/77.27",
            "z": "0.161*(x - z)",
        },
        [1, 2, 3],
        np.linspace(0, 360, 201)[1:],
    ),
    "Van der Pol": Classic(
        {"x": "v", "v": "((1 - x^2)*v - x)*1e6"}, [2, 0], np.linspace(0, 2, 201)[1:]
    ),
}
