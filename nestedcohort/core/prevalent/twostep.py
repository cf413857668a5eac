"""The two-step estimators: survival from the cases, then the odds with μ taken as known."""

from dataclasses import replace

import numpy as np

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.arrays import Floats, ratio, scale_rows, sum_by
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.core.numerics.risksets import RiskSets, step_at
from nestedcohort.core.prevalent.em import ascend
from nestedcohort.core.prevalent.kernel import Kernel
from nestedcohort.core.prevalent.likelihood import Cases, Likelihood
from nestedcohort.core.prevalent.odds import Odds, OddsModel
from nestedcohort.core.prevalent.people import (
    CONTROL,
    PREVALENT,
    CaseControl,
    Columns,
    Parameters,
    PrevalentFit,
    Survival,
)
from nestedcohort.core.variance.influence import Influence


def fit_logistic(study: CaseControl) -> PrevalentFit:
    """Ordinary logistic regression, for a study with no prevalent cases."""
    model = OddsModel.of(study)
    solution = model.fit(np.zeros(len(study.group)))
    intercept, jacobian = model.intercepts(solution.point)
    jacobian = np.vstack([np.eye(model.slopes, len(solution.point)), jacobian])
    covariance = jacobian @ model.fixed_sizes(inverse(solution.objective.information)) @ jacobian.T
    odds = model.coefficients(solution)
    return PrevalentFit(odds, Parameters.none(), intercept, None, covariance)


def fit_em(study: CaseControl, start: PrevalentFit | None = None) -> PrevalentFit:
    """Take survival from the full likelihood of the cases, (8), starting near any earlier fit."""
    rows = study.group != CONTROL
    # Centred among the deaths, an infinite coefficient can run off without dragging the baseline.
    columns = Columns.of(study.hazard, rows, centre=study.follow_up.status > 0)
    follow_up = study.follow_up.take(rows)
    covariates = Covariates(columns.x, columns.offset, study.hazard.stratum).take(rows)
    cases = Cases.of(covariates, follow_up, study.group[rows] == PREVALENT, study.backward)
    if start is not None and _resembles(start.hazard, columns) and start.survival is not None:
        first = _carried_over(cases, start.hazard.coef, start.survival)
    else:
        at_risk = RiskSets.on(cases.sets.time, follow_up).total(np.exp(covariates.offset))
        jumps = cases.deaths / np.where(cases.deaths > 0, at_risk, 1)
        first = Likelihood(cases, np.zeros(columns.x.shape[1]), jumps)

    ascent = ascend(first)
    best, step = ascent.likelihood, ascent.step
    unsettled = columns.unsettled(step.coef, np.diag(step.information))
    hazard = Parameters(best.coef, columns.kept, unsettled, ascent.converged)
    survival = Survival(cases.sets.time, best.cumhaz, columns.predictor(best.coef), cases.mass)
    return _second_step(study, hazard, survival)[0]


def _resembles(earlier: Parameters, columns: Columns) -> bool:
    usable = earlier.converged and not earlier.unsettled.any()
    return usable and bool((earlier.kept == columns.kept).all())


def _carried_over(cases: Cases, coef: Floats, survival: Survival) -> Likelihood:
    """The fit of a whole study, on the times of a resample from it."""
    step = step_at(survival.time, cases.sets.time)
    jumping = np.diff(survival.cumhaz, prepend=0)[step] > 0
    jumps = np.zeros(len(step))
    jumps[jumping] = np.diff(survival.cumhaz[step[jumping]], prepend=0)
    return Likelihood(cases, coef, jumps)


def fit_cox(study: CaseControl, sandwich: bool = False) -> PrevalentFit:
    """Take survival from the partial likelihood with delayed entry, and Breslow's baseline."""
    rows = study.group != CONTROL
    cox = CoxModel(study.follow_up.take(rows), study.hazard.take(rows)).fit(np.ones(rows.sum()))
    failures, (z, risk) = cox.likelihood.failures, cox.relative_risk(study.hazard)
    cumhaz = failures.by_step(cox.likelihood.hazard).cumsum()
    # Breslow's curve stays flat after the last death, so μ stops there (Mandal, eq. 14).
    mass = np.append(study.backward.masses(failures.sets.time)[:-1], 0)
    survival = Survival(failures.sets.time, cumhaz, np.log(np.maximum(risk, 1e-300)), mass)
    hazard = Parameters(cox.coef, cox.kept, cox.unsettled, cox.converged)
    fit, odds, kernel = _second_step(study, hazard, survival)
    if not sandwich:
        return fit

    # Section 8: a case also moves everyone's score, through Λ and γ in their log μ.
    baseline = Baseline.of(cox, [0])
    curve = Influence(baseline.sources, baseline.strata[0].basis, baseline.strata[0].loading)
    pull = scale_rows(kernel.risk / np.exp(odds.log_mu), odds.sensitivity())
    by_cumhaz = scale_rows(mass, kernel.over_people(pull))
    by_coef = scale_rows(kernel.over_times(mass * cumhaz), z).T @ pull
    scores, gamma = odds.scores(), np.zeros_like(z)
    gamma[rows] = cox.influence
    scores[rows] += np.column_stack([curve.total(column) for column in by_cumhaz.T])
    theta = (scores + gamma @ by_coef) @ inverse(odds.objective().information)

    intercepts = theta @ odds.model.intercepts(odds.point)[1].T
    influence = np.hstack([theta[:, : odds.model.slopes], gamma, intercepts])
    # The groups' sizes are fixed, so only the variation within them counts.
    influence -= sum_by(study.group, influence, 3, 1 / study.sizes[study.group])[study.group]
    return replace(fit, covariance=influence.T @ influence)


def _second_step(
    study: CaseControl, hazard: Parameters, survival: Survival
) -> tuple[PrevalentFit, Odds, Kernel]:
    """Compute μ (Mandal, eq. 14) and maximize the pseudo-likelihood (eq. 15)."""
    kernel, model = Kernel.of(survival.predictor, survival.cumhaz), OddsModel.of(study)
    log_mu = np.log(np.maximum(kernel.over_times(survival.mass), 1e-100))
    solution = model.fit(log_mu)
    intercepts, _ = model.intercepts(solution.point)
    fit = PrevalentFit(model.coefficients(solution), hazard, intercepts, survival, None)
    return fit, Odds(model, solution.point, log_mu), kernel


def log_chance_of_no_longer(study: CaseControl, survival: Survival) -> float:
    """The log probability, under a fit, that no backward time exceeds the longest one seen.

    It is very low if the window of backward times is in truth shorter than ξ.
    """
    longest, prevalent = study.backward_time.max(), study.group == PREVALENT
    kernel = Kernel.of(survival.predictor[prevalent], survival.cumhaz)
    beyond = study.backward.masses(np.append(0, np.maximum(survival.time, longest)))[1:]
    share = ratio(kernel.over_times(beyond * (survival.mass > 0)), kernel.over_times(survival.mass))
    return float(np.log1p(-share.clip(0, 1 - 1e-12)).sum())
