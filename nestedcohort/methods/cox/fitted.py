"""Fitting a hazard regression to a study: what `coxph`, `finegray` and `stdsurv` have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from nestedcohort.core.cox.model import CoxFit, CoxModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.scan.markers import MarkerModel
from nestedcohort.core.variance.intervals import chi_squared
from nestedcohort.core.variance.small_sample import regression_leverage
from nestedcohort.errors import DesignWarning, NestedCohortError, issue
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.evidence import Evidence, sampled_events
from nestedcohort.inference.hypotheses import Outcome
from nestedcohort.inference.sources import Influences
from nestedcohort.methods.cox.periods import Periods, check_periods
from nestedcohort.methods.curves.series import Doubt
from nestedcohort.methods.regression.fitted import Fitted, warn_of_fit
from nestedcohort.methods.regression.layout import Layout
from nestedcohort.study.checks.heavy import warn_of_long_tails
from nestedcohort.study.checks.span import warn_of_early_start
from nestedcohort.study.checks.strata import warn_of_small_strata
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.efficiency import tune_for_regression
from nestedcohort.study.records.resampler import Resample, Resampler
from nestedcohort.study.records.summary import SampleSummary
from nestedcohort.study.request import require_follow_up_after


@dataclass(frozen=True)
class FittedRegression(Fitted):
    """A hazard regression. `caveat` is what to warn of when it is asked for an absolute risk."""

    fit: CoxFit
    sample: SampleSummary
    resampler: Resampler
    model: CoxModel
    caveat: DesignWarning | None
    recurrent: bool
    periods: Callable[[], list[Periods]]
    note: str | None = None

    @classmethod
    def of(
        cls,
        analysed: Analysed,
        control: Control,
        *,
        efron: bool = False,
        cause: int | None = None,
        horizon: float | None = None,
    ) -> "FittedRegression":
        """Fit the study's covariates. An efficient design also tunes the baseline at `horizon`."""
        encoder = Encoder.learn(analysed.covariates, intercept=False)
        covariates, strata = encoder.encode(analysed.covariates), len(encoder.strata_labels)
        model = CoxModel(analysed.follow_up, covariates, strata, efron, cause, control)
        analysed = tune_for_regression(analysed, encoder, model, horizon)
        fit = model.fit(analysed.weights)
        warn_of_fit(encoder.names, fit.kept, fit.unsettled, fit.converged)
        analysed.warn_of_copied_status()
        note = _judge_design(analysed, encoder, model, fit)
        variables = analysed.covariates.take(np.arange(0))
        fitted = cls(
            fit,
            encoder,
            variables,
            Layout.of(encoder, analysed.covariates, analysed.failed, analysed.records.member),
            analysed.summary.with_leverage(partial(regression_leverage, fit)),
            analysed.resampler,
            model,
            analysed.risk_caveat,
            bool(len(analysed.selection.early_events)),
            partial(Periods.among, analysed.covariates, analysed.records, analysed.outcome.reads),
            note,
        )
        fitted.judge(partial(_evidence, fit, analysed.failed), analysed.units)
        return fitted

    @property
    def replicate(self) -> Replicate:
        return self.resampler.replicate(partial(_coefficients, self.model, self.fit.kept))

    @cached_property
    def source(self) -> Influences:
        return self.sample.source(self.fit.influence)

    @property
    def size(self) -> int:
        return self.sample.counts.events

    @property
    def effect(self) -> tuple[str, bool]:
        return "Hazard ratio" if self.model.cause is None else "Subdistribution hazard ratio", False

    def refitted_tests(self, test: str) -> dict[str, Outcome]:
        """For each term, the χ² that has the p-value of its score test."""
        return {term: self._score_test(own) for term, own in self.columns.items()}

    def _score_test(self, columns: Ints) -> Outcome:
        if not len(columns):
            return chi_squared(np.nan, 0)
        covariates, others = self.model.covariates, self.fit.kept.copy()
        others[columns] = False
        model = replace(self.model, covariates=replace(covariates, x=covariates.x[:, others]))
        null = model.fit(self.fit.likelihood.weights)
        without = MarkerModel.of(model, null, self.sample.phases.total)
        deviate, df = without.test.joint_deviate(without.scores(covariates.x[:, columns]))
        return chi_squared(deviate**2 if null.converged else np.nan, df)

    @property
    def averaged(self) -> SampleSummary:
        """The sample as an average over a population sees it.

        Such an average owes little to most coefficients, and takes half of their leverage.
        """
        return self.sample.with_leverage(partial(regression_leverage, self.fit, 0.5))

    def check_span(
        self, rows: ModelFrame, strata: Ints, start: float | None, end: float
    ) -> tuple[Doubt, ...]:
        """Check the span of time of some rows' risks. Return the warnings due at later times."""
        times, stratum = self.model.follow_up, self.model.covariates.stratum
        entry = np.zeros(len(stratum)) if times.entry is None else times.entry.clip(min=0)
        if start is not None:
            require_follow_up_after(start, times.exit, "the sample")
            asked = np.isin(stratum, strata)
            warn_of_early_start(start, entry[asked], stratum[asked], min(end, times.exit.max()))
        return check_periods(self.periods(), rows, start or float(entry.min()), end)

    def warn_about_risks(self) -> None:
        if self.caveat:
            issue(self.caveat)


