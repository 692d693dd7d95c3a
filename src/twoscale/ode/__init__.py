"""The ODE solvers: Radau IIA in doubles and at any precision."""
