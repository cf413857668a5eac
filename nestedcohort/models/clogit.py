"""Conditional logistic regression on matched sets."""

from __future__ import annotations

from nestedcohort.analysis.arguments import call_text, check_level
from nestedcohort.analysis.calls import advises_r_users
from nestedcohort.analysis.clogit.fitting import FittedClogit
from nestedcohort.analysis.clogit.sets import ClogitData, ClogitVariables
from nestedcohort.analysis.refits.origin import Origin
from nestedcohort.results.clogit import ClogitRegression


@advises_r_users
def clogit(
    formula: str, data: object, *, subset: str | None = None, level: float = 0.95
) -> ClogitRegression:
    """Estimate odds ratios within matched sets, by the exact conditional likelihood.

    If the controls were drawn from the cases' risk sets, these estimate hazard ratios.

    Parameters
    ----------
    formula : str
        ``"case ~ terms + strata(set)"``. The left side is logical or 0/1, and marks the cases of
        each set. A set may have any number of cases and controls. Terms may include ``offset()``.
    data : DataFrame
        A row for each member of each set. Rows with a missing value are left out.
    subset : str, optional
        An expression that is true for the rows to analyse.
    level : float
        The confidence level.

    Returns
    -------
    ClogitRegression

    Examples
    --------
    In pairs, the odds ratio is that of the two kinds of discordant pair:

    >>> import nestedcohort as nested
    >>> import pandas as pd
    >>> exposed = [1, 0] * 6 + [0, 1] * 2 + [1, 1] * 4
    >>> pairs = pd.DataFrame({"pair": sorted([*range(12)] * 2), "case": [1, 0] * 12, "x": exposed})
    >>> fit = nested.clogit("case ~ x + strata(pair)", pairs)
    >>> fit.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2)
      term  estimate  conf_low  conf_high
    0    x       3.0      0.61      14.86
    >>> fit.n_sets, fit.n_uninformative
    (12, 4)
    """
    given = dict(locals())
    level, variables = check_level(level), ClogitVariables.read(formula, data, subset)
    fitted = FittedClogit.of(ClogitData.of(variables))
    call = call_text("clogit", formula=formula, subset=subset)
    origin = Origin.of_sets(clogit, given, variables)
    return ClogitRegression(call=call, level=level, _fitted=fitted, _origin=origin)
