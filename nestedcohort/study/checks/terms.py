"""Terms that are valid R, and yet do not mean what their author thinks."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.risksets import RiskSets
from nestedcohort.designs import Members
from nestedcohort.errors import DataWarning, MissingDataWarning, counted, listing, warn
from nestedcohort.formula import DataSource, Variable, missing_by_column
from nestedcohort.study.measured import SPORADIC
from nestedcohort.study.records.rows import Records
from nestedcohort.study.variables import Variables

_PROBE = 500  # Records that are enough to tell a copy of a column.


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


def warn_of_filled_gaps(
    source: DataSource,
    variables: Sequence[Variable],
    subset: Variable | None,
    drawn: Bools | None,
    whole: bool,
) -> None:
    """Warn of a term that has a value where the marker in it is missing, as NA & FALSE has.

    Such a term hides who was sampled or, among any `drawn` rows, whose assay failed. A term that
    fills every missing value, like pack-years of 0 in non-smokers, is harmless if the design or
    another term says who was sampled, or if the `whole` cohort was.
    """
    variables = [*variables, *([] if subset is None else [subset])]
    for variable in variables:
        if variable.label in variable.columns:
            continue
        costly, unmeasured = costly_columns(source, variable, drawn)
        if not costly or not (filled := unmeasured & variable.present()).any():
            continue
        others = np.ones(len(source), dtype=bool) if drawn is None else drawn.copy()
        for other in variables:
            others &= other.present() if other is not variable else True
        lost = np.count_nonzero(others & ~variable.present()) > SPORADIC * others.sum()
        harmless = (whole or others.mean() < 1 - SPORADIC) and variable is not subset
        if (count := int((filled & others).sum())) and (lost or not harmless):
            remedy = (
                f'Say who was sampled with the design\'s sampled=, as "!is.na({costly[0]})".'
                if drawn is None
                else f"Keep them missing, with ifelse(is.na({costly[0]}), NA, ...)."
            )
            warn(
                MissingDataWarning,
                f"{variable.label} has a value, as in R, in {counted(count, 'row')} where "
                f"{listing(costly)} is missing, so they count as measured and the weights may be "
                f"wrong. {remedy}",
                code="hidden-missing-marker",
                subject=variable.label,
            )


def warn_of_time_as_covariate(variables: Variables, members: Members, records: Records) -> None:
    """Warn of a term that knows when follow-up will end, unless rows stop at every event time."""
    probe = slice(None, None, -(-len(records.rows) // _PROBE))
    rows = records.rows[probe]
    assert members.outcome is not None
    own = (
        variables.outcome.follow_up.take(rows),
        members.outcome.follow_up.take(members.owners(rows)),
    )
    ends = [end for each in own for end in (each.exit, each.duration)]
    ends = ends[:1] if variables.outcome.entry is None else ends
    clocks = [
        name
        for name in variables.covariates.columns
        if name in variables.outcome.reads.clock
        or (
            name not in variables.outcome.columns
            and not (value := variables.source.cleaned(name)).coded
            and any(_is_copy(value.data[rows], end) for end in ends)
        )
    ]
    terms = [v.label for v in variables.covariates.variables if set(v.columns) & set(clocks)]
    if not terms:
        return
    sets = RiskSets.at_events(records.follow_up)
    if records.follow_up.entry is None or (sets.last - sets.entered > 1).any():
        warn(
            DataWarning,
            f"{listing(terms)} uses {listing(clocks)}, the time at which follow-up in "
            f"{variables.outcome.label} ends. A covariate that looks into the future makes the "
            "results meaningless. For an effect that varies with time, divide the follow-up with "
            "surv_split, and use episode or tstart.",
            code="time-as-a-covariate",
            subject=terms,
        )


def _is_copy(values: Floats, exit: Floats) -> bool:
    """Whether a column is the exit, or the length of follow-up, in other units."""
    if np.isnan(values).any() or not (values.any() and exit.any()):
        return False
    a, b = (scaled - scaled.mean() for scaled in (values / np.abs(values).max(), exit / exit.max()))
    # Few distinct values could agree by chance, or be the number of a period.
    return bool(a @ b > (1 - 1e-5) * np.sqrt((a @ a) * (b @ b))) and len(np.unique(exit)) >= 20
