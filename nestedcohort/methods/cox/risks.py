"""A risk from a regression for each of any number of rows.

It is a function of a few shared estimates, the coefficients and a baseline hazard. A row's
influence is a combination of theirs, so that no members × rows matrix is needed.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from nestedcohort.core.cox.baseline import Baseline
from nestedcohort.core.cox.model import Covariates, CoxModel
from nestedcohort.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    max_by,
    scale_rows,
)
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.core.variance.influence import Influence
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.bootstrap import Resampling
from nestedcohort.inference.scales import RISK
from nestedcohort.inference.sources import Influences
from nestedcohort.inference.values import Values
from nestedcohort.methods.cox.fitted import FittedRegression, refit_alike
from nestedcohort.study.checks.span import warn_before, warn_beyond
from nestedcohort.study.records.resampler import Resample


def risks(
    fitted: FittedRegression,
    rows: Covariates,
    start: float | None,
    time: float,
    level: float,
    resampling: Resampling | None,
) -> Callable[[Ints], Values]:
    """How to estimate the risk 1 − exp(−Λ₀(time) exp(xβ)), since any `start`, of some `rows`.

    Those that are estimated together must be of one stratum. With r = exp(xβ), a risk's influence
    is (1 − risk)·r·(that on Λ₀ + Λ₀·x·that on β).
    """
    fit, model = fitted.fit, fitted.model
    strata = np.unique(rows.stratum) if len(rows.stratum) else np.zeros(1, dtype=int)
    time = _horizon(fitted, time, strata)
    if resampling is not None:
        estimator = partial(_refit_hazards, model, fit.kept, fit.means, strata, start, time)
        resampling = resampling.again(fitted.resampler.replicate(estimator))

    @lru_cache(1)
    def baseline(stratum: int) -> tuple[float, Influences]:
        """Λ₀(time), and the influence on it and on β."""
        found = Baseline.of(fit, [stratum], start)
        (hazard,), step = found.strata, int(step_at(found.time, np.array([time]))[0])
        influence = Influence(found.sources, hazard.basis, hazard.loading).at(step)
        return hazard.cumhaz[step], fitted.sample.source(
            np.column_stack([influence, fit.influence])
        )

    def estimate(some: Ints) -> Values:
        own = rows.take(some)
        place = int(np.searchsorted(strata, own.stratum[0])) if len(some) else 0
        (hazard, source), (x, relative) = baseline(int(strata[place])), fit.relative_risk(own)
        cumhaz = hazard * relative
        risk = -np.expm1(-cumhaz)
        unknown = np.where(fit.runs_away(own) | ((risk == 0) & (start is not None)), np.nan, 1)
        loadings = np.column_stack([relative, scale_rows(cumhaz, x)])
        loadings = scale_rows(np.exp(-cumhaz) * unknown, loadings)
        found = Values.of(risk, source, level, RISK, loadings)
        if resampling is None:
            return found
        hazards, coefficients = np.hsplit(resampling.draws, [len(strata)])
        predictor = np.minimum(coefficients @ x.T + own.minus(fit.means).offset, 300)
        return found.redrawn(
            resampling, -np.expm1(-hazards[:, [place]] * np.exp(predictor)) * unknown
        )

    return estimate


def _horizon(fitted: FittedRegression, time: float, strata: Ints) -> float:
    """The time, with a warning of `strata` that are not followed then. Infinity is the end."""
    model, labels = fitted.model, fitted.encoder.strata_labels
    ends = max_by(model.covariates.stratum, model.follow_up.exit, model.strata)
    if np.isinf(time):
        return float(ends.max())
    names = {s: labels[s] if len(labels) > 1 else "the sampled" for s in strata}
    warn_beyond(time, {name: ends[s] for s, name in names.items()})
    if (entry := model.follow_up.entry) is not None:
        starts = {name: entry[model.covariates.stratum == s].min() for s, name in names.items()}
        warn_before(np.array([time]), starts)
    return time


def _refit_hazards(
    model: CoxModel,
    kept: Bools,
    means: Covariates,
    strata: Ints,
    start: float | None,
    time: float,
    resample: Resample,
) -> Floats:
    """Some strata's Λ₀(time), at the `means` of the original fit, and then the coefficients."""
    fit = refit_alike(model, kept, resample)
    if not np.isin(strata, model.covariates.stratum[resample.drawn]).all():
        raise NestedCohortError("a stratum had no sampled members")
    failures = fit.likelihood.failures
    increments = failures.by_step(fit.likelihood.hazard) * ~after(failures.sets.time, time)
    increments *= after(failures.sets.time, -np.inf if start is None else start)
    cumhaz = np.add.reduceat(increments, failures.sets.bounds[:-1]) * fit.relative_risk(means)[1]
    return np.append(cumhaz[strata], fit.coef)
