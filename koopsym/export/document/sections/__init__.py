"""The parts that every write-up has."""
