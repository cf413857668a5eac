"""Terms that are valid R, and yet do not mean what their author thinks."""

import numpy as np

from nestedcohort.analysis.enrolment import SPORADIC
from nestedcohort.analysis.records import Records
from nestedcohort.analysis.request import Variables
from nestedcohort.core.arrays import Bools, Floats
from nestedcohort.core.risksets import RiskSets
from nestedcohort.errors import counted, listing, warn
from nestedcohort.formula import DataSource, ModelFrame, Variable, missing_by_column

_PROBE = 500  # Records that are enough to tell a copy of a column.


def warn_of_filled_gaps(
    source: DataSource, covariates: ModelFrame, subset: Variable | None, whole: bool
) -> None:
    """Warn of a term that has a value where what was sampled is missing, as NA & FALSE has.

    A term that fills every gap is harmless if another marks the sample, or if the design says
    that the cohort is `whole`: such gaps are structural, like pack-years in non-smokers.
    """
    variables = [*covariates.variables, *([] if subset is None else [subset])]
    for variable in variables:
        if variable.label in variable.columns:
            continue
        costly, unmeasured = _costly_columns(source, variable)
        if not costly or not (filled := unmeasured & variable.present()).any():
            continue
        others = np.ones(len(source), dtype=bool)
        for other in variables:
            others &= other.present() if other is not variable else True
        lost = np.count_nonzero(others & ~variable.present()) > SPORADIC * others.sum()
        excused = (whole or others.mean() < 1 - SPORADIC) and variable is not subset
        if (count := int((filled & others).sum())) and (lost or not excused):
            warn(
                f"{variable.label} has a value, as in R, in {counted(count, 'row')} where "
                f"{listing(costly)} is missing, so they count as sampled and the weights may be "
                f'wrong. Say who was sampled with the design\'s sampled=, as "!is.na({costly[0]})".'
            )


def _costly_columns(source: DataSource, variable: Variable) -> tuple[list[str], Bools]:
    """Those of a term's columns that are missing most often, and the rows that lack them all."""
    missing = missing_by_column(source, variable.columns)
    shares = {name: rows.mean() for name, rows in missing.items()}
    least = max(SPORADIC, max(shares.values(), default=0) / 2)
    costly = [name for name, share in shares.items() if share > least]
    return costly, np.asarray(np.logical_and.reduce([missing[name] for name in costly]))


def warn_of_time_as_covariate(variables: Variables, records: Records) -> None:
    """Warn of a term that knows when follow-up will end, unless rows stop at every event time."""
    probe = slice(None, None, -(-len(records.rows) // _PROBE))
    exit, rows = variables.outcome.exit[records.rows[probe]], records.rows[probe]
    clocks = [
        name
        for name in variables.covariates.columns
        if name in variables.outcome.reads.clock
        or (
            name not in variables.outcome.columns
            and not (value := variables.source.cleaned(name)).coded
            and _is_copy(value.data[rows], exit)
        )
    ]
    terms = [v.label for v in variables.covariates.variables if set(v.columns) & set(clocks)]
    if not terms:
        return
    sets = RiskSets.at_events(records.follow_up)
    if records.follow_up.entry is None or (sets.last - sets.entered > 1).any():
        warn(
            f"{listing(terms)} uses {listing(clocks)}, the time at which follow-up in "
            f"{variables.outcome.label} ends. It so looks into the future, and the results mean "
            "nothing. For an effect that varies with time, divide the follow-up with surv_split, "
            "and use episode or tstart."
        )


def _is_copy(values: Floats, exit: Floats) -> bool:
    """Whether a column is the exit time in other units."""
    # Few distinct values could agree by chance, or be the number of a period.
    if np.isnan(values).any() or len(np.unique(exit)) < 20 or np.ptp(values) == 0:
        return False
    return bool(np.corrcoef(values / np.abs(values).max(), exit / exit.max())[0, 1] > 1 - 1e-5)
