"""The steps that every analysis of a sample starts with: from formulas to weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedcohort.analysis.curves import warn_beyond
from nestedcohort.analysis.resampling import Resampler
from nestedcohort.analysis.summary import SampleSummary
from nestedcohort.core.arrays import Floats
from nestedcohort.core.risksets import FollowUp
from nestedcohort.designs import Cohort, Design, GlmOptions, Weighting, as_design
from nestedcohort.designs.checks import warn_of_doubtful_weights
from nestedcohort.designs.limits import Limits
from nestedcohort.errors import DataError, DesignError, counted, warn
from nestedcohort.formula import DataSource, Formula, ModelFrame, Outcome, outcome


def read_formula(
    text: str, argument: str, data: object, *, competing: bool = False, censored: object = None
) -> tuple[DataSource, Outcome, ModelFrame]:
    """Evaluate 'Surv(...) ~ variables' on the data."""
    formula, table = Formula.parse(text, argument, response=True), DataSource(data)
    times = outcome(formula.response or "", table, argument, competing=competing, censored=censored)
    return table, times, formula.evaluate(table)


@dataclass(frozen=True)
class Study:
    """A cohort, and the weights that its design gives the sample."""

    table: DataSource
    design: Design
    cohort: Cohort
    weighting: Weighting
    limits: Limits

    @classmethod
    def of(
        cls,
        table: DataSource,
        outcome: Outcome,
        covariates: ModelFrame,
        samplingmod: object,
        glm: GlmOptions,
        missvarwarn: bool,
    ) -> "Study":
        design = as_design(samplingmod)
        plan = design._plan(table, glm)
        cohort = Cohort.assemble(
            table, outcome, covariates, plan.readings, design._marker, missvarwarn
        )
        study = cls(table, design, cohort, plan.weigh(cohort), plan.limits)
        warn_of_doubtful_weights(cohort, study.weighting, study.follow_up)
        return study

    @property
    def weights(self) -> Floats:
        return self.weighting.weights

    @cached_property
    def follow_up(self) -> FollowUp:
        """That of the sampled members."""
        return self.cohort.outcome.follow_up.take(self.weighting.rows)

    @cached_property
    def covariates(self) -> ModelFrame:
        """Those of the sampled members."""
        return self.cohort.covariates.take(self.weighting.rows)

    @cached_property
    def summary(self) -> SampleSummary:
        """What a result keeps of the study."""
        weighting = self.weighting
        return SampleSummary(
            len(self.table),
            self.weights,
            weighting.covariance,
            weighting.tally.table,
            weighting.model,
            self.limits,
        )

    def require_events(self, causes: Sequence[int] = (1,)) -> None:
        """Refuse to analyse causes, given by code, whose events the sample cannot represent."""
        outcome = self.cohort.outcome
        which = (
            f" of cause {outcome.causes[causes[0] - 1]}"
            if len(causes) == 1 < len(outcome.causes)
            else ""
        )
        if not np.isin(self.follow_up.status, causes).any():
            in_cohort = int(np.isin(outcome.status, causes).sum())
            raise DataError(
                f"There are no events{which} in {outcome.label} among the sampled members"
                + (f", though the cohort has {in_cohort:,}" if in_cohort else "")
                + ". Check how the status is coded, and who was measured."
            )
        if lost := int(np.isin(outcome.status[self.weighting.unreachable], causes).sum()):
            raise DesignError(
                f"The events of {outcome.label} include {counted(lost, 'member')} who could never "
                "have been sampled, so nobody stands in for them. Analyse the event for which the "
                "sample was drawn (with cause=, for competing risks), or drop those members."
            )

    @property
    def risk_caveat(self) -> str | None:
        """Why absolute risks do not quite describe the cohort, if they do not."""
        if not (count := len(self.weighting.unreachable)):
            return None
        return (
            f"Nobody stands in for {counted(count, 'member')} who could never have been sampled. "
            "Absolute risks describe the rest of the cohort, and may be too high for all of it."
        )

    def warn_about_risks(self) -> None:
        if self.risk_caveat:
            warn(self.risk_caveat)

    def horizon(self, timeofinterest: float, ends: Mapping[str, float]) -> float:
        """The time of interest, with a warning of groups whose follow-up `ends` before it.

        Some group nearly always ends just before the last, so the default time warns only of
        those that fall far short.
        """
        time = timeofinterest
        if np.isinf(time):
            time = float(self.follow_up.exit.max())
            ends = {name: end for name, end in ends.items() if end < time / 2}
        warn_beyond(time, ends, "timeofinterest")
        return time

    @property
    def resampler(self) -> Resampler:
        return Resampler(self.cohort.size, self.weighting.rows, self.weighting.refit)
