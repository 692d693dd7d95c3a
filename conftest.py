"""Hypothesis profiles: `ci` is seeded and quick; `deep` (--hypothesis-profile deep) is neither.

EXAMPLES in the environment sets the examples of `deep`.
"""

import os

from hypothesis import HealthCheck, settings

# Test processes run side by side, and the matrices are small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A first example compiles or imports, and a property of a check runs a whole search.
_SHARED = {"deadline": None, "suppress_health_check": list(HealthCheck), "print_blob": True}
settings.register_profile("ci", max_examples=50, derandomize=True, database=None, **_SHARED)
_DEEP = int(os.environ.get("EXAMPLES", 1000))
settings.register_profile("deep", max_examples=_DEEP, derandomize=False, **_SHARED)
settings.load_profile("ci")

pytest_plugins = ["pytester"]
