"""Sampling probabilities estimated by a binomial regression, as in R's NestedCohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.linear import centred, independent_columns
from nestedcohort.core.sampling.binomial import LINKS, BinomialModel
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import Design, Drawing, GlmOptions, Probabilities, Weighting, read
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally, count, inverse_of
from nestedcohort.errors import (
    ONE_THREAD,
    DesignError,
    DesignWarning,
    FitWarning,
    FormulaError,
    listing,
    require_choice,
    warn,
)
from nestedcohort.formula import Encoder, ModelFrame, level_label
from nestedcohort.formula.variable import too_many_values


@dataclass(frozen=True, repr=False)
class SamplingModel(Design):
    """A design whose sampling probabilities are estimated by a binomial regression.

    Being measured is regressed on variables that are known for the whole cohort, as in R's
    NestedCohort, and a sampled member's weight is one over their fitted probability. A plain
    formula string, given as the design, means the same.

    A cell that was sampled in full, as the cases often are, gets a probability of exactly 1. In a
    result's ``samplingmod`` such a cell shows as a huge coefficient, as in R, which is harmless.
    The rows of that fit are the distinct patterns of the covariates, with frequency weights.

    Parameters
    ----------
    formula : str
        The right-hand side of the regression, such as ``"case*stratum"``. It must hold everything
        that decided who was measured. Other predictors of the marker add precision. ``"1"``
        is for a cohort in which everyone was measured.
    link : {"logit", "probit", "cloglog"}, optional
        The link of the regression. By default it is the `glmlink` of the study or the analysis,
        which is "logit" unless you change it.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. By
        default the sample is the study's measured members, or in a call without a study, those
        who have every variable of the analysis. With it, the others may have the marker, as in a
        simulation, or lack the outcome, as when only some were traced.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.SamplingModel("rel + instit + age", link="probit")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco())
    >>> list(fit.samplingmod.params.index)
    ['(Intercept)', 'rel', 'institUH', 'age']
    """

    _name = "two-phase with a sampling model"

    formula: str
    link: str | None = None

    def __post_init__(self) -> None:
        if self.link is not None:
            require_choice("link", self.link, LINKS)


@read.register
def _read(design: SamplingModel, members: Members, glm: GlmOptions) -> Drawing:
    frame = members.frame(design.formula, "samplingmod")
    options = GlmOptions(design.link or glm.link, glm.control)
    return Drawing(
        [frame],
        lambda cohort: _weigh(cohort, cohort.restrict(frame), options),
        samples=bool(frame.variables),
    )


def as_design(samplingmod: object) -> Design:
    """A design, or the fitted model that a formula string stands for."""
    if isinstance(samplingmod, Design):
        return samplingmod
    if isinstance(samplingmod, str) and samplingmod.strip():
        return SamplingModel(samplingmod)
    raise DesignError(
        f'samplingmod is {samplingmod!r:.60}. Give a formula such as "case*stratum" ("1" for a '
        'full cohort), or a design such as Stratified("case+stratum").'
    )


def _weigh(cohort: Cohort, frame: ModelFrame, options: GlmOptions) -> Weighting:
    rows = cohort.rows
    if frame.variables:
        warn_if_everyone_is_sampled(cohort)
    pattern, examples = frame.patterns()
    patterns = frame.take(examples)
    tally = Tally(patterns.variables, *count(pattern, rows, len(examples)))
    encoder = Encoder.learn(patterns, intercept=True)
    if not encoder.names:
        raise FormulaError(
            'samplingmod has no terms, not even an intercept. For an intercept alone, write "1".'
        )
    x = encoder.matrix(patterns)
    model = BinomialModel(x, encoder.offset(patterns), LINKS[options.link], options.control)
    fit = model.fit(tally.members, tally.sampled)
    if fit.scores is not None and (case := cohort.case) is not None:
        _warn_of_numbered_causes(patterns, pattern, case)
    tally.refuse_unsampled(fit.probability == 0)
    if not fit.converged:
        warn(
            FitWarning,
            f"The sampling model in {', '.join(frame.columns) or '1'} did not converge, so the "
            "weights are unreliable. Raise glmcontrol's maxit, or simplify samplingmod.",
            code="weights-not-converged",
            subject=frame.columns,
        )
    weights = 1 / fit.probability[pattern[rows]]
    return Weighting(
        rows,
        weights,
        Phases.split(fit.covariance(pattern[rows]), weights),
        tally,
        partial(refit_model, model, pattern, rows),
        Probabilities(pattern, fit.probability, fit.scores),
        partial(_statsmodels, model, encoder.names, tally, options.link),
    )


def _warn_of_numbered_causes(patterns: ModelFrame, pattern: Ints, case: Bools) -> None:
    """Warn of a number whose few values are kinds of outcome, fitted as a straight line."""
    for variable in patterns.variables:
        if (
            variable.levels is not None
            or variable.values.ndim > 1
            or too_many_values(variable.values)
        ):
            continue
        values, code = np.unique(variable.values, return_inverse=True)
        if len(values) < 3 or variable.label not in variable.columns:
            continue
        cases = np.bincount(code[pattern], case)
        if cases.any() and ((cases == 0) | (cases == np.bincount(code[pattern]))).all():
            warn(
                DesignWarning,
                f"samplingmod fits {variable.label} as a straight line, but its values "
                f"{listing(map(level_label, values))} are kinds of outcome. That makes the "
                f"weights wrong. Write factor({variable.label}).",
                code="causes-as-numbers",
                subject=variable.label,
            )


def refit_model(model: BinomialModel, pattern: Ints, rows: Ints, copies: Floats) -> Floats:
    """The sampled rows' weights when the model is fitted to a resampled cohort."""
    fit = model.fit(*count(pattern, rows, len(model.x), copies))
    if not fit.converged:
        raise DesignError("the sampling model did not converge")
    return inverse_of(fit.probability, fit.members * np.isfinite(model.offset))[pattern[rows]]


