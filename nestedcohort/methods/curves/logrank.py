"""The log-rank test and Gray's, with the design's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestedcohort.core.cox.hypotheses import compare_within_strata
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, listing, warn
from nestedcohort.inference.hypotheses import Score
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.records.summary import SampleSummary


@dataclass(frozen=True)
class GroupTest:
    """The groups that a score test compares, and the strata within which it does."""

    title: str
    labels: Sequence[str]
    strata: str
    follow_up: FollowUp
    weights: Floats
    group: Ints
    stratum: Ints
    sample: SampleSummary

    @classmethod
    def of(cls, grouping: Grouping, analysed: Analysed, sample: SampleSummary) -> "GroupTest":
        """The test that the groups do not differ, within any strata() that stand beside them."""
        frame = analysed.covariates
        strata = frame.terms.strata
        others = [v.label for v in frame.variables if v.label not in strata + frame.terms.removed]
        if not (strata and others):
            group, labels, title, strata = grouping.code, grouping.labels, grouping.title, ()
        else:
            (group, labels), title = frame.select(others).groups(), ",".join(others)
        stratum = frame.select(strata).patterns()[0]
        return cls(
            title,
            labels,
            listing(strata),
            analysed.follow_up,
            analysed.weights,
            group,
            stratum,
            sample,
        )

    def score(self, cause: int | None, of_cause: str) -> tuple[Score, pd.DataFrame]:
        """The log-rank score, or with a `cause` Gray's; and the events observed and expected."""
        if len(self.labels) < 2:
            raise NestedCohortError(
                f"There is only one group, {self.labels[0]}, so there is nothing to compare. "
                "Put a variable with two or more levels on the right of the formula."
            )
        score = compare_within_strata(self.follow_up, self.weights, self.group, self.stratum, cause)
        if eventless := [g for g, n in zip(self.labels, score.observed, strict=True) if n == 0]:
            warn(
                SmallSampleWarning,
                f"No event{of_cause} was sampled in {listing(eventless)}, so the test's χ² "
                "approximation is poor. Merge it with another group.",
                code="no-events",
                subject=eventless,
            )
        beyond_the_model = self.sample.phases.later + self.sample.phases.clusters
        covariance = score.cohort_covariance + beyond_the_model.sandwich(score.influence)
        counts = {"Observed": score.observed, "Expected": score.expected}
        table = pd.DataFrame(counts, index=np.array(self.labels))
        # The groups' scores add up to zero, so the first is left out.
        difference, rest = score.observed - score.expected, np.arange(1, len(self.labels))
        found = Score(difference, covariance, score.influence, beyond_the_model).part(rest)
        if self.sample.errors.small:
            # Each variance runs low in samples of its own, so the more cautious test is taken.
            robust = Score.of(difference, score.influence, self.sample.covariance).part(rest)
            found = max(found, robust, key=lambda each: each.test()["p_value"])
        return found, table
