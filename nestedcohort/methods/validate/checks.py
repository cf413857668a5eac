"""What `validate` asks of its scores, its follow-up and its time."""

import numpy as np

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.numerics.risksets import after
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.designs.histories import same
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FormulaError,
    NestedCohortError,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import ModelFrame, Outcome
from nestedcohort.methods.validate.scored import ScoredSample
from nestedcohort.study.arguments import as_times, cause_codes
from nestedcohort.study.checks.span import warn_beyond
from nestedcohort.study.records.analysed import Analysed

_WELL_UNDER = 2.5  # Standard errors, by which noise falls short of a half 1 time in 160.


def one_horizon(time: float) -> float:
    times = as_times(time, "time")
    if len(times) > 1 or np.isinf(times[0]):
        raise NestedCohortError(
            f"time={time!r:.60} must be one finite time: the time by which the scores predict the "
            "event. For several, call validate for each."
        )
    return float(times[0])


def one_cause(outcome: Outcome, cause: object) -> int:
    codes = cause_codes(outcome, cause)
    if len(codes) > 1:
        raise NestedCohortError(
            f"{outcome.label} has several causes. Say with cause= which of them the scores "
            f"predict: {listing(map(repr, codes))}."
        )
    return next(iter(codes.values()))


def require_scores(frame: ModelFrame) -> None:
    """Refuse a right side that is not a sum of numbers, one to a member."""
    terms = frame.terms
    crossed = [":".join(product) for product in terms.products if len(product) > 1]
    if odd := [*crossed, *terms.strata, *terms.offsets, *terms.removed]:
        raise FormulaError(
            f"Each term of formula is a score, and {listing(dict.fromkeys(odd))} cannot be used "
            "so. Do any arithmetic inside I(), and judge a subgroup with subset=."
        )
    if not frame.variables:
        raise FormulaError('formula names no score. Write "Surv(time, status) ~ old + new".')
    for variable in frame.variables:
        if variable.values.ndim > 1 or variable.levels not in (None, ("FALSE", "TRUE")):
            raise DataError(
                f"The score {variable.label} is not one number for each member. Give a predicted "
                "risk, as from predict_risk; or as.numeric() of a factor whose levels rise in risk."
            )


def require_one_start(analysed: Analysed) -> None:
    """Refuse all but members who are followed from one start, without a gap, with one score."""
    records, label, members = analysed.records, analysed.outcome.label, analysed.members
    if (entry := records.follow_up.entry) is None:
        return
    first = records.first
    if len(first) < len(entry):
        lead = first[np.argsort(records.member[first])]
        lead = lead[np.searchsorted(records.member[lead], records.member)]
        for variable in analysed.covariates.variables:
            if len(changed := np.flatnonzero(~same(variable.values, variable.values[lead]))):
                raise DataError(
                    f"The score {variable.label} changes between the rows of "
                    f"{members.name(records.rows[changed[0]])}, and validate judges what was "
                    "predicted at the start. Copy each member's first value to all of their rows."
                )
    if len(late := np.flatnonzero(after(entry, entry.min()))):
        raise DataError(
            f"validate takes no delayed entry and no gaps in follow-up, but in {label} follow-up "
            f"starts after time {digits.number(entry.min())} in "
            f"{counted(len(late), 'sampled row')}. Count time from when the scores were known, as "
            "in Surv(exit - entry, status); for start-stop rows that follow on from each other, "
            "give id=."
        )


def scores_of(analysed: Analysed) -> dict[str, Floats]:
    return {v.label: v.values.astype(float, copy=False) for v in analysed.covariates.variables}


def require_both_fates(sample: ScoredSample, label: str) -> None:
    """Refuse a time by which there is no case, no control, or nobody uncensored."""
    fates, follow_up, time = sample.fates, sample.follow_up, digits.number(sample.time)
    end = float(follow_up.exit.max())
    if not fates.case.any():
        first = follow_up.exit[follow_up.status == sample.cause].min()
        raise DataError(
            f"There is no case by time={time}: the first in {label} among the sampled is at "
            f"{digits.number(first)}. Choose a later time, in the outcome's units."
        )
    if fates.exhausted:
        raise DataError(
            f"The chance of being uncensored, Ĝ, is 0 at time={time}: no sampled member is "
            f"followed beyond {digits.number(end)} in {label}, so nobody stands in for the "
            "censored. Choose that time, or an earlier one."
        )
    if not fates.control.any():
        raise DataError(
            f"There is no control at time={time}: the last sampled member at risk in {label} "
            f"fails at {digits.number(end)}. Choose an earlier time."
        )
    warn_beyond(sample.time, {"the sampled": end})


def warn_of_reversed_scores(sample: ScoredSample, covariance: Covariance) -> None:
    for name in sample.scores:
        value, influence = sample.measures[name, "concordance"]
        if value >= 0.5:
            continue
        variance = covariance.sandwich(influence[:, None]).item()
        if (0.5 - value) ** 2 > _WELL_UNDER**2 * variance:
            turned = f"1 - {name}" if name in sample.risks else f"-{name}"
            warn(
                DataWarning,
                f"The concordance of {name} is {value:.2f}, well under a half: the higher "
                "the score, the lower the risk. If it is a chance of survival, or a protective "
                f"marker, write I({turned}).",
                code="reversed-score",
                subject=name,
            )
