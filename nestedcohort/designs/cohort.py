"""The cohort and its sample, as a design is given them to weigh."""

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
    """The members for whom the sample stands, and which of them were sampled.

    Attributes
    ----------
    size
        The number of members in the cohort.
    kept
        Their places among all the members of the data, or None if nobody was left out.
    outcome
        Each one's outcome, if the study has one.
    rows
        The places in the cohort of the sampled. With an `outcome` they are roughly in order of
        exit, so that risk sets are summed in one sweep.
    drawn
        Who was drawn, measured or not, if the design or its `sampled=` says so.
    measured_share
        The share of all members who were measured, whether or not they were drawn.
    untried
        Those who count as sampled although nobody tried to assay them, because none of their rows
        is analysed.
    ignored
        Those who were measured and not drawn, if there are any.
    """

    size: int
    kept: Ints | None
    outcome: Outcome | None
    rows: Ints
    drawn: Bools | None
    measured_share: float
    untried: Bools | None = None
    ignored: Bools | None = None

    @property
    def case(self) -> Bools | None:
        return None if self.outcome is None else self.outcome.status > 0

    def in_order(self, rows: Ints) -> Ints:
        """Some members, in the order that the sample's `rows` are to have."""
        return rows if self.outcome is None else rows[rough_order(self.outcome.exit[rows])]

    def restrict(self, values: R) -> R:
        """Values for every member, cut down to the cohort."""
        return values if self.kept is None else values.take(self.kept)
