"""Radau IIA at any precision."""