def _statsmodels(model: BinomialModel, names: Sequence[str], tally: Tally, link: str) -> Any:
    """The same regression as a result of statsmodels, on the patterns with frequency weights."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    basis = centred(model.x)
    kept = independent_columns(basis.T @ basis)
    frequency = np.concatenate([tally.sampled, tally.members - tally.sampled])
    outcome, pattern = np.divmod(np.flatnonzero(frequency), len(model.x))
    links = families.links
    function = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog}[link]
    with ONE_THREAD, np.errstate(all="ignore"):
        return _reweighted(
            GLM(
                pd.Series(1.0 - outcome, name="sampled"),
                pd.DataFrame(model.x[pattern][:, kept], columns=np.array(names)[kept]),
                family=families.Binomial(function()),
                offset=model.offset[pattern],
                freq_weights=frequency[frequency > 0],
            )
        )


def _reweighted(glm: Any) -> Any:
    """Fit statsmodels' model by iteratively reweighted least squares, in at most R's 25 steps.

    Its own `fit` would warn of separation, but a fully sampled cell is normal here.
    """
    family, y, counts = glm.family, glm.endog, glm.freq_weights
    mean = family.starting_mu(y)
    eta, deviances = family.predict(mean), [family.deviance(y, mean, freq_weights=counts)]
    converged = False
    while not converged and len(deviances) <= 25:
        root = np.sqrt(counts * family.weights(mean))
        solver = np.linalg.pinv(root[:, None] * glm.exog)
        coef = solver @ (root * (eta - glm.offset + family.link.deriv(mean) * (y - mean)))
        eta = glm.exog @ coef + glm.offset
        mean = family.fitted(eta)
        deviances.append(family.deviance(y, mean, freq_weights=counts))
        converged = bool(np.isclose(deviances[-2], deviances[-1], atol=1e-8, rtol=1e-10))
    fit = glm.fit(start_params=coef, maxiter=0)
    vars(fit._results).update(normalized_cov_params=solver @ solver.T, converged=converged)
    fit.fit_history.update(iteration=len(deviances) - 1, deviance=[np.inf, *deviances])
    return fit
