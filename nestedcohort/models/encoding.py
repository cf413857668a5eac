"""From a formula's variables to a regression's arrays."""

from nestedcohort.core.arrays import max_by
from nestedcohort.core.cox import Covariates
from nestedcohort.core.risksets import FollowUp
from nestedcohort.errors import DataError
from nestedcohort.formula import Encoder, ModelFrame

MAX_STRATA = 100
"""The most strata in an analysis that estimates the baseline hazard of them all at once."""


def encode(encoder: Encoder, frame: ModelFrame) -> Covariates:
    return Covariates(encoder.matrix(frame), encoder.offset(frame), encoder.strata(frame))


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
