"""Mark's locally efficient estimators, as a refinement of a design's weights.

Both draw on g, the influence that each cohort member is expected to have given what is known of
everyone (Mark, eq. 32). The estimator supplies g; any error in it costs precision, never validity.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, scale_rows
from nestedcohort.core.numerics.linear import independent_columns, inverse
from nestedcohort.core.sampling.binomial import BinomialModel
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import Drawing, GlmOptions, Tuning, Weighting, read
from nestedcohort.designs.calibrated import Calibrated
from nestedcohort.designs.failed import FailedAssays
from nestedcohort.designs.fitted import as_design, refit_model
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.nested_case_control import NestedCaseControl
from nestedcohort.designs.refinement import Refinement, drawing_to_refine
from nestedcohort.designs.tally import count
from nestedcohort.errors import DesignError, require_choice

_LIMITS = Limits(
    {
        "plain weights": "Efficient has no theory for {analysis}: Mark's estimators cover km, "
        "coxph and stdsurv. Use the design without Efficient, or use Calibrated to draw on the "
        "cohort's variables."
    }
)


@dataclass(frozen=True, repr=False)
class Efficient(Refinement):
    """Gain precision by predicting the marker of the members who were not measured.

    These are the locally efficient estimators of Mark's *Nonparametric and semiparametric survival
    estimators, and their implementation, in two-stage (nested) cohort studies*. A working model
    predicts each member's marker from `predictors` and their outcome, which must be known for the
    whole cohort. If that model is wrong, precision is lost but there is no bias.

    The weights are tuned to each analysis, and only `km`, `coxph` and `stdsurv` without ``cause=``
    or ``at=`` can do that. Curves are tuned for their ``timeofinterest``, and are valid at all
    times. For other analyses, use `Calibrated`. An analysis may have up to 100 ``strata()``, and
    up to 100 combinations of the levels of its categorical markers.

    Parameters
    ----------
    design : design or str
        How the sample was drawn: a sampling model, `KnownProbabilities`, `Stratified` or
        `CaseCohort`. Mark's theory covers no others. The data must hold the whole cohort.
    predictors : str
        The terms that predict the marker and are known for everyone, such as
        ``"instit + stage + age"``. Include any cheap surrogate of the marker, and the confounders.
    method : {"insured", "simple"}, default "insured"
        How the predictions are used. "insured" adds each member's expected influence to the
        sampling model, and in large samples is never less precise than `design` alone. "simple"
        subtracts it as an offset, and can be less precise if the working model is poor.
    hazard_ratio : float, optional
        For `km` alone: the hazard ratio that the working model assumes for each level of the
        marker against the first. 1 is Mark's "null" model. By default it is estimated from the
        events and the person-time.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. It
        may be given here or to `design`.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.Efficient("rel*instit", "instit + stage + age")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol + age", design, nested.load_nwtco())
    >>> bool(fit.tidy().std_error[0] < 0.145)  # 0.162 with "rel*instit" alone
    True
    """

    _name = "augmented"
    _final = True

    predictors: str
    method: str = "insured"
    hazard_ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, ("insured", "simple"))
        if isinstance(
            base := as_design(self.design), NestedCaseControl | Calibrated | FailedAssays
        ):
            raise DesignError(
                f"Efficient cannot refine {type(base).__name__}: Mark's theory needs members "
                "sampled independently or within strata. Use Calibrated to draw on the cohort."
            )
        working = self.hazard_ratio
        if working is not None and not (isinstance(working, Real) and 0 < working < np.inf):
            raise DesignError(f"hazard_ratio={working!r} must be a positive number, or None.")


@read.register
def _read(design: Efficient, members: Members, glm: GlmOptions) -> Drawing:
    base = drawing_to_refine(design, members, glm)
    predictors = members.frame(design.predictors, "predictors")
    refine = _simple if design.method == "simple" else _insured
    return replace(
        base,
        readings=[*base.readings, predictors],
        limits=base.limits | _LIMITS,
        tuning=Tuning(predictors, design.hazard_ratio, refine),
    )


def _insured(base: Weighting, expected: Floats, influence: Floats) -> Weighting:
    """Refit the probabilities with g/π among the terms (Mark, eq. 30)."""
    if (probabilities := base.probabilities) is None:
        raise DesignError(
            "The insured estimator needs the sampling probability of every member, and some "
            'are missing. Fill them in, or use method="simple".'
        )
    pattern, rows = probabilities.pattern, base.rows
    probability = probabilities.value[pattern]
    if probabilities.directions is None:
        directions = pattern == np.arange(len(probabilities.value))[:, None]
    else:
        directions = probabilities.directions.T.take(pattern, axis=1)
    terms = np.vstack([directions, ratio(expected.T, probability)]).T
    # A term that is aliased in the sample would give no chance to the few members who set it
    # apart, such as those censored before the time of interest when none of them was drawn.
    drawn = terms[rows[probability[rows] < 1]]
    kept = independent_columns(drawn.T @ drawn)
    kept[: len(directions)] = True
    model = BinomialModel(terms if kept.all() else terms[:, kept], special.logit(probability))
    everyone = np.arange(len(pattern))
    fit = model.fit(*count(everyone, rows, len(everyone)))
    if not fit.converged or (fit.probability[probability > 0] == 0).any():
        raise DesignError(
            f"The sample of {len(rows):,} is too small for the insured estimator, which adds "
            "a term to the sampling model for each estimate: some members would have no chance "
            'of being sampled. Use method="simple", or the design without Efficient.'
        )
    weights = 1 / fit.probability[rows]
    return replace(
        base,
        weights=weights,
        phases=Phases.split(fit.covariance(rows), weights),
        leverage=fit.leverage(rows),
        refit=partial(refit_model, model, everyone, rows),
    )


@dataclass(frozen=True)
class _Offset:
    """The offset Σ(R/π − 1)g of Mark's eq. 20, 22 and 24, as a tilt of the weights.

    The tilt is the smallest that moves the tuned estimates by minus the offset, to first order.
    It is linear where weights grow, as the offset is, and exponential where they shrink, so that
    they stay positive.
    """

    rows: Ints
    expected: Floats
    slopes: Floats

    def tilt(self, weights: Floats, copies: Floats) -> Floats:
        offset = (weights * copies[self.rows]) @ self.expected[self.rows] - copies @ self.expected
        change = -self.slopes @ offset
        factor: Floats = np.exp(np.minimum(change, 0)) + np.maximum(change, 0)
        return weights * factor

    def refit(self, base: Callable[[Floats], Floats], copies: Floats) -> Floats:
        return self.tilt(base(copies), copies)


def _simple(base: Weighting, expected: Floats, influence: Floats) -> Weighting:
    room = scale_rows(1 - 1 / base.weights, influence)
    offset = _Offset(base.rows, expected, room @ inverse(influence.T @ room))
    weights = offset.tilt(base.weights, np.ones(len(expected)))
    phases = base.phases.adjusted(weights, scale_rows(weights, expected[base.rows]), offset.slopes)
    refit = partial(offset.refit, base.refit)
    leverage = (influence * offset.slopes).sum(axis=1)
    return replace(base, weights=weights, phases=phases, refit=refit, leverage=leverage)
