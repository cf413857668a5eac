"""Conditional logistic regression on matched sets."""

from __future__ import annotations

from dataclasses import replace

from nestedcohort.docstrings import documented
from nestedcohort.formula import DataSource
from nestedcohort.methods.clogit.fitted import FittedClogit
from nestedcohort.methods.clogit.result import ClogitRegression
from nestedcohort.methods.clogit.sets import ClogitData, ClogitVariables
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.study.arguments import check_level
from nestedcohort.study.call import Call, advises_r_users


@documented
@advises_r_users
def clogit(
    formula: str, data: object, *, subset: str | None = None, level: float = 0.95
) -> ClogitRegression:
    """Estimate odds ratios within matched sets, by conditional logistic regression.

    It uses the exact conditional likelihood and model-based standard errors, as R's ``clogit``
    does, and needs neither follow-up times nor the rest of the cohort. If the controls were drawn
    from the cases' risk sets, the odds ratios estimate hazard ratios.

    Parameters
    ----------
    formula : str
        The model, as an R formula: ``"case ~ terms + strata(set)"``. The left side is logical or
        0/1, and marks the cases of each set, so it is 0 for a control who later became a case.
        ``strata()`` is required, and names the sets. There may be up to 200,000, each with any
        number of cases and controls. The terms may include ``offset()``, but not ``cluster()``.
    data : DataFrame
        A row for each member of each set. A row with a missing value is left out, and the rest of
        its set stays.
    subset : str
        An R expression that is true for the rows to analyse, such as ``"sex == 'F'"``.

    Returns
    -------
    ClogitRegression
        The fitted model. Its ``tidy()`` and ``table()`` give the odds ratios, and ``test()`` and
        ``anova()`` test them.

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
    source = DataSource.frozen(data)
    fitted = FittedClogit.of(ClogitData.of(variables), replace(variables, source=source))
    call = Call.of(clogit, given, formula=formula, subset=subset)
    origin = Origin.of_sets(call, source, variables.complete, variables.case)
    return ClogitRegression(_call=call, level=level, _fitted=fitted, _origin=origin)
