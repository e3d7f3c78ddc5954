"""A plant over its parameters' intervals, as a mixture of a few plants. docs/parameters.md argues it."""

from koopsym.certificate.family.cover import Cover
from koopsym.certificate.family.members import Family, Member

__all__ = ["Cover", "Family", "Member"]
