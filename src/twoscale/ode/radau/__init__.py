"""Radau IIA in doubles, compiled."""
