"""The density conditions as an SOS program, and the search over b, α, degrees and region."""
