"""Curves with a reference group and a time of interest, which R's tables compare."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nestedcohort.core.arrays import Ints
from nestedcohort.core.hypotheses import compare_groups
from nestedcohort.core.risksets import FollowUp
from nestedcohort.errors import NestedCohortError, listing, warn
from nestedcohort.results import digits
from nestedcohort.results.curves import Curves, r_table
from nestedcohort.results.hypotheses import Test
from nestedcohort.results.inference import Estimates, infer
from nestedcohort.results.report import Grid
from nestedcohort.results.series import Cause


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Curves):
    """Curves to be compared with those of `exposureofinterest`, at `timeofinterest`."""

    exposureofinterest: str
    timeofinterest: float

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        """Each other series, after the reference series of the same cause."""
        own = [(i, self._all[i]) for i in self._indices]
        reference = {s.cause: i for i, s in own if s.group == self.exposureofinterest}
        others = [(s.cause, i) for i, s in own if s.group != self.exposureofinterest]
        return [(i, j) for cause, i in reference.items() for theirs, j in others if theirs == cause]

    def _differences(self) -> Estimates:
        values = {i: self._quantity(i, self.timeofinterest) for i in self._indices}
        differences = [values[i] - values[j] for i, j in self._pairs]
        return infer(differences, self._sample.covariance, "linear", self.level, as_r=True)

    def _difference_table(self) -> pd.DataFrame:
        labels = [f"{self._all[i].group} - {self._all[j].group}" for i, j in self._pairs]
        return r_table(self._differences(), labels, "Risk Difference", self.level)

    @property
    def _by_time(self) -> str:
        return f"by time {digits.number(self.timeofinterest)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupComparison(Comparison):
    """Nonparametric curves, each from the sampled `_members` of its own group."""

    _follow_up: FollowUp
    _members: Sequence[Ints]

    def _difference_grid(self, table: pd.DataFrame) -> Grid | None:
        title = f"Risk Differences vs. {self._title}={self.exposureofinterest} {self._by_time}"
        return Grid.of(table, 4, title) if len(table) else None

    def _test(self, method: str, causes: Sequence[tuple[Cause | None, int | None]]) -> Test:
        """Score tests, one for each cause: its label and its code."""
        groups, weights = self.groups, self._sample.weights
        if len(groups) < 2:
            raise NestedCohortError(
                f"There is only one group, {groups[0]}, so there is nothing to compare. "
                "Put a variable with two or more levels on the right of the formula."
            )
        sampling = self._sample.covariance.phase_two(weights)
        scores, tables = {}, []
        for label, code in causes:
            score = compare_groups(self._follow_up, weights, self._members, code)
            of_cause = "" if label is None else f" of cause {label}"
            if eventless := [g for g, n in zip(groups, score.observed, strict=True) if n == 0]:
                warn(
                    f"No event{of_cause} was sampled in {listing(eventless)}, so the test's χ² "
                    "approximation is poor. Merge it with another group."
                )
            covariance = score.cohort_covariance + sampling.sandwich(score.influence)
            # The groups' scores add up to zero, so the first is left out.
            name = self._title if label is None else f"cause {label}"
            scores[name] = (score.observed - score.expected)[1:], covariance[1:, 1:]
            counts = {"Observed": score.observed, "Expected": score.expected}
            table = pd.DataFrame(counts, index=np.array(groups))
            tables.append(Grid.of(table, 3, f"Weighted events{of_cause}"))
        return Test.of(f"{method}, with the design's covariance", scores, tables)
