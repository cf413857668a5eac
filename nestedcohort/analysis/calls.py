"""Arguments that R's functions take, and that belong to the design here."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from nestedcohort.errors import NestedCohortError, records_warnings

P = ParamSpec("P")
R = TypeVar("R")

_CASE_COHORT = 'samplingmod=CaseCohort("subcohort", {})'
_INSTEAD = {
    "weights": 'samplingmod=Weights("w"), with the name of the column of weights',
    "cohort_size": _CASE_COHORT.format("cohort_size=..."),
    "subcoh": 'samplingmod=CaseCohort("subcohort")',
    "stratum": _CASE_COHORT.format('strata="stratum"'),
    "method": _CASE_COHORT.format('method="prentice"')
    + ', or "barlow", or the default for LinYing and II.Borgan; for ties, ties="efron"',
}
_UNWEIGHTED = {
    "weights": 'Its exact likelihood takes none. For a weighted sample use coxph and Weights("w").',
    "method": "It always uses the exact likelihood, which is quick on sets of any size. Remove it.",
}


def advises_r_users(analysis: Callable[P, R]) -> Callable[P, R]:
    """Answer the arguments of R's coxph, cch and clogit with the call to use."""
    own = inspect.signature(analysis).parameters

    @wraps(analysis)
    def advising(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in own and "samplingmod" not in own and name in _UNWEIGHTED:
                raise NestedCohortError(f"{analysis.__name__} has no {name}=. {_UNWEIGHTED[name]}")
            if name not in own and (call := _INSTEAD.get(name.replace(".", "_"))):
                raise NestedCohortError(
                    f"{analysis.__name__} has no {name}=, as the design says how the sample was "
                    f"drawn. Give {call}."
                )
        return analysis(*args, **kwargs)

    return records_warnings(advising)
