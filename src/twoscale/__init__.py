"""Check what papers claim about models with two time scales."""
