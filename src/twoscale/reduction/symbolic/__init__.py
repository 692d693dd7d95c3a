"""The reduction as formulas. Every step has a budget, and the checks need none of them."""
