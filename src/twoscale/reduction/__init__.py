"""Slow manifolds, layers and R0, derived from a model."""
