"""Conditions that do not pick whom they seem to: a mark of who was drawn, or a row's status."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from nestedcohort.designs import Members
from nestedcohort.errors import DataWarning, DesignWarning, counted, warn
from nestedcohort.formula import Variable
from nestedcohort.study.flow import Step
from nestedcohort.study.sample import WeightedSample

BEYOND_CHANCE = 1e-3
NEARLY_ALL = 0.8
_RICHER = 1.25
_SAMPLED_ON_OUTCOME = 2.0  # Assays may fail more often in non-cases, but not so much more.
_ENOUGH = 20


def hardly_any(found: int, expected: float) -> bool:
    """Whether a count is 0, but for stray values that are few beside what was expected."""
    return found == 0 or (expected > _ENOUGH and found <= 1 + 0.01 * expected)


def shares(part: Step, whole: Step) -> tuple[float, float]:
    """A part's share of the cases, and of the others."""
    own, cases = part.cases or 0, whole.cases or 0
    return own / max(cases, 1), (part.members - own) / max(whole.members - cases, 1)


def like_a_sample(cohort: Step, inside: Step, sampled: Step) -> bool:
    """Whether a condition looks like a mark of the sample.

    It does if it favours the cases, while the sampling among those who meet it hardly does.
    """
    (cases, others), (own_cases, own_others) = shares(inside, cohort), shares(sampled, inside)
    return bool(
        cases > _RICHER * others
        and special.bdtrc((inside.cases or 0) - 1, cohort.cases or 0, others) < BEYOND_CHANCE
        and own_cases * others < own_others * min(cases, _SAMPLED_ON_OUTCOME * others)
    )


def judge_condition(
    sample: WeightedSample, members: Members | None, chosen: Variable, argument: str
) -> None:
    """Check a condition on some `members`. Those are None if it may pick stretches of time."""
    _warn_of_subcohort_flag(sample, chosen.columns, argument)
    if members is not None:
        _warn_of_status_on_rows(members, chosen, argument)


def _warn_of_subcohort_flag(sample: WeightedSample, columns: Iterable[str], argument: str) -> None:
    """Warn of a condition that picks the subcohort, which the weights make a biased part.

    Such a column has one value for all the sampled non-cases, and for only some of the cases.
    The unsampled do not have that value or, if the data lack them, the design reads the column.
    """
    case, cohort = sample.case, sample.cohort
    if case is None or not case.any() or (~case).sum() < _ENOUGH:
        return
    if sample.weighting.pseudolikelihood or not np.ptp(sample.weighting.weights):
        return
    (rows, owner), drawn_on = sample.roster.sampled, sample.roster.members.by_row
    for name in set(columns) - set(sample.costly) - set(drawn_on.columns if drawn_on else ()):
        values = sample.source.cleaned(name).data
        of_others = values[rows[~case[owner]]]
        flag, of_cases = of_others[0], values[rows[case[owner]]]
        if not ((of_others == flag).all() and 0 < np.mean(of_cases == flag) < NEARLY_ALL):
            continue
        undrawn = np.ones(cohort.size, dtype=bool) if cohort.drawn is None else ~cohort.drawn
        undrawn[cohort.rows] = False
        alike = int((sample.roster.having(values == flag) & undrawn).sum())
        if hardly_any(alike, undrawn.sum()) if undrawn.any() else name in sample.declared:
            warn(
                DesignWarning,
                f"{argument}= uses {name}, which seems to mark the subcohort. Its non-cases are "
                "weighted to stand for the whole cohort's and its cases are not, so the results "
                f"are biased. Leave {name} out: the weighted sample stands for the cohort "
                'already. To analyse the subcohort alone, filter the data and use the design "1".',
                code="subset-marks-the-subcohort",
                subject=name,
            )


def _warn_of_status_on_rows(members: Members, chosen: Variable, argument: str) -> None:
    """Warn of a condition such as "case == 0", which keeps the earlier rows of the cases too."""
    if members.histories is None or members.by_row is None:
        return
    if set(chosen.columns).isdisjoint(members.by_row.reads.status):
        return
    left_out = members.any((members.by_row.status > 0) & (chosen.values == 0))
    if cases := int((left_out & members.any(chosen.values == 1)).sum()):
        warn(
            DataWarning,
            f"{chosen.label} in {argument} chooses rows, and so keeps {counted(cases, 'case')} "
            "through their rows before the event. To leave them out, use a column that has the "
            "member's own status on every row.",
            code="several-rows",
            subject=chosen.label,
        )
