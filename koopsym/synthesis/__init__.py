"""From a system and a design to a verified record.

`driver` takes a problem through the stages `pose`, `start`, `improve`, `rounding` and `prove`, ranks what it
proves by the `objective`, and has `explain` word the rest. Each stage's tuning numbers are in its `settings`.
"""
