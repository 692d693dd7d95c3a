"""Verdicts as a terminal table, JSON or HTML."""
