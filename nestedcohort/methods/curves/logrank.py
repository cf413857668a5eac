"""The log-rank test and Gray's, with the design's covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.cox.hypotheses import compare_within_strata
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, listing, warn
from nestedcohort.inference.arithmetic import add
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.sources import Model
from nestedcohort.inference.values import Values
from nestedcohort.methods.result import Result
from nestedcohort.report.printing import Grid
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

    def scores(self, cause: int | None, of_cause: str, level: float) -> tuple[list[Values], Floats]:
        """The log-rank score, or with a `cause` Gray's; and the events observed and expected.

        In a small sample the score has two variances, each of which runs low in samples of its own.
        """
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
        # The groups' scores add up to zero, so the first is left out.
        difference, robust = (
            (score.observed - score.expected)[1:],
            self.sample.source(score.influence[:, 1:]),
        )
        in_the_cohort = Values.of(0 * difference, Model.of(score.cohort_covariance[1:, 1:]), level)
        beyond = Values.of(difference, replace(robust, part=_beyond_the_model), level)
        found = [add(beyond, in_the_cohort.independent())]
        found += [Values.of(difference, robust, level)] * self.sample.errors.small
        return found, np.column_stack([score.observed, score.expected])


def _beyond_the_model(phases: Phases) -> Covariance:
    return phases.later + phases.clusters


def group_test(
    result: Result, each: Sequence[GroupTest], method: str, causes: Mapping[Any, int | None]
) -> Test:
    """Score tests of `each` data set's groups, one for each cause: by its label, its code."""
    groups, tests, tables = each[0], {}, []
    of_fit = dict(zip(result.fits, each, strict=True))
    for label, code in causes.items():
        of_cause = "" if label is None else f" of cause {label}"
        found = result._each(partial(_scores, of_fit, code, of_cause))
        variants = (
            result._joined(own).wald_test() for own in zip(*(x for x, _ in found), strict=False)
        )
        name = groups.title if label is None else f"cause {label}"
        tests[name] = max(variants, key=lambda test: test["p_value"])  # The more cautious.
        counts = np.mean([counts for _, counts in found], axis=0)
        table = pd.DataFrame(counts, np.array(groups.labels), ["Observed", "Expected"])
        tables.append(Grid.of(table, 3, f"Weighted events{of_cause}"))
    method += f" within {groups.strata}" if groups.strata else ""
    return Test.of(
        f"{method}, with the design's covariance{', pooled' * (len(each) > 1)}", tests, tables
    )


def _scores(
    groups: Mapping[Any, GroupTest], cause: int | None, of_cause: str, fit: Result
) -> tuple[list[Values], Floats]:
    return groups[fit].scores(cause, of_cause, fit.level)
