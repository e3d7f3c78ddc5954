"""First guesses at b and the law, mostly from the linearisation."""
