"""Exact identities and sign certificates."""
