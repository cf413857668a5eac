"""Fitting a hazard regression to a study: what `coxph`, `finegray` and `stdsurv` have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.core.arrays import Bools, Floats, Ints, max_by
from nestedcohort.core.baseline import Baseline
from nestedcohort.core.cox import CoxFit, CoxModel
from nestedcohort.core.curves import Curve
from nestedcohort.core.newton import Control
from nestedcohort.core.standardize import Population, average_survival
from nestedcohort.errors import DataError, NestedCohortError, counted, listing, warn
from nestedcohort.formula import DataSource, Encoder, ModelFrame
from nestedcohort.formula.limits import MAX_GROUPS
from nestedcohort.models.efficiency import tune_for_regression
from nestedcohort.models.encoding import encode
from nestedcohort.models.study import Resampler, Study
from nestedcohort.results.base import SampleSummary
from nestedcohort.results.curves import Curves
from nestedcohort.results.series import GroupCurve


@dataclass(frozen=True)
class FittedRegression:
    """A fit, with all that is needed to predict from it and nothing of the cohort's data.

    `variables` has no rows: it only remembers how to evaluate new ones.
    """

    model: CoxModel
    fit: CoxFit
    encoder: Encoder
    variables: ModelFrame
    sample: SampleSummary
    resampler: Resampler
    caveat: str | None
    call: str
    level: float

    @classmethod
    def of(
        cls,
        study: Study,
        call: str,
        level: float,
        control: Control,
        *,
        efron: bool = False,
        cause: int | None = None,
        horizon: float | None = None,
    ) -> "FittedRegression":
        """Fit the study's covariates. An efficient design also tunes the baseline at `horizon`."""
        encoder = Encoder.learn(study.covariates, intercept=False)
        covariates, strata = encode(encoder, study.covariates), len(encoder.strata_labels)
        model = CoxModel(study.follow_up, covariates, strata, efron, cause, control)
        study = tune_for_regression(study, encoder, model, horizon)
        fit = model.fit(study.weights)
        _warn_of_fit(fit, encoder.names)
        variables = study.covariates.take(np.arange(0))
        return cls(
            model,
            fit,
            encoder,
            variables,
            study.sample,
            study.resampler,
            study.risk_caveat,
            call,
            level,
        )

    def fields(self) -> dict[str, Any]:
        """What a regression's result is made of."""
        return {
            "call": self.call,
            "level": self.level,
            "_sample": self.sample,
            "_replicate": self.resampler.replicate(
                partial(_coefficients, self.model, self.fit.kept)
            ),
            "_fit": self.fit,
            "_index": pd.Index(self.encoder.names, dtype=str),
            "_kept": self.fit.kept,
            "_values": self.fit.coef,
            "_terms": self.encoder.terms,
            "_strata": self.encoder.strata_labels,
            "_predict": self.predict,
            "_caveat": self.caveat,
        }

    def curves(
        self,
        labels: Sequence[str],
        populations: Sequence[Population],
        members: Sequence[Ints | slice],
    ) -> dict[str, Any]:
        """What a result with a curve for each population is made of.

        The at-risk table of each curve counts some sampled `members`.
        """
        follow_up, weights = self.fit.follow_up, self.sample.weights
        risk, event = self.model.cause is not None, self.fit.likelihood.failures.event
        curves = _curves(self.fit, populations, risk)
        ends = max_by(self.model.covariates.stratum, follow_up.exit, self.model.strata)
        series = tuple(
            GroupCurve(
                label,
                label,
                curve.time,
                curve.estimate,
                curve.influence,
                follow_up.take(rows),
                weights[rows],
                event[rows],
                float(ends[population.strata].max()),
            )
            for label, curve, population, rows in zip(
                labels, curves, populations, members, strict=True
            )
        )
        if lost := [one.group for one in series if np.isnan(one.estimate[0])]:
            warn(
                f"The curves of {listing(lost, sep='; ')} are NaN: they depend on an aliased "
                "coefficient, as no sampled member has such covariates. Simplify the model."
            )
        return {
            "call": self.call,
            "level": self.level,
            "_sample": self.sample,
            "_all": series,
            "_scale": "risk" if risk else "survival",
            "_replicate": self.resampler.replicate(
                partial(
                    _refit_curves, self.model, populations, [one.time for one in series], len(lost)
                )
            ),
        }

    def predict(self, newdata: object, times: ArrayLike | None) -> Curves:
        table = DataSource(newdata, "newdata")
        if len(table) > MAX_GROUPS:
            raise DataError(
                f"newdata has {len(table):,} rows, and the limit is {MAX_GROUPS:,} curves. "
                "Predict for its distinct rows, or for a part at a time."
            )
        rows = encode(self.encoder, complete(self.variables.on(table), "newdata"))
        populations = [
            Population(rows.take(slice(i, i + 1)), np.ones(1)) for i in range(len(table))
        ]
        named = isinstance(newdata, pd.DataFrame) and newdata.index.map(str).is_unique
        labels = [str(i) for i in (newdata.index if named else range(len(table)))]  # type: ignore[attr-defined]
        stratum = self.model.covariates.stratum
        members = [
            np.flatnonzero(stratum == s) if stratum.any() else slice(None) for s in rows.stratum
        ]
        curves = Curves(**self.curves(labels, populations, members))
        return (
            curves if times is None else replace(curves, _times=curves._resolve(times, curves._all))
        )


