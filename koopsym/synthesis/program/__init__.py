"""The claims of a statement as SOS programs, and their solutions as its proofs."""
