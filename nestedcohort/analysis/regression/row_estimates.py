"""One number from a regression for each of any number of rows: a risk, or a hazard ratio.

Either is a function of a few shared estimates, the coefficients and a baseline hazard. A row's
influence is a combination of theirs, so that no members × rows matrix is needed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nestedcohort.analysis.curves.series import warn_beyond
from nestedcohort.analysis.regression.fitted import Fitted
from nestedcohort.analysis.regression.hazards import FittedRegression, refit_alike
from nestedcohort.analysis.resampling.bootstrap import Resampling
from nestedcohort.analysis.resampling.resampler import Resample
from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    max_by,
    order_by,
    scale_rows,
    split_by,
)
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.core.variance.inference import Estimates, infer_combinations
from nestedcohort.core.variance.influence import Influence
from nestedcohort.errors import NestedCohortError

_CHUNK = 4096  # So many rows' bootstrap draws are held at once.


def log_ratios(
    fitted: Fitted, differences: Covariates, level: float, resampling: Resampling | None
) -> Estimates:
    """(x − x₀)β for each row. One that rests on an infinite coefficient has no limits."""
    fit = fitted.fit
    x, offset = differences.x[:, fit.kept], differences.offset
    values = x @ fit.coef + offset
    if resampling is None:
        covariance = fitted.sample.covariance
        estimates = infer_combinations(values, fit.influence, x, covariance, "linear", level)
    else:
        draws = resampling.draws
        estimates = _percentiles(values, lambda rows: draws @ x[rows].T + offset[rows], level)
    return estimates.without_limits(np.asarray(x[:, fit.unsettled].any(axis=1)))


def risks(
    fitted: FittedRegression,
    rows: Covariates,
    time: float,
    level: float,
    resampling: Resampling | None,
) -> dict[str, Floats]:
    """Each row's linear predictor, and its risk 1 − exp(−Λ₀(time) exp(xβ)) with the errors."""
    fit, model = fitted.fit, fitted.model
    strata = np.unique(rows.stratum) if len(rows.stratum) else np.zeros(1, dtype=int)
    time, members = _horizon(fitted, time, strata), split_by(rows.stratum, model.strata)
    draws: list[Floats | None] = [None] * len(strata)
    if resampling is not None:
        estimator = partial(_refit_hazards, model, fit.kept, fit.means, strata, time)
        again = resampling.again(fitted.resampler.replicate(estimator)).draws
        hazards, coefficients = np.hsplit(again, [len(strata)])
        draws = [np.column_stack([hazard, coefficients]) for hazard in hazards.T]
    parts = [
        _stratum_risks(fitted, stratum, rows.take(members[stratum]), time, level, own)
        for stratum, own in zip(strata.tolist(), draws, strict=True)
    ]
    place = np.empty(len(rows.stratum), dtype=int)
    place[order_by(rows.stratum)] = np.arange(len(place))
    predictor = rows.x[:, fit.kept] @ fit.coef + rows.offset
    return {"linear_predictor": predictor} | Estimates.joined(parts).take(place).columns()


def _horizon(fitted: FittedRegression, time: float, strata: Ints) -> float:
    """The time, with a warning of `strata` that end before it. Infinity stands for the end."""
    model, labels = fitted.model, fitted.encoder.strata_labels
    ends = max_by(model.covariates.stratum, model.follow_up.exit, model.strata)
    if np.isinf(time):
        return float(ends.max())
    warn_beyond(time, {labels[s] if len(labels) > 1 else "the sampled": ends[s] for s in strata})
    return time


def _stratum_risks(
    fitted: FittedRegression,
    stratum: int,
    rows: Covariates,
    time: float,
    level: float,
    draws: Floats | None,
) -> Estimates:
    """The risks of one stratum's rows. Any `draws` are of its Λ₀(time), and then of β.

    With r = exp(xβ), a risk's influence is (1 − risk)·r·(that on Λ₀ + Λ₀·x·that on β).
    """
    fit = fitted.fit
    baseline = Baseline.of(fit, [stratum])
    (hazard,), step = baseline.strata, int(step_at(baseline.time, np.array([time]))[0])
    x, relative = fit.relative_risk(rows)
    cumhaz = hazard.cumhaz[step] * relative
    risk = -np.expm1(-cumhaz)
    if draws is not None:
        offset = rows.minus(fit.means).offset

        def redrawn(part: slice) -> Floats:
            predictor = np.minimum(draws[:, 1:] @ x[part].T + offset[part], 300)
            return np.asarray(-np.expm1(-draws[:, :1] * np.exp(predictor)))

        return _percentiles(risk, redrawn, level)
    on_baseline = Influence(baseline.sources, hazard.basis, hazard.loading).at(step)
    influence = np.column_stack([on_baseline, fit.influence])
    loadings = scale_rows(np.exp(-cumhaz), np.column_stack([relative, scale_rows(cumhaz, x)]))
    return infer_combinations(risk, influence, loadings, fitted.sample.covariance, "risk", level)


def _refit_hazards(
    model: CoxModel, kept: Bools, means: Covariates, strata: Ints, time: float, resample: Resample
) -> Floats:
    """Some strata's Λ₀(time), at the `means` of the original fit, and then the coefficients."""
    fit = refit_alike(model, kept, resample)
    if not np.isin(strata, model.covariates.stratum[resample.drawn]).all():
        raise NestedCohortError("a stratum had no sampled members")
    failures = fit.likelihood.failures
    increments = failures.by_step(fit.likelihood.hazard) * ~after(failures.sets.time, time)
    cumhaz = np.add.reduceat(increments, failures.sets.bounds[:-1]) * fit.relative_risk(means)[1]
    return np.append(cumhaz[strata], fit.coef)


def _percentiles(values: Floats, draws: Callable[[slice], Floats], level: float) -> Estimates:
    """Bootstrap errors of `values`, from the `draws` of a slice of them at a time."""
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(values) or 1, _CHUNK))
    return Estimates.joined([Estimates.percentile(values[c], draws(c), level) for c in chunks])
