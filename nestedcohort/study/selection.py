"""Which rows are analysed: those that have follow-up, and lie in the subset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import DataError, DataWarning, counted, warn
from nestedcohort.formula import DataSource, Outcome, Variable, condition, missing_by_column

SPORADIC = 0.05
"""A variable that is missing for no more than this share of the cohort was not sampled for."""


def costly_columns(
    source: DataSource, variable: Variable, among: Bools | None = None
) -> tuple[list[str], Bools]:
    """Those of a term's columns that some rows lack most often, and the rows that lack them all."""
    missing = missing_by_column(source, variable.columns)
    shares = {
        name: (rows if among is None else rows[among]).mean() for name, rows in missing.items()
    }
    least = max(SPORADIC, max(shares.values(), default=0) / 2)
    costly = [name for name, share in shares.items() if share > least]
    return costly, np.asarray(np.logical_and.reduce([missing[name] for name in costly]))


@dataclass(frozen=True)
class Selection:
    """The rows that are `followed`, their exit being after their entry, and any `subset`.

    If the subset rests on what only the sample has, it is a mere guess on the `blind` rows.
    """

    followed: Bools
    subset: Variable | None
    blind: Bools | None = None

    @classmethod
    def of(cls, source: DataSource, outcome: Outcome, subset: str | None) -> "Selection":
        variable = None if subset is None else condition(subset, source, "subset")
        if variable is not None and not (variable.values == 1).any():
            raise empty_subset(variable, "row")
        costly, blind = ([], None) if variable is None else costly_columns(source, variable)
        return cls(~outcome.empty(), variable, blind if costly else None)

    @cached_property
    def candidates(self) -> Bools:
        """The rows that are analysed if their member was sampled; the subset may be unknown."""
        return self.followed if self.subset is None else self.followed & (self.subset.values != 0)

    def is_known(self, rows: Bools) -> bool:
        """Whether the subset is known on all of some rows."""
        if self.subset is None or self.blind is not None:
            return self.subset is None
        return bool(self.subset.present()[rows & self.followed].all())

    def warn_of_empty_rows(self, outcome: Outcome, rows: Bools) -> None:
        """Count those of some rows that lack follow-up, unless by a landmark or the subset."""
        if outcome.entry is None or not (empty := rows & ~self.followed).any():
            return
        if self.subset is not None:
            empty &= self.subset.values != 0
        landmark = np.nanmin(outcome.entry)
        at_landmark = outcome.entry == landmark
        if landmark > 0 and (at_landmark & self.followed).any():
            empty &= ~at_landmark
        if empty.any():
            warn(
                DataWarning,
                f"Dropped {counted(int(empty.sum()), 'row')} whose exit is not after their entry "
                f"in {outcome.label} from the analysis. To keep them, give them some follow-up; "
                "if this is meant, leave them out with subset=.",
            )


def empty_subset(subset: Variable, what: str) -> DataError:
    return DataError(
        f"The subset is empty: {subset.label} is true for no {what}. Check its values, or widen it."
    )
