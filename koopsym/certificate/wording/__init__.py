"""What a record proves, in words. The verifier decides; nothing here takes part in that."""
