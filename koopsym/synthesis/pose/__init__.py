"""From a system and the options to a polynomial problem, or to a refusal by name."""
