"""What a design is told of the cohort."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from nestedcohort.core.numerics.arrays import Bools, Ints, rough_order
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

    The sampled are its `rows`, roughly in order of exit if the study has an `outcome`, so that
    risk sets are summed in one sweep. `drawn` is whom the design or its `sampled=` marks, measured
    or not, if either does. `measured_share` is of all members, drawn or not. The `untried` count
    as sampled although nobody tried to assay them, as nothing of theirs is analysed.
    """

    size: int
    kept: Ints | None
    outcome: Outcome | None
    rows: Ints
    drawn: Bools | None
    measured_share: float
    untried: Bools | None = None

    @property
    def case(self) -> Bools | None:
        return None if self.outcome is None else self.outcome.status > 0

    def in_order(self, rows: Ints) -> Ints:
        """Some members, in the order that the sample's `rows` are to have."""
        return rows if self.outcome is None else rows[rough_order(self.outcome.exit[rows])]

    def restrict(self, values: R) -> R:
        """Values for every member, cut down to the cohort."""
        return values if self.kept is None else values.take(self.kept)
