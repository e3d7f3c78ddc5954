"""From a system and a design to a verified record.

`driver` takes a problem through the stages `pose`, `start`, `improve`, `rounding` and `prove`, and ranks
what it proves by the `objective`. Each stage's tuning numbers are in its `settings`.
"""
