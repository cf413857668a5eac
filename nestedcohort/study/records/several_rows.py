"""Start-stop rows that mislead an analysis which has no Surv() to read them by."""

import numpy as np

from nestedcohort.errors import DataWarning, counted, warn
from nestedcohort.formula import Variable
from nestedcohort.study.records.analysed import Analysed

_MANY = 10  # Members with several rows, who are enough to show a pattern.


def warn_of_late_value(analysed: Analysed, variable: Variable) -> None:
    """Warn of a variable that changes only on the last row, as a status does."""
    if (histories := analysed.members.histories) is None:
        return
    wanted = analysed.selection.wanted & variable.present()
    if len(histories.changing(variable.values, wanted)) < _MANY:
        return
    rows, continued = histories.neighbours(wanted)
    if not np.ptp(variable.values[rows[:-1][continued]]):
        warn(
            DataWarning,
            f"{variable.label} changes only on a member's last row, as a status does, but each "
            "member is described by their first row. Give a Study an outcome= with that status, "
            "or put the member's own value on every row. If the first row is meant, say so with "
            "subset=.",
            code="several-rows",
            subject=variable.label,
        )


def warn_of_copied_response(analysed: Analysed, response: Variable) -> None:
    """Warn of a response that is copied to each of a member's rows, and so counts many times."""
    if analysed.members.histories is None or analysed.covariates.has_offset:
        return
    member, values = analysed.records.member, response.values
    copied, own = int((np.bincount(member) > 1).sum()), np.empty(member.max() + 1, values.dtype)
    own[member] = values
    if copied >= _MANY and (own[member] == values).all():
        warn(
            DataWarning,
            f"{response.label} is the same on all of a member's rows, and every row is analysed, "
            f"so {counted(copied, 'member')} count once for each of their rows. Keep one row for "
            "each member with subset=.",
            code="several-rows",
            subject=response.label,
        )
