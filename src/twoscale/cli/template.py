"""The model file that `twoscale new` writes."""

from __future__ import annotations

import json

_BODY = """\
title = "An SIS epidemic with a fast pathogen in the environment"
# source = "Author (year), system (1)"
nonnegative = true      # all variables are populations
infected = ["I", "W"]   # for R0
horizon = 20            # the default final time
# period = 1            # if rates are periodic in t
# assume = ["beta > 0"] # conditions on parameters and initial values

# x = "f" under [slow] means x' = f, and y = "g" under [fast] means eps y' = g.
# Or type the system as a paper prints it, under [equations], with its /eps terms.
[slow]
I = "beta * W * (N - I) - gamma * I"

[fast]
W = "shed * I - decay * W"

# A number is fixed. With a range it is searched, and `value` is tried first.
[parameters]
N = 1000
beta = { value = 0.002, range = [0.0002, 0.005] }
gamma = { value = 1, range = [0.5, 2] }
shed = { value = 3, range = [1, 5] }
decay = { value = 2, range = [1, 4] }

[initial]
I = { value = 10, range = [1, 900] }
W = { value = 100, range = [0, 2000] }

[definitions]
R0 = "beta * N * shed / (gamma * decay)"
W_qss = "shed * I / decay"

# `twoscale reduce` derives formulas like those below, and `twoscale verify` checks each claim.
# With no claims at all, it checks Tikhonov's hypotheses, orders 1 and 2, positivity and R0.

[[claim]]
id = "tikhonov"
statement = "The quasi-steady state is isolated, attracts, and is reached by the layer."
kind = "tikhonov"

[[claim]]
id = "quasi-steady-state"
statement = "W follows I, up to O(eps)."
kind = "manifold"
order = 1
formulas = { W = "W_qss" }

[[claim]]
id = "box"
statement = "No population turns negative, and I stays below N."
kind = "invariant"
set = ["I >= 0", "I <= N", "W >= 0"]

[[claim]]
id = "threshold"
statement = "Infection grows exactly when R0 > 1."
kind = "r0"
formula = "R0"
disease_free = { I = "0", W = "0" }

[[claim]]
id = "first-order"
statement = "The reduced equation and one layer term give the solution up to O(eps)."
kind = "order"
order = 1
interval = [0, 20]
reduced = { I = "beta * W_qss * (N - I) - gamma * I" }
approximation = { W = "W_qss + (W(0) - shed * I(0) / decay) * exp(-decay * tau)" }

[[claim]]
id = "second-order"
statement = "The derived expansion through eps^1 gives it up to O(eps^2)."
kind = "order"
order = 2
expansion = 1
interval = [0, 20]

# A claim that is false on purpose shows that the check can fail.
[[claim]]
id = "no-layer"
statement = "The layer term can be left out."
kind = "order"
order = 1
expansion = 0
layer = false
interval = [0, 20]
expect = "refuted"
finding = "control"
corrected_by = "first-order"
"""


def template(name: str) -> str:
    """Return a commented model file that verifies as it is."""
    head = (
        "# Replace the model by your own, then run `twoscale reduce` and `twoscale verify` on it."
    )
    # A JSON string is a TOML string too.
    return f"{head}\n[model]\nname = {json.dumps(name, ensure_ascii=False)}\n{_BODY}"
