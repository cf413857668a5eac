"""Many markers, each added in turn to a conditional logistic regression."""

from __future__ import annotations

import numpy as np

from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.clogit.fitting import FittedClogit
from nestedcohort.analysis.clogit.sets import ClogitData, ClogitVariables
from nestedcohort.analysis.scan.panel import MarkerTable
from nestedcohort.analysis.scan.running import Scanner, check_scale, run
from nestedcohort.analysis.scan.terms import ClogitTerms
from nestedcohort.core.clogit.markers import ClogitMarkerModel
from nestedcohort.errors import records_warnings
from nestedcohort.results.parameters import documented
from nestedcohort.results.scan import ClogitScan
from nestedcohort.study.declaration import require_flag


@documented
@records_warnings
def clogit_scan(
    formula: str,
    data: object,
    *,
    markers: object,
    scale: bool = False,
    subset: str | None = None,
    id: str | None = None,
    small_sample: bool = False,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: bool = True,
) -> ClogitScan:
    """Add each of many markers in turn to a model of matched sets.

    The estimates, standard errors and limits are `clogit`'s. The p-values are of the score test,
    from a saddlepoint approximation to its exact distribution, and hold far in the tail.

    Parameters
    ----------
    formula : str
        The conditional logistic model without a marker: ``"case ~ bmi + strata(set)"``.
    data : DataFrame
        A row for each member of each set.
    markers : list of str, or DataFrame
        Columns of the data; or a frame whose index holds the data's index labels, or with `id` its
        identifiers. A row that lacks a marker is left out of that marker's fit alone. A categorical
        marker has a ratio for each level against the first, and one test of them all.
    scale : bool
        Whether to give each numeric marker's odds ratio per standard deviation. That is the plain
        standard deviation of the cases and controls together.
    id : str, optional
        The column by which a frame of markers is matched. A person may be in several sets.
    subset : str, optional
        An expression that is true for the rows to analyse.
    small_sample : bool
        Widen the intervals, and raise `p_wald`, for a model with many terms and few sets. With n
        cases and p coefficients, each variance is multiplied by n/(n − p), and the limits are from
        Student's t with n − p degrees of freedom. The estimates and the score test do not change.
        With ten or more cases for each coefficient, the intervals hold without it.
    verbose : bool
        Whether to show a progress bar.

    Returns
    -------
    ClogitScan
        The markers' ratios and p-values. Its ``tidy()`` gives them all, ``table()`` gives the
        strongest for a paper, and ``plot()`` draws them.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> import pandas as pd
    >>> pairs = pd.DataFrame({"pair": sorted([*range(12)] * 2), "case": [1, 0] * 12})
    >>> pairs["a"], pairs["b"] = [1, 0] * 9 + [0, 1] * 3, [1, 0, 0, 1] * 6
    >>> found = nested.clogit_scan("case ~ strata(pair)", pairs, markers=["a", "b"])
    >>> found.tidy(exponentiate=True).estimate.round(2).tolist()
    [3.0, 1.0]
    """
    level, scale = check_level(level), check_scale(scale)
    require_flag("small_sample", small_sample)
    variables = ClogitVariables.read(formula, data, subset)
    table = MarkerTable.of(markers, variables.source, id)
    measured = table.presence().present()
    table.warn_if_renumbered(variables.case.values == 1)
    study, rows = (
        ClogitData.of(variables, measured),
        np.flatnonzero(variables.complete & measured),
    )
    case, order = variables.case.values[rows] == 1, np.searchsorted(rows, study.rows)
    model = ClogitMarkerModel(study.model, FittedClogit.of(study).fit, case, order)
    scaling = np.ones(len(rows)) if scale else None
    terms = ClogitTerms(model, small_sample)
    scanner = Scanner(model.fit, terms, np.arange(len(rows)), case, scaling, small_sample)
    return ClogitScan(
        call=call_text(
            "clogit_scan", formula=formula, subset=subset, id=id, small_sample=small_sample or None
        ),
        level=level,
        _table=run(scanner, table, rows, level, n_jobs, verbose),
        _scaled=scale,
        _adjusted_for=tuple(study.layout.names),
        _counts=study.counts,
    )
