"""The flow of members from the rows of the data to an analysis, with the reason for each loss."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import counted, listing

Gaps = tuple[tuple[str, int], ...]
"""Variables, each with the number of members who lack it."""

Reason = tuple[str, str]
"""A variable or an expression, which may be empty, and what is said of it."""

_WORDS = {"rows": "members", "cohort": "in the cohort", "subset": "in the subset"}


def missing(gaps: Gaps) -> tuple[Reason, ...]:
    return tuple((name, f"is missing for {count:,}") for name, count in gaps)


def not_true(condition: str, false: int, unknown: int) -> tuple[Reason, ...]:
    counts = {"false": false, "missing": unknown}
    return tuple((condition, f"is {word} for {n:,}") for word, n in counts.items() if n)


def in_words(reasons: Iterable[Reason], sep: str = ", ") -> str:
    return listing((" ".join(reason).strip() for reason in reasons), sep=sep)


@dataclass(frozen=True)
class Step:
    """The `members` who reach a step, their `cases` if those are known, and why others did not.

    `rows_lost` counts the rows that those members lost to missing values.
    """

    name: str
    members: int
    cases: int | None
    reasons: tuple[Reason, ...] = ()
    rows_lost: int = 0

    @classmethod
    def of(cls, name: str, inside: Bools, case: Bools | None, *reasons: Reason) -> "Step":
        cases = None if case is None else int(np.count_nonzero(inside & case))
        return cls(name, int(np.count_nonzero(inside)), cases, reasons)

    @property
    def partly(self) -> str:
        return f"less {counted(self.rows_lost, 'row')} with missing values" * bool(self.rows_lost)

    def plus(self, members: int, cases: int | None) -> "Step":
        """With more members, who are not in the data."""
        total = None if cases is None or self.cases is None else self.cases + cases
        return replace(self, members=self.members + members, cases=total)


@dataclass(frozen=True)
class Flow:
    """The steps, each of which keeps some of the members of the one before."""

    steps: tuple[Step, ...]

    def then(self, *steps: Step) -> "Flow":
        return Flow(self.steps + steps)

    @property
    def left_out(self) -> list[int]:
        """How many members were lost on the way to each step."""
        return [0, *(before.members - step.members for before, step in pairwise(self.steps))]

    @property
    def line(self) -> str:
        """In one line, in which the steps that lose nobody join the one before."""
        groups: list[list[Step]] = []
        for step, lost in zip(self.steps, self.left_out, strict=True):
            if lost or not groups:
                groups.append([step])
            elif step.name in ("measured", "analysed"):
                groups[-1].append(step)
        return ", ".join(
            filter(None, ["; ".join(map(_in_a_phrase, groups)), self.steps[-1].partly])
        )


def _in_a_phrase(steps: list[Step]) -> str:
    """'1,154 drawn, all measured and analysed'."""
    first, *others = (_WORDS.get(step.name, step.name) for step in steps)
    return f"{steps[0].members:,} {first}" + f", all {' and '.join(others)}" * bool(others)
