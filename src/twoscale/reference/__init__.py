"""Stored trajectories, and their comparison with the fast solver."""
