"""Survival or risk by group, as a paper prints it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nestedcohort.core.numerics.risksets import after
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.digits import number
from nestedcohort.methods.curves.series import GroupCurve
from nestedcohort.report.footnotes import in_words
from nestedcohort.report.tables import PaperTable, check_digits, with_limits
from nestedcohort.report.wording import Wording


@dataclass(frozen=True)
class AtTime:
    """Every curve's `estimates` at a `time`, and the `differences` of those that are `compared`."""

    time: float
    estimates: Intervals
    differences: Intervals
    compared: Sequence[GroupCurve]


@dataclass(frozen=True)
class Shown:
    """The `measure`, in the groups of some `variables`, whose members may be `counted`."""

    measure: str
    variables: str
    reference: str
    level: float
    counted: bool


def risk_table(
    series: Sequence[GroupCurve],
    times: Sequence[AtTime],
    shown: Shown,
    wording: Wording,
    digits: int,
) -> PaperTable:
    """A row for each curve, cause by cause. Several times each head their own columns."""
    digits, interval = check_digits(digits, least=0), f"({100 * shown.level:g}% CI)"
    columns: dict[tuple[str, str], list[str]] = {}
    if shown.counted:
        columns["", "Members"] = [f"{one.counts[1]:,}" for one in series]
        columns["", "Events"] = [f"{one.counts[2]:,}" for one in series]
    for at in times:
        when = f"{'by' if shown.measure == 'risk' else 'at'} {number(at.time)}"
        above, name = when.capitalize(), shown.measure.capitalize() + f" {when}" * (len(times) == 1)
        columns[above, f"{name}, % {interval}"] = with_limits(at.estimates, digits, 100)
        if at.compared:
            cells = dict(zip(at.compared, with_limits(at.differences, digits, 100), strict=True))
            columns[above, f"Difference {interval}"] = [
                cells.get(one, "Reference" * (one.group == shown.reference)) for one in series
            ]

    groups = [wording.group(shown.variables, one.group) for one in series]
    stubs = [curve_stub(one, shown.variables, wording) for one in series]
    rows = list(zip(stubs, groups, map(list, zip(*columns.values(), strict=True)), strict=True))
    rows.sort(key=lambda row: stubs.index(row[0]))
    table = PaperTable._of_rows(rows, [heading for _, heading in columns])
    if len(times) > 1:
        table.columns = pd.MultiIndex.from_tuples(list(columns))
    ended = [
        name for name, one in zip(groups, series, strict=True) if after(times[-1].time, one.end)
    ]
    return table._headed(wording)._noted(
        "Differences are in percentage points." * bool(times[0].compared),
        "Events are those of all follow-up." * shown.counted,
        f"Follow-up of {in_words(ended)} ends before {number(times[-1].time)}, and its last value "
        "is carried forward."
        if ended
        else None,
    )


def curve_stub(series: GroupCurve, variables: str, wording: Wording) -> str:
    """With competing risks it names the cause, which 'cause 1' labels."""
    cause = "" if series.cause is None else wording.name(f"cause {series.cause}")
    return ", ".join(filter(None, [variables and wording.name(variables), cause]))