def _judge_design(analysed: Analysed, encoder: Encoder, model: CoxModel, fit: CoxFit) -> str | None:
    """Warn of what biases the coefficients or their standard errors; return any lesser note."""
    errors, standing = analysed.summary.errors, analysed.weighting.standing
    cluster = None if errors.cluster is None else errors.cluster[errors.member]
    warn_of_small_strata(model, fit.likelihood.failures.sets, cluster)
    weights = standing.weights[analysed.records.member]
    warn_of_long_tails(
        analysed.covariates, weights, _slopes(encoder, fit), fit.likelihood.expected_events
    )
    if analysed.unreached is None:
        return None
    return analysed.unreached.judge_coefficients(
        analysed.frame, analysed.covariates, encoder, model, fit
    )


def _evidence(fit: CoxFit, failed: Bools) -> Evidence:
    likelihood, inverted = fit.likelihood, fit.inverse_information
    weights, exposure = likelihood.weights, likelihood.failures.exposure
    expected = likelihood.expected_events()

    def shares(column: int) -> Floats:
        own, hazard = inverted[column], likelihood.hazard
        mean = ratio(exposure(hazard * (likelihood.mean @ own)), exposure(hazard))
        return np.asarray((likelihood.x @ own - mean) * np.sqrt(weights * expected))

    return Evidence(inverted.diagonal(), shares, sampled_events(expected, weights, failed))


def _slopes(encoder: Encoder, fit: CoxFit) -> dict[str, Floats]:
    """Each number's finite coefficients: its own, and those within the levels of factors."""
    found: dict[str, list[float]] = {}
    for pieces, coef in zip(
        compress(encoder.pieces, fit.kept), fit.coef * ~fit.unsettled, strict=True
    ):
        if len(numbers := [label for label, _ in pieces if label not in encoder.levels]) == 1:
            found.setdefault(numbers[0], []).append(coef)
    return {label: np.array(own) for label, own in found.items()}


def refit(model: CoxModel, resample: Resample) -> CoxFit:
    """The fit to a resample, or a short reason why there is none."""
    model = model.take(resample.drawn)
    if not (model.follow_up.status == (model.cause or 1)).any():
        raise NestedCohortError("there were no events")
    fit = model.fit(resample.weights)
    if not fit.converged:
        raise NestedCohortError("the fit did not converge")
    return fit


def refit_alike(model: CoxModel, kept: Bools, resample: Resample) -> CoxFit:
    """The fit to a resample, if it has a finite value for just the `kept` coefficients."""
    fit = refit(model, resample)
    if (fit.kept != kept).any() or fit.unsettled.any():
        raise NestedCohortError("a coefficient was aliased or infinite")
    return fit


def _coefficients(model: CoxModel, kept: Bools, resample: Resample) -> Floats:
    return refit_alike(model, kept, resample).coef
