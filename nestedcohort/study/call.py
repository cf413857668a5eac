"""The call that made a result, and the arguments that belong to its design or its study."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from nestedcohort.errors import NestedCohortError, records_warnings
from nestedcohort.study.study import Study

P = ParamSpec("P")
R = TypeVar("R")
Arguments = Mapping[str, Any]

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


@dataclass(frozen=True, eq=False)
class Call:
    """A `function` and its `arguments`, and then any `steps`: methods of its result, with theirs.

    It never holds `data`, and a pickle of it has no arguments at all. `shown` has those that the
    head of a printed result shows, as text, for the function and then for each step. `subset` is
    the one argument that a footnote needs, and is kept in a pickle.
    """

    function: Callable[..., Any]
    arguments: Arguments
    shown: tuple[tuple[str, Mapping[str, str]], ...]
    steps: tuple[tuple[str, Arguments], ...] = ()
    subset: str | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], given: Arguments, /, **shown: object) -> "Call":
        arguments = {name: None if name == "data" else value for name, value in given.items()}
        head = (function.__name__, _as_text(shown))
        return cls(function, arguments, (head,), subset=given.get("subset"))

    def then(self, method: str, given: Arguments, /, **shown: object) -> "Call":
        """With a further step, which is printed only if some of its arguments are."""
        printed = ((method, _as_text(shown)),) if shown else ()
        return replace(self, shown=self.shown + printed, steps=(*self.steps, (method, given)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arguments": {}, "steps": ()}

    def __str__(self) -> str:
        calls = ((name, map("=".join, own.items())) for name, own in self.shown)
        return ".".join(f"{name}({', '.join(words)})" for name, words in calls)

    @property
    def name(self) -> str:
        """Such as 'coxph', or 'subgroups of coxph'."""
        return " of ".join(name for name, _ in reversed(self.shown))

    def is_like(self, other: "Call") -> bool:
        """Whether the two make the same analysis.

        The order of a formula's terms is no matter, and a subset may pick one of a stack of data
        sets.
        """

        def words(call: Call) -> list[dict[str, list[str]]]:
            return [
                {x: sorted(re.findall(r"\w+|[<>!]", own[x])) for x in own if x != "subset"}
                for _, own in call.shown
            ]

        return words(self) == words(other)

    def changed(self, changes: Arguments) -> dict[str, Any]:
        """The arguments as a user would write them after some changes."""
        arguments = dict(self.arguments)
        if isinstance(changes.get("samplingmod"), Study):
            arguments = {name: x for name, x in arguments.items() if name not in OF_THE_STUDY}
            if not arguments.get("small_sample"):
                arguments.pop("small_sample", None)  # The new study has its own default.
        return arguments | dict(changes)

    def run(self, **changes: Any) -> Any:
        """Make the call again, as with ``samplingmod=`` another study."""
        result = self.function(**self.changed(changes))
        for method, arguments in self.steps:
            result = getattr(result, method)(**arguments)
        return result


def _as_text(arguments: Arguments) -> dict[str, str]:
    return {name: repr(value) for name, value in arguments.items() if value is not None}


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
