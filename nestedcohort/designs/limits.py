"""What a design cannot do, and why not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from nestedcohort.errors import DesignError

Need = Literal["resampling", "plain weights", "absolute risks", "population"]
"""What an analysis may ask of a design: a bootstrap, weights that serve any estimator, or weights
that make the sample stand for the cohort; and that for an average over its covariates too."""


@dataclass(frozen=True)
class Limits:
    """For each need that a design does not meet, its refusal, with a place for `{analysis}`."""

    refusals: Mapping[Need, str] = field(default_factory=dict)

    def require(self, analysis: str, *needs: Need) -> None:
        for need in needs:
            if need in self.refusals:
                raise DesignError(self.refusals[need].format(analysis=analysis))

    def __or__(self, other: "Limits") -> "Limits":
        return Limits({**self.refusals, **other.refusals})
