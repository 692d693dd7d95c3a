"""The search, and one check for each kind of claim."""
