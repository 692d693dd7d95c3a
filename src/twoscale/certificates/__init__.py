"""Theorems about vector fields, whose premises go to the prover."""
