"""Perturb claims that hold, to learn how sharp their checks are."""
