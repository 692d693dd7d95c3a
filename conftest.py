"""Hypothesis profiles: `ci` is seeded and quick; `deep` (--hypothesis-profile deep) is neither."""

import os

from hypothesis import HealthCheck, settings

# Test processes run side by side, and the matrices are small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A search draws from Hypothesis too, so a property of a check nests one run in another.
_SHARED = {"deadline": None, "suppress_health_check": list(HealthCheck), "print_blob": True}
settings.register_profile("ci", max_examples=50, derandomize=True, database=None, **_SHARED)
settings.register_profile("deep", max_examples=1000, derandomize=False, **_SHARED)
settings.load_profile("ci")

pytest_plugins = ["pytester"]
