"""Arguments that an analysis is given, and that belong to its design or its study."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

from nestedcohort.errors import NestedCohortError, records_warnings
from nestedcohort.study.study import Study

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
OF_THE_STUDY = ("data", "id", "cluster", "glmlink", "glmcontrol")


def advises_r_users(analysis: Callable[P, R]) -> Callable[P, R]:
    """Answer the arguments of R's coxph, cch and clogit, and those that a study fixes."""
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
        given = dict(zip(own, args, strict=False)) | kwargs
        if isinstance(study := given.get("samplingmod"), Study):
            _refuse_what_a_study_fixes(analysis.__name__, given)
            if "small_sample" in own:
                kwargs.setdefault("small_sample", study._weighted.declaration.small_sample)
        return analysis(*args, **kwargs)

    return records_warnings(advising)


def _refuse_what_a_study_fixes(analysis: str, given: Mapping[str, object]) -> None:
    for name in OF_THE_STUDY:
        if given.get(name) is not None:
            remedy = (
                "Leave it out; for more columns use study.assign(), and for fewer rows subset=."
                if name == "data"
                else "Give it to Study, and leave it out here."
            )
            raise NestedCohortError(f"{analysis} was given a study, which fixes {name}=. {remedy}")
