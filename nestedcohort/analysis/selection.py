"""Which rows are analysed: those that have follow-up, and lie in the subset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.core.arrays import Bools
from nestedcohort.errors import DataError, counted, warn
from nestedcohort.formula import DataSource, Outcome, Variable, condition


@dataclass(frozen=True)
class Selection:
    """The rows that are `followed`, their exit being after their entry, and any `subset`."""

    followed: Bools
    subset: Variable | None

    @classmethod
    def of(cls, source: DataSource, outcome: Outcome, subset: str | None) -> "Selection":
        variable = None if subset is None else condition(subset, source, "subset")
        if variable is not None and not (variable.values == 1).any():
            raise empty_subset(variable, "row")
        return cls(~outcome.empty(), variable)

    @cached_property
    def candidates(self) -> Bools:
        """The rows that are analysed if their member was sampled; the subset may be unknown."""
        return self.followed if self.subset is None else self.followed & (self.subset.values != 0)

    def is_known(self, rows: Bools) -> bool:
        """Whether the subset is known on all of some rows."""
        return self.subset is None or bool(self.subset.present()[rows & self.followed].all())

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
                f"Dropped {counted(int(empty.sum()), 'row')} whose exit is not after their entry "
                f"in {outcome.label} from the analysis. To keep them, give them some follow-up; "
                "if this is meant, leave them out with subset=."
            )


def empty_subset(subset: Variable, what: str) -> DataError:
    return DataError(
        f"The subset is empty: {subset.label} is true for no {what}. Check its values, or widen it."
    )
