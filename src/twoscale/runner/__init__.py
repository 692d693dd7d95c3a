"""Find the claims that a user names, and check them in worker processes or on a cluster."""
