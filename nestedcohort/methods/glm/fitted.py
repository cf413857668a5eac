"""Fitting a generalized linear model to a study."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nestedcohort.core.glm.model import GlmFit, GlmModel
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.linear import wald
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.errors import FormulaError, NestedCohortError
from nestedcohort.formula import Encoder
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Outcome
from nestedcohort.inference.sources import Influences
from nestedcohort.methods.glm.checks import evidence_of, judge_fit
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.methods.glm.response import Response
from nestedcohort.methods.glm.seldom import warn_of_seldom_drawn
from nestedcohort.methods.regression.fitted import Fitted
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.study.checks.heavy import warn_of_long_tails
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.resampler import Resample, Resampler
from nestedcohort.study.records.several_rows import (
    warn_of_copied_response,
)
from nestedcohort.study.records.summary import SampleSummary

_RATIOS = {"logit": "Odds ratio", "cloglog": "Hazard ratio"}


@dataclass(frozen=True)
class FittedGlm(Fitted):
    """A `model` of a `response`, by name, fitted with `weights`. It may count some `events`."""

    fit: GlmFit
    sample: SampleSummary
    resampler: Resampler
    model: GlmModel
    family: GlmFamily
    weights: Floats
    response: str
    events: int | None

    @classmethod
    def of(cls, analysed: Analysed, label: str, family: GlmFamily) -> "FittedGlm":
        """Regress the variable that has this `label` on the others."""
        frame = analysed.covariates
        response = Response.of(frame[label], family)
        frame = frame.select(v.label for v in frame.variables if v.label != label)
        response.require_variation(family, frame.has_offset)
        encoder = Encoder.learn(frame, intercept=True, aliased=True)
        if not encoder.names:
            raise FormulaError(
                "formula has nothing to estimate. Add a term, or keep its intercept."
            )
        model = GlmModel(response.values, encoder.encode(frame), family)
        fit = model.fit(analysed.weights)
        judge_fit(fit, family, encoder, frame, response.name)
        if (family.name, family.link) == ("poisson", "log"):
            analysed.judge_offset(label)
        warn_of_copied_response(analysed, analysed.covariates[label])
        warn_of_long_tails(frame, analysed.weights)
        analysed.warn_about_means()
        warn_of_seldom_drawn(analysed, label, encoder, model, fit)

        events, sample = response.events(family), analysed.summary.with_leverage(fit.leverage)
        total = None if events is None else int(events.sum())
        members = replace(analysed.membership(analysed.frame[label].values), response=response.name)
        fitted = cls(
            fit,
            encoder,
            frame.take(np.arange(0)),
            Layout.of(encoder, frame, events, analysed.records.member),
            replace(sample, members=members, counts=replace(sample.counts, events=total or 0)),
            analysed.resampler,
            model,
            family,
            analysed.weights,
            response.name,
            total,
        )
        evidence = partial(evidence_of, fit, family, model.y, analysed.weights)
        fitted.judge(evidence, analysed.units)
        return fitted

    @cached_property
    def source(self) -> Influences:
        return self.sample.source(self.fit.influence)

    @property
    def size(self) -> int:
        return self.sample.counts.members

    @property
    def doubt(self) -> str:
        return super().doubt if self.fit.converged else "did not converge"

    @property
    def replicate(self) -> Replicate:
        return self.resampler.replicate(partial(_coefficients, self.model, self.fit.kept))

    @property
    def effect(self) -> tuple[str, bool]:
        family, link, y = self.family.name, self.family.link, self.model.y
        # Poisson regression of a binary response, without person-time, is a model of its risk.
        binary = self.events is not None and y.max() == 1 and not self.variables.has_offset
        of = "Risk" if family == "binomial" or binary else "Rate" if family == "poisson" else None
        if self.encoder.levels and not self.variables.terms.intercept:
            return "Coefficient", True  # The first factor has no reference level.
        if link == "identity":
            return f"{of} difference" if of else "Difference", True
        if link == "log":
            return f"{of} ratio" if of else "Ratio of means", False
        return _RATIOS.get(link, "Coefficient"), link not in _RATIOS

    def refitted_tests(self, test: str) -> dict[str, Outcome]:
        """Rao's score for each term, in a fit without it, with the design's covariance."""
        covariance = replace(self.sample.errors, small=False).phases.total
        covariates, kept, tests = self.model.covariates, self.fit.kept, {}
        for term, columns in self.encoder.terms.items():
            own = np.isin(np.arange(len(kept)), columns)
            others = replace(covariates, x=covariates.x[:, kept & ~own])
            null = replace(self.model, covariates=others).fit(self.weights)
            scores = null.scores_of(covariates.x[:, kept & own])
            total = scores.sum(axis=0) * (1 if null.converged else np.nan)
            tests[term] = chi_squared(*wald(total, covariance.sandwich(scores)))
        return tests


def _coefficients(model: GlmModel, kept: Bools, resample: Resample) -> Floats:
    model = model.take(resample.drawn)
    if not model.y.any():
        raise NestedCohortError("there were no events")
    fit = model.fit(resample.weights)
    if not fit.converged:
        raise NestedCohortError("the fit did not converge")
    if (fit.kept != kept).any() or fit.unsettled.any():
        raise NestedCohortError("a coefficient was aliased or infinite")
    return fit.coef
