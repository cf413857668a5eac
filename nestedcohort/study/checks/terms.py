"""Terms that are valid R, and yet do not mean what their author thinks."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import MissingDataWarning, counted, listing, warn
from nestedcohort.formula import DataSource, Variable, missing_by_column
from nestedcohort.study.measured import SPORADIC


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
