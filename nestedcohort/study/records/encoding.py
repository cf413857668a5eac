"""Checks on the rows and the strata that a regression is given."""

from nestedcohort.core.numerics.arrays import max_by
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import DataError, counted, listing
from nestedcohort.formula import Encoder, ModelFrame

MAX_STRATA = 100
"""The most strata in an analysis that estimates the baseline hazard of them all at once."""


def complete(frame: ModelFrame, argument: str) -> ModelFrame:
    """Refuse new rows that lack a variable."""
    if incomplete := int((~frame.present()).sum()):
        gaps = listing(v.label for v in frame.variables if not v.present().all())
        raise DataError(
            f"{argument} has {counted(incomplete, 'row')} with a missing value in {gaps}. "
            "Fill them in, or drop those rows."
        )
    return frame


def limit_strata(count: int, analysis: str) -> None:
    if count > MAX_STRATA:
        raise DataError(
            f"strata() makes {count:,} strata, and the limit for {analysis} is {MAX_STRATA}. "
            "Merge strata, or adjust for the variable instead."
        )


def strata_ends(frame: ModelFrame, follow_up: FollowUp) -> dict[str, float]:
    """When follow-up ends in each stratum; nothing if there are no strata."""
    if not frame.has_strata:
        return {}
    encoder = Encoder.learn(frame, intercept=False)
    limit_strata(len(encoder.strata_labels), "stdsurv")
    ends = max_by(encoder.strata(frame), follow_up.exit, len(encoder.strata_labels))
    return dict(zip(encoder.strata_labels, ends.tolist(), strict=True))
