"""The prover: exact identities, sign certificates and interval arithmetic."""
