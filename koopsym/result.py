"""A record with the means to save, inspect, simulate and export it."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

from koopsym.certificate import Record
from koopsym.certificate.derivation import Derivation
from koopsym.certificate.storage import decode, encode
from koopsym.certificate.summary import summary
from koopsym.files import read_json, write_json
from koopsym.systems import System

if TYPE_CHECKING:
    from koopsym.synthesis.validation import Validation


class Result(Record):
    """What `synthesize` and `audit` return. The fields are those of `koopsym.certificate.Record`."""

    @classmethod
    def _of(cls, record: Record) -> "Result":
        return cls(**{name: getattr(record, name) for name in Record.__dataclass_fields__})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read the result.json at `path`. Reading does not verify it."""
        return cls._of(decode(read_json(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, atomically, to `path`; into result.json if that is a folder."""
        write_json(os.path.join(path, "result.json") if os.path.isdir(path) else path, encode(self))

    @cached_property
    def derivation(self) -> Derivation:
        """Every intermediate between the model and p, as sympy."""
        return Derivation(self)

    def validate(
        self,
        plant: System | None = None,
        *,
        starts: int = 200,
        box: Sequence[tuple[Any, Any]] | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> "Validation":
        """Simulate the closed loop from random starts, and count those that converge.

        Args:
            plant: the system to simulate, in deviations from the same equilibrium; the result's own by default.
            starts: how many trajectories.
            box: a (low, high) pair per state to draw starts from. By default the certified region, or for a
                global result the data's range, or ±1.
            seed: for the starts.
            executor: runs chunks of starts in parallel, with the same outcome.
        """
        from koopsym.synthesis.validation import validate

        return validate(self, plant or self.system, starts, box, seed, executor)

    def __repr__(self) -> str:
        return summary(self)