def complete(frame: ModelFrame, argument: str) -> ModelFrame:
    """Refuse new rows that lack a variable."""
    if incomplete := int((~frame.present()).sum()):
        gaps = listing(v.label for v in frame.variables if not v.present().all())
        raise DataError(
            f"{argument} has {counted(incomplete, 'row')} with a missing value in {gaps}. "
            "Fill them in, or drop those rows."
        )
    return frame


def warn_of_terms(names: Sequence[str], kept: Bools, infinite: Bools) -> None:
    """Name the coefficients that are not `kept`, and those of the others that are `infinite`."""
    terms = np.array(names, dtype=object)
    if not kept.all():
        warn(
            f"Aliased, and reported as NaN: {listing(terms[~kept])}. In the rows that inform the "
            "fit, each is constant or determined by the other terms. Drop it from the model."
        )
    if infinite.any():
        warn(
            f"The coefficient of {listing(terms[kept][infinite])} may be infinite, as when a level "
            "has no events. Its estimate, error and p-value mean nothing. Merge that level with "
            "another."
        )


def _warn_of_fit(fit: CoxFit, names: Sequence[str]) -> None:
    warn_of_terms(names, fit.kept, fit.unsettled & fit.converged)
    if not fit.converged:
        terms = np.array(names, dtype=object)[fit.kept]
        warn(
            f"The fit did not converge: {listing(terms[fit.unsettled]) or listing(terms)} had not "
            "settled, and may be infinite. Raise coxphcontrol's iter.max, or simplify the model."
        )


def _refit(model: CoxModel, drawn: Ints, weights: Floats) -> CoxFit:
    model = model.take(drawn)
    if not (model.follow_up.status == (model.cause or 1)).any():
        raise NestedCohortError("there were no events")
    fit = model.fit(weights)
    if not fit.converged:
        raise NestedCohortError("the fit did not converge")
    return fit


def _coefficients(model: CoxModel, kept: Bools, drawn: Ints, weights: Floats) -> Floats:
    fit = _refit(model, drawn, weights)
    if (fit.kept != kept).any() or fit.unsettled.any():
        raise NestedCohortError("a coefficient was aliased or infinite")
    return fit.coef


def _curves(fit: CoxFit, populations: Sequence[Population], risk: bool) -> list[Curve]:
    strata = [tuple(population.strata) for population in populations]
    baselines = {own: Baseline.of(fit, own) for own in set(strata)}
    curves = [average_survival(baselines[s], p) for s, p in zip(strata, populations, strict=True)]
    return [curve.complement() for curve in curves] if risk else curves


def _refit_curves(
    model: CoxModel,
    populations: Sequence[Population],
    grids: Sequence[Floats],
    inestimable: int,
    drawn: Ints,
    weights: Floats,
) -> Floats:
    fit = _refit(model, drawn, weights)
    populations = [population.resampled(drawn, weights) for population in populations]
    curves = _curves(fit, populations, model.cause is not None)
    absent = np.bincount(model.covariates.stratum[drawn], minlength=model.strata) == 0
    if sum(np.isnan(curve.estimate[0]) for curve in curves) > inestimable or any(
        absent[population.strata].any() for population in populations
    ):
        raise NestedCohortError("a level or stratum had no sampled members")
    return np.concatenate([curve.at(grid) for curve, grid in zip(curves, grids, strict=True)])
