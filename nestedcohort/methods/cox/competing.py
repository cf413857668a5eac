"""The events that compete with the cause of a regression, and a Cox model of their own."""

from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.core.numerics.risksets import FollowUp
from nestedcohort.errors import DesignWarning, FitWarning, counted, listing, warn
from nestedcohort.formula import Cause
from nestedcohort.methods.cox.fitted import FittedRegression, refit
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.resampler import Resample


def cause_specific(analysed: Analysed) -> Analysed:
    """The study of one cause, with every other event taken as censoring."""
    follow_up = _ending_in(analysed.follow_up, np.isin(analysed.follow_up.status, analysed.causes))
    return replace(analysed, records=replace(analysed.records, times=follow_up), causes=(1,))


@dataclass(frozen=True)
class Competing:
    """The `model` of all that competes with a `cause`. It has no `fit` if nothing does.

    `follow_up` is that of the records, with every kind of event.
    """

    cause: Cause
    follow_up: FollowUp
    model: CoxModel
    fit: CoxFit | None

    @classmethod
    def of(cls, analysed: Analysed, fitted: FittedRegression) -> "Competing":
        """Fit the terms of the cause's own regression to the study's other events."""
        (code,), follow_up = analysed.causes, analysed.follow_up
        cause, other = analysed.outcome.causes[code - 1], ~np.isin(follow_up.status, (0, code))
        model = replace(fitted.model, follow_up=_ending_in(follow_up, other))
        if other.any():
            fit = model.fit(analysed.weights)
            _warn_of_sparse_events(fit, fitted, cause)
            return cls(cause, follow_up, model, fit)
        status = analysed.outcome.status[analysed.selection.candidates]
        if missed := int(np.count_nonzero((status > 0) & (status != code))):
            warn(
                DesignWarning,
                f"The cohort has {counted(missed, 'event')} competing with cause {cause}, but "
                "none was sampled. The risks are computed as if nothing competed, and may be too "
                "high. Sample some members who had a competing event.",
                code="no-competing-events",
            )
        return cls(cause, follow_up, model, None)


def refit_competing(model: CoxModel, resample: Resample) -> CoxFit | None:
    """The fit of a `Competing` model to a resample, if it drew any such event."""
    return refit(model, resample) if model.follow_up.status[resample.drawn].any() else None


def _ending_in(follow_up: FollowUp, event: Bools) -> FollowUp:
    return replace(follow_up, status=event.astype(follow_up.status.dtype))


def _warn_of_sparse_events(fit: CoxFit, fitted: FittedRegression, cause: Cause) -> None:
    """Warn of what the cause's own fit has not warned of already."""
    doubtful = fitted.fit.kept & ~fit.kept
    doubtful[fit.kept] |= fit.unsettled
    if doubtful.any() or not fit.converged:
        terms = np.array(fitted.encoder.names, dtype=object)[doubtful]
        events = counted(int(fit.follow_up.status.sum()), "sampled event")
        warn(
            FitWarning,
            f"The model of the events that compete with cause {cause} cannot estimate "
            f"{listing(terms) or 'its coefficients'} from {events}, as when a level has none. The "
            "risks may be too high there, and their standard errors too small. Merge levels, or "
            "drop a term.",
            code="few-competing-events",
            subject=terms,
        )
