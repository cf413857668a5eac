"""One formula on a weighted sample: the records that an estimator is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.designs import Members, Weighting, as_design
from nestedcohort.designs.limits import Need
from nestedcohort.errors import (
    DataError,
    DataWarning,
    DesignError,
    DesignWarning,
    counted,
    issue,
    warn,
)
from nestedcohort.formula import ModelFrame, Outcome
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.members import Membership
from nestedcohort.study.checks.balance import Balance
from nestedcohort.study.checks.cuts import note_on_cuts
from nestedcohort.study.checks.future import Clock, warn_of_chosen_follow_up, warn_of_person_time
from nestedcohort.study.checks.heavy import warn_if_few_dominate
from nestedcohort.study.checks.ignored import warn_of_ignored_cases
from nestedcohort.study.checks.imputed import warn_of_unknown
from nestedcohort.study.checks.prepared import prentices_entries, warn_of_a_matched_file
from nestedcohort.study.checks.span import warn_beyond, warn_of_early_start
from nestedcohort.study.checks.strata import require_strata, warn_of_cases_alone
from nestedcohort.study.checks.unreached import Unreached, warn_about_means
from nestedcohort.study.identity import learn_by_member
from nestedcohort.study.records.inclusion import Inclusion
from nestedcohort.study.records.resampler import Resampler
from nestedcohort.study.records.rows import Records
from nestedcohort.study.records.selection import Selection
from nestedcohort.study.records.summary import RowCounts, SampleSummary
from nestedcohort.study.request import Request
from nestedcohort.study.sample import WeightedSample
from nestedcohort.study.study import Study
from nestedcohort.study.variables import Variables


@dataclass(frozen=True)
class Analysed:
    """The `records` of a `study`, whose events of some `causes`, by code, are analysed.

    `frame` holds the covariates on every row of the data. The `weighting` is the study's, unless
    an efficient design has tuned it. The records lie in some number of `clusters`, if any.
    The standard errors of a `small` sample are corrected. An analysis without a Surv() has no
    `outcome`, no `follow_up` and no events.
    """

    study: Study
    inclusion: Inclusion
    frame: ModelFrame
    records: Records
    weighting: Weighting
    balance: Balance | None
    clusters: int | None
    small: bool
    causes: Sequence[int] = (1,)

    @classmethod
    def of(
        cls,
        analysis: str,
        variables: Variables,
        request: Request,
        *needs: Need,
        causes: Sequence[int] = (1,),
        person_time: bool = False,
    ) -> "Analysed":
        """Take the records from the study, which must serve an `analysis` with some `needs`.

        It counts `person_time`, or else only who is at risk at each event.
        """
        study = request.study(variables)
        sample, weighting = study._weighted, study._weighted.weighting
        sample.limits.require(analysis, *needs)
        variables, surv = variables.reranked(), variables.surv
        selection = Selection.of(
            sample, surv, request.chosen, variables.covariates.strata, request.lag
        )
        inclusion = Inclusion.of(selection, variables.required)
        inclusion.require_someone()
        if request.missvarwarn:
            inclusion.warn_of_gaps(weighting.standing.weights, sample.case)
        warn_of_unknown(sample, variables, request.chosen.columns if request.chosen else ())
        clusters = None if sample.clusters is None else sample.clusters.count(inclusion.members)
        balance = _balance(sample, selection, variables.covariates, needs)
        frame, records = _records(inclusion, variables.covariates, sample)
        small = request.small_sample
        analysed = cls(
            study, inclusion, frame, records, weighting, balance, clusters, small, causes
        )

        if surv is not None:
            analysed._require_events()
            if request.start is not None:
                analysed._check_start(request.start)
            analysed._judge_use_of_follow_up(person_time)
            if sample.samples:
                warn_of_ignored_cases(sample, selection, causes)
                warn_of_cases_alone(analysed.covariates, records.member, analysed.failed, sample)
            if not sample.samples and not frame.has_strata:
                warn_of_a_matched_file(records.follow_up)
            if sample.samples and (finding := analysed._prentices_entries):
                warn(DataWarning, finding, code="late-entry-of-cases")
        warn_if_few_dominate(weighting.weights, records.member, records.times, causes)
        return analysed

    def with_terms(self, frame: ModelFrame) -> "Analysed":
        """The same rows with other covariates, which they all have."""
        frame, records = _records(self.inclusion, frame, self.sample)
        return replace(self, frame=frame, records=records)

    def reweighted(self, weighting: Weighting) -> "Analysed":
        return replace(self, weighting=weighting)

    @property
    def sample(self) -> WeightedSample:
        return self.study._weighted

    @property
    def selection(self) -> Selection:
        return self.inclusion.selection

    @property
    def members(self) -> Members:
        return self.selection.roster.members

    @property
    def outcome(self) -> Outcome:
        """That of every row of the data."""
        return self.selection.outcome

    @property
    def follow_up(self) -> FollowUp:
        """That of the records."""
        return self.records.follow_up

    @cached_property
    def failed(self) -> Bools:
        """The records that end in an event of the analysed causes."""
        return np.asarray(np.logical_or.reduce([self.follow_up.status == c for c in self.causes]))

    @cached_property
    def weights(self) -> Floats:
        """Those of the records."""
        return self.records.weights(self.weighting.weights)

    @cached_property
    def covariates(self) -> ModelFrame:
        """Those of the records."""
        return self.frame.take(self.records.rows)

    @property
    def units(self) -> tuple[Ints, str]:
        """Each record's cluster, or else its member, and the word for one."""
        member, clusters = self.records.member, self.sample.clusters
        return (member, "member") if clusters is None else (clusters.sample[member], "cluster")

    @cached_property
    def summary(self) -> SampleSummary:
        """What a result keeps of the study."""
        sample, weighting, inclusion = self.sample, self.weighting, self.inclusion
        cluster = None if sample.clusters is None else sample.clusters.sample
        flow, rows = sample.flow.then(*inclusion.steps(sample.case)), int(inclusion.rows.sum())
        own = replace(sample.overview, weights=weighting.weights, balance=self.balance, flow=flow)
        times, surv = self.records.times, self.selection.surv
        weighted = (weighting.weights != 1).any() or weighting.pseudolikelihood is not None
        return SampleSummary(
            **vars(own),
            errors=ErrorModel(
                weighting.phases,
                self.records.member,
                cluster,
                self.small,
                weighting.leverage,
                weighting.stands_for_all,
            ),
            members=self.membership(),
            counts=RowCounts(
                members=int(inclusion.members.sum()),
                events=0 if times is None else int(self.failed.sum()),
                rows=rows,
                clusters=self.clusters,
                deleted=self.selection.asked - rows,
            ),
            limits=sample.limits,
            study=self.study,
            imputed=None if sample.imputation is None else sample.imputation.tally,
            cuts=note_on_cuts(self.frame.variables, self.members, sample.weighting),
            lag=self.selection.lag,
            whose_weights=as_design(sample.declaration.design)._whose * bool(weighted),
            times=() if surv is None else surv.times,
        )

    def membership(self, response: Floats | Ints | None = None) -> Membership:
        """Who was analysed. Without a Surv(), their outcome is any `response`, on every row."""
        sample, surv, subset = self.sample, self.selection.surv, self.selection.subset
        (rows, owner), overview = self.selection.roster.sampled, sample.overview
        asked = self.inclusion.asked
        outcome = np.zeros(len(rows)) if response is None else response[rows].astype(float)
        columns = (*sample.declared, *self.frame.columns, *(surv.columns if surv else ()))
        if surv is not None:
            outcome = np.where(surv.status[rows] > 0, 1, -1) * surv.exit[rows]
        return Membership(
            sample.eligible.data,
            overview.index,
            sample.in_data(rows),
            owner,
            self.weighting.weights,
            None if sample.clusters is None else sample.clusters.sample,
            repr(as_design(sample.declaration.design)),
            asked if subset is None else asked & (subset.values[rows] == 1),
            self.inclusion.rows,
            outcome,
            columns,
            sample.token(self.weighting),
            sample.tuning is not None,
        )

    @property
    def resampler(self) -> Resampler:
        sample, weighting = self.sample, self.weighting
        return Resampler(
            sample.cohort.size,
            weighting.absent,
            None if sample.clusters is None else sample.clusters.cohort,
            weighting.rows,
            self.records,
            weighting.refit,
        )

    def _require_events(self) -> None:
        """Refuse to analyse causes whose events the sample cannot represent."""
        outcome, causes, selection = self.outcome, self.causes, self.selection
        if not self.failed.any():
            one = len(causes) == 1 < len(outcome.causes)
            which = f" of cause {outcome.causes[causes[0] - 1]}" if one else ""
            in_cohort = int(np.isin(outcome.status[selection.candidates], causes).sum())
            subset = selection.subset
            raise DataError(
                f"There are no events{which}{selection.beyond_lag} in {outcome.label} among the "
                "sampled members"
                + ("" if subset is None else f" with {subset.label}")
                + (f", though the cohort has {in_cohort:,}" if in_cohort else "")
                + ". Check how the status is coded, and who was measured."
            )
        if not len(rows := selection.unreachable_rows):
            return
        cases = rows[np.isin(outcome.status[rows], causes)]
        if lost := len(np.unique(self.members.owners(cases))):
            raise DesignError(
                f"The events of {outcome.label} include {counted(lost, 'member')} who could never "
                "have been sampled, so nobody stands in for them. Analyse the event for which the "
                "sample was drawn (with cause=, for competing risks), or leave those members out "
                "with subset=."
            )

    def _judge_use_of_follow_up(self, person_time: bool) -> None:
        sample, selection = self.sample, self.selection
        clock = Clock(self.members, selection.lag)
        clock.warn_of_covariates(self.frame, self.records.rows, self.follow_up)
        judge = partial(warn_of_chosen_follow_up, sample, clock, selection.subset, person_time)
        sample.memo.get(
            ("choice", clock.members.by_row, selection.subset, clock.lag, person_time), judge
        )

    def judge_offset(self, response: str) -> None:
        """Check a model of the log rate of a `response`, whose offset may be person-time."""
        subset, rows = self.selection.subset, self.records.rows
        warn_of_person_time(self.sample, self.frame, response, subset, rows)

    def _check_start(self, start: float) -> None:
        times, frame = self.follow_up, self.covariates
        assert times.entry is not None
        stratum = frame.select(each.label for each in frame.strata).patterns()[0]
        warn_of_early_start(start, times.entry, stratum, times.exit.max())

    def require_final_events(self, analysis: str) -> None:
        """Refuse recurrent events, which a curve of the time to one event cannot have."""
        if len(rows := self.selection.early_events):
            raise DataError(
                f"{self.outcome.label} has {counted(len(rows), 'event')} before a member's last "
                f"row, first for {self.members.name(rows[0])}, and {analysis} follows each "
                "member to one event. Keep the rows up to the first event with subset=, or use "
                "coxph for recurrent events."
            )

    def warn_of_copied_status(self) -> None:
        """Truly recurrent events leave some row without one; a member's status, copied, none."""
        if not len(rows := self.selection.early_events):
            return
        members = self.members
        throughout = members.all((self.outcome.status > 0) | ~self.selection.candidates)
        if throughout[owners := members.owners(rows)].all() and len(np.unique(owners)) >= 10:
            warn(
                DataWarning,
                f"In {self.outcome.label}, whoever has an event has one on every row, and each "
                "counts as a recurrence. If the status is the member's, set it to censored on all "
                "rows but the last, as surv_split does.",
                code="copied-status",
                subject=self.outcome.label,
            )

    @cached_property
    def unreached(self) -> Unreached | None:
        """The analysed follow-up that nobody stands in for, unless it is negligible."""
        if self.weighting.stands_for_all:
            return None
        return Unreached.of(self.selection, self.records, self.weighting.weights, self.failed)

    @property
    def risk_caveat(self) -> DesignWarning | None:
        """Why absolute risks do not describe the cohort, if they do not."""
        if self.unreached is not None:
            return DesignWarning(self.unreached.risk_caveat, code="never-eligible")
        finding = None if self.sample.samples else self._prentices_entries
        return DesignWarning(finding, code="late-entry-of-cases") if finding else None

    @property
    def _prentices_entries(self) -> str | None:
        """Such entries suit Prentice's and Barlow's weights, and any that the user worked out."""
        sample, surv = self.sample, self.selection.surv
        if surv is None or surv.entry is None or sample.given or self.weighting.pseudolikelihood:
            return None
        everyone = self.selection.by_member
        # The sample is quick to look at, but controls from risk sets are seldom brief.
        for members in (everyone.take(sample.cohort.rows), everyone):
            followed = members.follow_up.take(members.present() & ~members.empty())
            if (finding := prentices_entries(followed)) is None:
                break
        return finding

    def warn_about_risks(self) -> None:
        if caveat := self.risk_caveat:
            issue(caveat)

    def warn_about_means(self) -> None:
        """The same for an analysis without a Surv()."""
        if not self.weighting.stands_for_all:
            warn_about_means(self.selection, self.weighting.weights, self.inclusion.members)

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


def _balance(
    sample: WeightedSample, selection: Selection, frame: ModelFrame, needs: Sequence[Need]
) -> Balance | None:
    """Judge what an analysis adds to its study's balance, and return the whole of it.

    Equal weights bias no estimate that is conditional on the variables that are out of balance.
    """
    if (balance := sample.balance) is None:
        return None
    added = selection.means + [each for v in frame.variables for each in sample.means_of(v)]
    balance.warn_of(added if sample.samples or "population" in needs else selection.means)
    return replace(balance, means=[*(balance.means if selection.own else ()), *added])


def _records(
    inclusion: Inclusion, frame: ModelFrame, sample: WeightedSample
) -> tuple[ModelFrame, Records]:
    roster, weighting = inclusion.selection.roster, sample.weighting
    frame = learn_by_member(frame, roster.members)
    records = Records.of(roster, inclusion.selection.surv, inclusion.rows, frame, sample.row_factor)
    if (pseudo := weighting.pseudolikelihood) is not None:
        if pseudo.stratum is not None:
            require_strata(frame.take(records.rows), pseudo.stratum[records.member])
        records = records.with_events_apart(pseudo, weighting.weights)
    return frame, records
