"""Model files, their expressions and claims, and the slow-fast splitting."""
