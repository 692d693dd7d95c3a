"""One folder for each kind of claim: the claim in `__init__`, and its check."""
