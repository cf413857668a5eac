"""What a design is told of the cohort."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.formula import Outcome


class RowValues(Protocol):
    """Something evaluated for every member."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    def present(self) -> Bools: ...

    def take(self, rows: Ints) -> Self: ...


R = TypeVar("R", bound=RowValues)


@dataclass(frozen=True)
class Cohort:
    """The members whom the sample stands for: the `kept` ones, or all if that is None.

    The sampled are its `rows`, roughly in order of exit, so that risk sets are summed in one
    sweep. `marked` is whom the design or its `sampled=` marks, measured or not, if either does.
    A share is `measured`, marked or not. The `excused` count as sampled without being measured, as
    nothing of them is analysed.
    """

    kept: Ints | None
    outcome: Outcome
    rows: Ints
    marked: Bools | None
    measured: float
    excused: Bools | None = None

    @property
    def size(self) -> int:
        return len(self.outcome.status)

    def restrict(self, values: R) -> R:
        """Values for every member, cut down to the cohort."""
        return values if self.kept is None else values.take(self.kept)
