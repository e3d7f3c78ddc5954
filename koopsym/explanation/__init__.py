"""What is said beside a search's outcome: why there is no certificate, warnings, advice and provenance."""
