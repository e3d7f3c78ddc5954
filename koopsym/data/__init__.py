"""Files, arrays and simulators to snapshot pairs."""

from koopsym.data.loading import load
from koopsym.data.sampling import sample
from koopsym.data.snapshots import Snapshots

__all__ = ["Snapshots", "load", "sample"]
