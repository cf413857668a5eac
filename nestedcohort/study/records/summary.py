"""What a result keeps of the study behind it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.limits import Limits
from nestedcohort.errors import counted
from nestedcohort.formula import level_label
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.members import Membership
from nestedcohort.inference.sources import Influences
from nestedcohort.study.imputing.account import Tally
from nestedcohort.study.overview import Overview
from nestedcohort.study.study import Study


@dataclass(frozen=True)
class RowCounts:
    """The `members`, `events`, `rows` and any `clusters` that were analysed.

    `deleted` is R's count of the rows that were asked for and not analysed.
    """

    members: int
    events: int
    rows: int
    clusters: int | None
    deleted: int


@dataclass(frozen=True)
class SampleSummary(Overview):
    """The weighted sample behind a result. A pickle of it leaves out the `study`, with its data.

    `members` says which of it were analysed. `cuts` is a note on any groups that were cut at the
    sample's own quantiles. Each member's follow-up starts a `lag` after their entry. A footnote
    says `whose_weights` were used, if any were, and names the `times` of any Surv().
    """

    errors: ErrorModel
    members: Membership
    counts: RowCounts
    limits: Limits
    study: Study | None
    imputed: Tally | None
    cuts: str = ""
    lag: float = 0
    whose_weights: str = ""
    times: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        balance = self.balance and replace(self.balance, reachable=None)
        return vars(self) | {"study": None, "balance": balance}

    @property
    def phases(self) -> Phases:
        return self.errors.phases

    @property
    def covariance(self) -> Covariance:
        return self.phases.total

    def with_leverage(self, leverage: Callable[[], Floats]) -> "SampleSummary":
        """The same summary, for an estimator in which the records have this leverage."""
        return replace(self, errors=replace(self.errors, leverage=leverage))

    def source(self, influence: Floats) -> Influences:
        """The uncertainty of the estimates on which the records have this influence."""
        return Influences.of(influence, self.members, self.errors)

    def description(self, indent: str = "", events: str | None = None) -> str:
        """R's line on the members and their `events`, and then the design and the flow."""
        counts = self.counts
        deleted = counted(counts.deleted, "observation").replace(",", "")
        size = f"n={counts.members}" + f" ({deleted} deleted due to missingness)" * (
            counts.deleted > 0
        )
        events = f"number of events={counts.events}" if events is None else events
        size += f", {events}" if events else ""
        lines = size, f"Design: {self.design}{self.size_check}", *self.flow_lines.splitlines()
        return "\n".join(indent + line for line in lines)

    @property
    def lag_note(self) -> str:
        """A sentence for a footnote, if there is a lag."""
        lag = level_label(self.lag)
        return f"Follow-up starts after a lag of {lag} from each member's entry." * bool(self.lag)

    @property
    def flow_lines(self) -> str:
        """The flow in a line, and others on anything that was assumed, and on the cuts."""
        counts, text = self.counts, f"Flow: {self.flow.line}"
        text += f" after a lag of {level_label(self.lag)}" * bool(self.lag)
        text += f", on {counts.rows:,} rows" if counts.rows > counts.members else ""
        text += "" if counts.clusters is None else f", in {counted(counts.clusters, 'cluster')}"
        return "\n".join(
            filter(None, [text, self.assumed and f"Assumed: {self.assumed}", self.cuts])
        )
