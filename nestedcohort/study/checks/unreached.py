"""The harm done by members who could never have been sampled, as under close matching."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestedcohort.core.cox.model import Covariates, CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.core.numerics.risksets import FollowUp, RiskSets, time_grid
from nestedcohort.errors import DesignWarning, counted, listing, warn
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.study.records.rows import Records
from nestedcohort.study.records.selection import Selection

_COSTLY = 0.5  # A bias of so many standard errors takes a 95% interval's coverage to 92%.
SHIFT = 1.0  # Standard errors by which a coefficient must move to be named.
_GRAVE_SHIFT = 2.5
_GRAVE_EXCESS = 0.5  # Below both of these a shift is a note, and no warning.
_MOST_ROWS = 20_000  # Of the unreached, as many as show which way they would move a fit.


@dataclass(frozen=True)
class Unreached:
    """The analysed `rows` of some `members` who had no chance, and their `follow_up`.

    Without them, the hazard is too high by the share `excess`.
    """

    members: int
    rows: Ints
    follow_up: FollowUp
    excess: float
    remedy: str

    @classmethod
    def of(
        cls,
        selection: Selection,
        records: Records,
        of_members: Floats,
        failed: Bools,
    ) -> "Unreached | None":
        """None if the excess is too small to cost coverage, even with the whole cohort measured."""
        if not len(rows := selection.unreachable_rows):
            return None
        follow_up, weights = selection.outcome.follow_up.take(rows), records.weights(of_members)
        failing = weights * failed
        sets = RiskSets.on(
            grid := time_grid(records.follow_up.exit[failing > 0]), records.follow_up
        )
        hazard = ratio(sets.at_exit(failing), sets.total(weights))
        excess = float(RiskSets.on(grid, follow_up).exposure(hazard).sum() / failing.sum())
        # One who leaves by a competing event takes their share of the later risk with them.
        if len(gone := follow_up.exit[follow_up.status > 0]):
            later = failing.sum() - records.follow_up.ended(failing, gone)
            at_risk = records.follow_up.at_risk(weights, gone)
            excess += float(ratio(later, at_risk).sum() / failing.sum())
        if not selection.known:
            excess *= float(weights[records.first].sum() / of_members.sum())
        if excess**2 * failing.sum() < _COSTLY**2:
            return None
        return cls(
            len(np.unique(selection.roster.members.owners(rows))),
            rows,
            follow_up,
            excess,
            _remedy(selection.matched),
        )

    @property
    def risk_caveat(self) -> str:
        return (
            f"{_subject(self.members)}, so absolute risks are too high: the hazard by about "
            f"{self.excess:.0%}. {self.remedy}"
        )

    def judge_coefficients(
        self, frame: ModelFrame, sampled: ModelFrame, encoder: Encoder, model: CoxModel, fit: CoxFit
    ) -> str | None:
        """Warn of grave harm to the coefficients. A lesser one is returned, as a note to print."""
        shift = self._shifts(frame, sampled, encoder, model, fit)
        if (moved := shift > SHIFT).any():
            biased = np.array(encoder.names)[fit.kept][moved]
            finding = (
                f"{_subject(self.members)}, which biases {listing(biased)} by up to about "
                f"{shift.max():.1f} standard errors."
            )
            if shift.max() < _GRAVE_SHIFT and self.excess < _GRAVE_EXCESS:
                return f"Note: {finding[0].lower()}{finding[1:]}"
            warn(DesignWarning, f"{finding} {self.remedy}", code="never-eligible", subject=biased)
        elif self.excess >= _GRAVE_EXCESS:
            warn(
                DesignWarning,
                f"{_subject(self.members)}, so the risk sets are about {self.excess:.0%} too rich "
                f"in cases, which can pull hazard ratios towards 1. {self.remedy}",
                code="never-eligible",
            )
        return None

    def _shifts(
        self, frame: ModelFrame, sampled: ModelFrame, encoder: Encoder, model: CoxModel, fit: CoxFit
    ) -> Floats:
        """The standard errors by which a refit with the unreached moves each coefficient.

        Only a term that is known for them can be judged; the others count as unmoved.
        """
        weights = fit.likelihood.weights
        if (filled := Filled.of(frame, self.rows, sampled, weights, encoder)) is None:
            return np.zeros(len(fit.coef))
        times = self.follow_up.take(filled.places)
        if model.cause is None:  # Their events are competing ones, which censor a Cox model.
            times = replace(times, status=np.zeros_like(times.status))
        wider = replace(
            model,
            follow_up=FollowUp(*joined(model.follow_up, times)),
            covariates=Covariates(*joined(model.covariates, encoder.encode(filled.frame))),
        )
        whole = wider.fit(np.append(weights, filled.weights))
        if (whole.kept != fit.kept).any():
            return np.zeros(len(fit.coef))
        shift = ratio(np.abs(fit.coef - whole.coef), np.sqrt((fit.influence**2).sum(axis=0)))
        return shift * (filled.judged[fit.kept] & ~fit.unsettled)


@dataclass(frozen=True)
class Filled:
    """Some unsampled rows, by their `places` among those given, and the `weights` that they carry.

    Their `frame` borrows what they lack from the sample. The `judged` columns borrow nothing.
    """

    places: Ints
    weights: Floats
    frame: ModelFrame
    judged: Bools

    @classmethod
    def of(
        cls, frame: ModelFrame, rows: Ints, sampled: ModelFrame, weights: Floats, encoder: Encoder
    ) -> "Filled | None":
        """None if no column can be judged."""
        stride = -(-len(rows) // _MOST_ROWS)
        own = frame.take(rows[::stride])
        unknown = [variable.label for variable in own.variables if not variable.present().all()]
        judged = np.array(
            [bool(each) and not dict(each).keys() & unknown for each in encoder.pieces]
        )
        if not judged.any():
            return None
        lenders = np.random.default_rng(0).choice(len(weights), own.size, p=weights / weights.sum())
        own = own.replace(*sampled.select(unknown).take(lenders).variables)
        usable = np.flatnonzero(encoder.knows(own))
        return cls(stride * usable, np.full(len(usable), stride), own.take(usable), judged)


def warn_about_means(selection: Selection, of_members: Floats, analysed: Bools) -> None:
    """Warn if the unreached could move a mean of the `analysed` members by a standard error.

    They are taken to differ from the others by one standard deviation.
    """
    if not len(rows := selection.unreachable_rows):
        return
    members, weights = len(np.unique(selection.roster.members.owners(rows))), of_members[analysed]
    share = members / (members + (weights if selection.known else of_members).sum())
    if share * weights.sum() > np.sqrt(weights @ weights):
        warn(
            DesignWarning,
            f"{_subject(members)}. They are {share:.0%} of the members whom the analysis should "
            "describe, and the results describe the others, who are richer in cases. "
            f"{_remedy(selection.matched)}",
            code="never-eligible",
        )


def _subject(members: int) -> str:
    return f"Nobody stands in for {counted(members, 'member')} who could never have been sampled"


def joined(first: FollowUp | Covariates, second: FollowUp | Covariates) -> list[Any]:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return [None if a is None else np.concatenate([a, b]) for a, b in pairs]


def _remedy(matched: str) -> str:
    return f'To mend that, give Calibrated(design, outcomemod="{matched}") as the design.'
