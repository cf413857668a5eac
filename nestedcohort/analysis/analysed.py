"""One formula on a weighted sample: the records that an estimator is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedcohort.analysis.curves.series import warn_beyond
from nestedcohort.analysis.error_model import ErrorModel
from nestedcohort.analysis.resampling.resampler import Resampler
from nestedcohort.analysis.summary import RowCounts, SampleSummary
from nestedcohort.analysis.unreached import Unreached
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.designs import Weighting
from nestedcohort.designs.limits import Need
from nestedcohort.errors import DataError, DataWarning, DesignError, DesignWarning, counted, warn
from nestedcohort.formula import ModelFrame, Outcome
from nestedcohort.study.checks.heavy import warn_if_few_dominate
from nestedcohort.study.checks.strata import require_strata, warn_of_a_matched_file
from nestedcohort.study.checks.terms import warn_of_time_as_covariate
from nestedcohort.study.identity import learn_by_member
from nestedcohort.study.records import Records
from nestedcohort.study.request import Options, Variables
from nestedcohort.study.sample import WeightedSample


@dataclass(frozen=True)
class Analysed:
    """The `records` of a `sample`, whose events of some `causes`, by code, are analysed.

    `frame` holds the covariates on every row of the data.
    """

    sample: WeightedSample
    frame: ModelFrame
    records: Records
    causes: Sequence[int] = (1,)

    @classmethod
    def of(
        cls,
        analysis: str,
        variables: Variables,
        options: Options,
        *needs: Need,
        causes: Sequence[int] = (1,),
    ) -> "Analysed":
        """Weight the sample, and check that it can serve an `analysis` with some `needs`."""
        sample = WeightedSample.of(variables, options, analysis, *needs)
        analysed = cls.on(sample, variables.covariates, causes)
        warn_if_few_dominate(
            sample.weighting.weights, analysed.records.member, analysed.follow_up, causes
        )
        analysed._require_events()
        warn_of_time_as_covariate(variables, sample.members, analysed.records)
        if not sample.weighting.tally.variables and not variables.covariates.has_strata:
            warn_of_a_matched_file(analysed.follow_up)
        return analysed

    @classmethod
    def on(
        cls, sample: WeightedSample, frame: ModelFrame, causes: Sequence[int] = (1,)
    ) -> "Analysed":
        """Another formula, whose variables the sampled have, on the same weights."""
        frame = learn_by_member(frame, sample.members)
        records, weighting = Records.of(sample.roster, sample.candidates, frame), sample.weighting
        if (pseudo := weighting.pseudolikelihood) is not None:
            if pseudo.stratum is not None:
                require_strata(frame.take(records.rows), pseudo.stratum[records.member])
            records = records.with_events_apart(pseudo, weighting.weights)
        return cls(sample, frame, records, causes)

    def reweighted(self, weighting: Weighting) -> "Analysed":
        return replace(self, sample=replace(self.sample, weighting=weighting))

    @property
    def outcome(self) -> Outcome:
        """That of every row of the data."""
        return self.sample.members.by_row

    @property
    def follow_up(self) -> FollowUp:
        """That of the records."""
        return self.records.follow_up

    @cached_property
    def weights(self) -> Floats:
        """Those of the records."""
        return self.records.weights(self.sample.weighting.weights)

    @cached_property
    def covariates(self) -> ModelFrame:
        """Those of the records."""
        return self.frame.take(self.records.rows)

    @cached_property
    def summary(self) -> SampleSummary:
        """What a result keeps of the study."""
        sample, weighting, member = self.sample, self.sample.weighting, self.records.member
        rows, owner = sample.roster.sampled
        cluster = None if sample.cluster is None else sample.cluster[weighting.rows]
        counts = RowCounts(
            members=int(np.count_nonzero(np.bincount(member))),
            events=int(np.isin(self.follow_up.status, self.causes).sum()),
            rows=int(sample.candidates[rows].sum()),
            left_out=int(np.count_nonzero(~sample.selection.candidates)),
            clusters=None if cluster is None else len(np.unique(cluster[member])),
        )
        return SampleSummary(
            index=sample.members.source.index,
            rows=rows,
            owner=owner,
            weights=weighting.weights,
            errors=ErrorModel(weighting.phases, member, cluster, sample.small, weighting.leverage),
            counts=counts,
            tally=weighting.tally,
            balance=sample.balance,
            model=weighting.model,
            limits=sample.plan.limits,
            design=sample.design,
        )

    @property
    def resampler(self) -> Resampler:
        sample, weighting = self.sample, self.sample.weighting
        return Resampler(
            sample.cohort.size,
            weighting.absent,
            sample.cluster,
            weighting.rows,
            self.records,
            weighting.refit,
        )

    def _require_events(self) -> None:
        """Refuse to analyse causes whose events the sample cannot represent."""
        outcome, causes, sample = self.outcome, self.causes, self.sample
        if not np.isin(self.follow_up.status, causes).any():
            one = len(causes) == 1 < len(outcome.causes)
            which = f" of cause {outcome.causes[causes[0] - 1]}" if one else ""
            in_cohort = int(np.isin(outcome.status[sample.candidates], causes).sum())
            subset = sample.selection.subset
            raise DataError(
                f"There are no events{which} in {outcome.label} among the sampled members"
                + ("" if subset is None else f" with {subset.label}")
                + (f", though the cohort has {in_cohort:,}" if in_cohort else "")
                + ". Check how the status is coded, and who was measured."
            )
        if not len(unreachable := sample.weighting.unreachable):
            return
        cases = sample.roster.having(sample.candidates & np.isin(outcome.status, causes))
        if lost := int(cases[unreachable].sum()):
            raise DesignError(
                f"The events of {outcome.label} include {counted(lost, 'member')} who could never "
                "have been sampled, so nobody stands in for them. Analyse the event for which the "
                "sample was drawn (with cause=, for competing risks), or leave those members out "
                "with subset=."
            )

    @cached_property
    def early_events(self) -> Ints:
        """The rows whose event does not end their member's follow-up."""
        if (histories := self.sample.members.histories) is None:
            return np.empty(0, dtype=int)
        event = self.outcome.status > 0
        if np.count_nonzero(event) == np.count_nonzero(event[histories.last]):
            return np.empty(0, dtype=int)
        rows, continued = histories.neighbours(self.sample.candidates)
        return rows[:-1][continued & event[rows[:-1]]]

    def require_final_events(self, analysis: str) -> None:
        """Refuse recurrent events, which a curve of the time to one event cannot have."""
        if len(rows := self.early_events):
            raise DataError(
                f"{self.outcome.label} has {counted(len(rows), 'event')} before a member's last "
                f"row, first for {self.sample.members.name(rows[0])}, and {analysis} follows each "
                "member to one event. Keep the rows up to the first event with subset=, or use "
                "coxph for recurrent events."
            )

    def warn_of_copied_status(self) -> None:
        """Truly recurrent events leave some row without one; a member's status, copied, none."""
        if not len(rows := self.early_events):
            return
        members = self.sample.members
        throughout = members.all((self.outcome.status > 0) | ~self.sample.candidates)
        if throughout[owners := members.owners(rows)].all() and len(np.unique(owners)) >= 10:
            warn(
                DataWarning,
                f"In {self.outcome.label}, whoever has an event has one on every row, and each "
                "counts as a recurrence. If the status is the member's, set it to censored on all "
                "rows but the last, as surv_split does.",
            )

    @cached_property
    def unreached(self) -> Unreached | None:
        """The analysed follow-up that nobody stands in for, unless it is negligible."""
        return Unreached.of(self.sample, self.records, self.weights, self.causes)

    @property
    def risk_caveat(self) -> str | None:
        """Why absolute risks do not describe the cohort, if they do not."""
        return None if self.unreached is None else self.unreached.risk_caveat

    def warn_about_risks(self) -> None:
        if caveat := self.risk_caveat:
            warn(DesignWarning, caveat)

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
