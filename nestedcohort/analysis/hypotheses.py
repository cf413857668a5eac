"""Score tests with the design's covariance: equality of groups, and proportional hazards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.analysis.regression.hazards import FittedRegression
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.cox.hypotheses import (
    TIME_SCALES,
    compare_within_strata,
    scaled_schoenfeld,
    time_trend,
)
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.linear import wald
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.small_sample import joint_degrees_of_freedom
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, listing, require_choice, warn


@dataclass(frozen=True)
class Score:
    """A score, `estimate`, whose mean is zero under the null hypothesis, and its `covariance`.

    In a small sample its degrees of freedom come from the part of that covariance which the
    operator `design` estimates from the records' `influence`.
    """

    estimate: Floats
    covariance: Floats
    influence: Floats | None = None
    design: Covariance | None = None

    @classmethod
    def of(cls, estimate: Floats, influence: Floats, design: Covariance) -> "Score":
        return cls(estimate, design.sandwich(influence), influence, design)

    def part(self, entries: Ints) -> "Score":
        influence = None if self.influence is None else self.influence[:, entries]
        covariance = self.covariance[np.ix_(entries, entries)]
        return Score(self.estimate[entries], covariance, influence, self.design)

    def contrasts(self, matrix: Floats) -> "Score":
        """The combinations of the estimates that the rows of a `matrix` give."""
        influence = None if self.influence is None else self.influence @ matrix.T
        covariance = matrix @ self.covariance @ matrix.T
        return Score(matrix @ self.estimate, covariance, influence, self.design)

    def test(self) -> dict[str, float]:
        """The `statistic`, χ² on `df`, and its `p_value`: from F if it has `df_denominator`."""
        statistic, df = wald(self.estimate, self.covariance)
        result = {"statistic": statistic if df else np.nan, "df": df}
        if self.influence is None or self.design is None or self.design.unit is None:
            return result | {"p_value": float(special.chdtrc(df, result["statistic"]))}
        denominator = (
            joint_degrees_of_freedom(self.influence, self.design, self.covariance) or np.inf
        )
        p = special.fdtrc(df, min(denominator, 1e9), result["statistic"] / max(df, 1))
        return result | {"df_denominator": denominator, "p_value": float(p)}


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


@dataclass(frozen=True)
class Residuals:
    """Scaled Schoenfeld residuals, (events, p), by `time` and by its transform, `timing`."""

    names: Sequence[str]
    coef: Floats
    time: Floats
    timing: Floats
    values: Floats
    weights: Floats


def trend_in_time(fitted: FittedRegression, transform: str) -> tuple[Score, Residuals]:
    """The score for a trend in each log hazard ratio, and the residuals that show it."""
    require_choice("transform", transform, TIME_SCALES)
    fit, likelihood = fitted.fit, fitted.fit.likelihood
    failures = likelihood.failures
    time = failures.sets.time[failures.step]
    if not len(fit.coef) or np.ptp(time) == 0 or (transform == "log" and not time.all()):
        raise NestedCohortError(
            "zph needs a covariate and events at two or more times, none of them 0 if "
            'transform="log". Add a covariate, or choose another transform.'
        )
    timing = TIME_SCALES[transform](time, fit.follow_up, likelihood.weights)
    score, influence = time_trend(fit, timing)
    score[fit.unsettled] = np.nan
    residuals = Residuals(
        names=np.array(fitted.encoder.names)[fit.kept].tolist(),
        coef=fit.coef,
        time=fit.follow_up.exit[failures.event],
        timing=failures.at_event(timing, failures.share)[failures.event],
        values=scaled_schoenfeld(fit),
        weights=likelihood.weights[failures.event],
    )
    return Score.of(score, influence, fitted.sample.covariance), residuals
