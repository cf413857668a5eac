"""Score tests: equality of groups, and proportional hazards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nestedcohort.core.cox.model import CoxFit
from nestedcohort.core.curves.counting import CountingProcess, just_before, product_limit
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows, split_by
from nestedcohort.core.numerics.risksets import FollowUp, step_at, time_grid
from nestedcohort.core.variance.influence import Influence


@dataclass(frozen=True)
class GroupScore:
    """Observed minus expected events in G groups.

    `cohort_covariance` is the hypergeometric one, which holds under the null hypothesis even
    for a group with no events. The design adds its own from the `influence`, (n, G).
    """

    observed: Floats
    expected: Floats
    cohort_covariance: Floats
    influence: Floats


def compare_groups(
    follow_up: FollowUp, weights: Floats, groups: Sequence[Ints], cause: int | None
) -> GroupScore:
    """The weighted log-rank score, or with a `cause` Gray's.

    Gray's risk sets are Ŷ(s)(1 − F̂(s−))/Ŝ(s−), from each group's own curves (Rebora, eq. 17).
    """
    grid = time_grid(follow_up.exit[follow_up.status > 0])
    processes = [CountingProcess.of(follow_up, weights, rows, grid) for rows in groups]
    inflations = [_inflation(group, cause) for group in processes]
    events = np.column_stack([group.events(cause) for group in processes])
    at_risk = np.column_stack(
        [group.at_risk * factor for group, (factor, _) in zip(processes, inflations, strict=True)]
    )
    total, failures = at_risk.sum(axis=1), events.sum(axis=1)
    share, hazard = ratio(at_risk, total[:, None]), ratio(failures, total)

    influence = np.zeros((len(weights), len(groups)))
    for g, (group, (factor, curves)) in enumerate(zip(processes, inflations, strict=True)):
        spells = group.spells
        contrast = np.eye(len(groups))[g] - share
        failed = group.status > 0 if cause is None else group.status == cause
        own = scale_rows(failed.astype(float), contrast[spells.last])
        own -= group.sets.exposure(scale_rows(hazard * factor, contrast))
        influence[spells.rows] = scale_rows(spells.weights, own)
        for slope, curve in curves:
            # The risk set at a step depends on the curves at the step before.
            coefficients = np.roll(scale_rows(hazard * group.at_risk * slope, contrast), -1, axis=0)
            influence -= np.column_stack([curve.total(column) for column in coefficients.T])

    spread = failures * np.clip(ratio(total - failures, total - 1), 0, 1)
    covariance = np.diag(spread @ share) - share.T @ scale_rows(spread, share)
    return GroupScore(events.sum(axis=0), failures @ share, covariance, influence)


def compare_within_strata(
    follow_up: FollowUp, weights: Floats, group: Ints, stratum: Ints, cause: int | None
) -> GroupScore:
    """The sum of the scores of the strata, each with risk sets of its own."""
    groups, scores = int(group.max()) + 1, []
    influence = np.zeros((len(weights), groups))
    for rows in split_by(stratum, 0):
        own = split_by(group[rows], groups)
        scores.append(compare_groups(follow_up.take(rows), weights[rows], own, cause))
        influence[rows] = scores[-1].influence
    return GroupScore(
        np.sum([score.observed for score in scores], axis=0),
        np.sum([score.expected for score in scores], axis=0),
        np.sum([score.cohort_covariance for score in scores], axis=0),
        influence,
    )


def _inflation(
    group: CountingProcess, cause: int | None
) -> tuple[Floats, list[tuple[Floats, Influence]]]:
    """The factor (1 − F)/S on a group's risk sets; and its slope in, and the influence on, each."""
    one = np.ones(len(group.sets.time))
    if cause is None:
        return one, []
    own, any_cause = group.incidence(cause), group.incidence()
    survival = 1 - just_before(any_cause.estimate)
    reciprocal = ratio(one, np.where(survival > 1e-12, survival, 0))
    factor = (1 - just_before(own.estimate)) * reciprocal
    return factor, [(-reciprocal, own.influence), (factor * reciprocal, any_cause.influence)]


def _share_failed(times: Floats, follow_up: FollowUp, weights: Floats) -> Floats:
    """One minus the weighted product-limit curve, just before each time."""
    everyone = CountingProcess.of(follow_up, weights, np.arange(len(weights)))
    return 1 - just_before(product_limit(everyone.hazard()))[step_at(everyone.sets.time, times)]


TIME_SCALES: dict[str, Callable[[Floats, FollowUp, Floats], Floats]] = {
    "km": _share_failed,
    "rank": lambda times, follow_up, weights: follow_up.ended(weights, times),
    "identity": lambda times, follow_up, weights: times,
    "log": lambda times, follow_up, weights: np.log(times),
}


def time_trend(fit: CoxFit, timing: Floats) -> tuple[Floats, Floats]:
    """The score for adding x·g(t) to a Cox model, (p,), and its influence, (n, p).

    `timing` is g at each factor of the likelihood. The influence allows for the estimation of β.
    """
    likelihood = fit.likelihood
    timing = timing - np.average(timing, weights=likelihood.events)
    direct = scale_rows(likelihood.weights, likelihood.residuals(timing))
    return likelihood.score(timing), direct - fit.influence @ likelihood.information(timing)


def scaled_schoenfeld(fit: CoxFit) -> Floats:
    """For each member with an event, a one-step estimate of β at its time: (events, p)."""
    likelihood = fit.likelihood
    failures = likelihood.failures
    residuals = likelihood.x - failures.at_event(likelihood.mean, failures.share)
    scaling = likelihood.events.sum() * fit.inverse_information
    return np.asarray(fit.coef + residuals[failures.event] @ scaling)
