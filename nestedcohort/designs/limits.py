"""What a design cannot do, and why not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from nestedcohort.errors import DesignError

Need = Literal["resampling", "plain weights", "absolute risks", "population"]
"""What an analysis may need of a design.

"resampling" is a bootstrap. "plain weights" are weights that serve any estimator, and are not tuned
to one. "absolute risks" needs weights by which the sample stands for the cohort, and "population"
needs that for an average over the cohort's covariates too.
"""


@dataclass(frozen=True)
class Limits:
    """The error's message for each need that a design does not meet, with `{analysis}` in it."""

    refusals: Mapping[Need, str] = field(default_factory=dict)

    def require(self, analysis: str, *needs: Need) -> None:
        for need in needs:
            if need in self.refusals:
                raise DesignError(self.refusals[need].format(analysis=analysis))

    def __or__(self, other: "Limits") -> "Limits":
        return Limits({**self.refusals, **other.refusals})
