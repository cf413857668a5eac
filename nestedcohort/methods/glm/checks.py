"""The warnings about a generalized linear model's fit. Each names the term."""

import numpy as np

from nestedcohort.core.glm.model import GlmFit
from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import FitWarning, SmallSampleWarning, listing, warn
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.methods.regression.fitted import warn_of_terms
from nestedcohort.study.records.analysed import Analysed

_ALONE = 0.95  # The leverage of a row that is fitted whatever its response is.
_INSTEAD = {
    ("binomial", "log"): 'family="poisson", which gives risk ratios with valid standard errors',
    ("binomial", "identity"): 'family="gaussian", which gives risk differences',
}


def judge_fit(
    fit: GlmFit, family: GlmFamily, encoder: Encoder, frame: ModelFrame, response: str
) -> None:
    warn_of_terms(encoder.names, fit.kept, np.zeros_like(fit.unsettled))
    names = np.array(encoder.names, dtype=object)[fit.kept]

    def named(columns: Bools) -> list[str]:
        """The intercept follows any term that runs away, and is named only if it is alone."""
        return list(names[columns & (names != "(Intercept)")]) or list(names[columns])

    instead = _INSTEAD.get((family.name, family.link), "another link")
    remedy = f"Merge levels or transform that term, or use {instead}."
    moving = named(fit.unsettled | ~fit.unsettled.any())
    if fit.touching.any():
        warn(
            FitWarning,
            f"The fit did not converge: under the {family.link} link, "
            f"{_at_the_limit(fit, family, encoder, frame, response)}. No coefficient has a p-value "
            f"or limits. {remedy}",
            code="not-converged",
        )
    elif fit.unsettled.any() and family.counts:
        warn(
            FitWarning,
            f"Separation: {listing(moving)} predicts {response} perfectly for some members, "
            "as when a level has no events. Its coefficient may be infinite, and has no p-value or "
            'limits. Merge that level with another, or test it with anova(test="score").',
            code="infinite-coefficient",
            subject=moving,
        )
    elif fit.unsettled.any() or not fit.converged:
        warn(
            FitWarning,
            f"The fit did not converge: under the {family.link} link, "
            f"{listing(moving)} had not settled, and may be infinite. "
            f"{remedy}",
            code="not-converged",
            subject=moving,
        )
    elif len(alone := np.flatnonzero(fit.leverage() > _ALONE)):
        decided = np.isin(np.arange(len(names)), [fit.pull(row).argmax() for row in alone.tolist()])
        warn(
            SmallSampleWarning,
            f"A single row decides the coefficient of {listing(named(decided))}, as when a level "
            "has one member. The fit follows that row wherever it lies, so the standard error is "
            "far too small. Merge the level with another, or check the row for an outlying value.",
            code="lone-member",
            subject=named(decided),
        )


def warn_of_lone_levels(analysed: Analysed, frame: ModelFrame) -> None:
    """Warn of a level whose several rows are all one member's or one cluster's.

    Their residuals cancel, so the level seems to be known exactly.
    """
    if analysed.clusters is None and analysed.members.histories is None:
        return
    unit, word = analysed.units
    for variable in frame.variables:
        if variable.label in frame.terms.offsets + frame.terms.removed or variable.values.ndim > 1:
            continue
        if variable.levels is None and not np.isin(variable.values, (0, 1)).all():
            continue
        level = variable.values.astype(np.intp)
        row = np.zeros(level.max() + 1, dtype=np.intp)
        row[level] = np.arange(len(level))
        lone = (np.bincount(level, unit != unit[row[level]]) == 0) & (np.bincount(level) > 1)
        if lone.any():
            names = map(frame.select([variable.label]).describe, row[lone])
            warn(
                SmallSampleWarning,
                f"Only one {word} was sampled in {listing(names, 5, '; ')}, so the standard errors "
                f"of {variable.label} are far too small. Merge levels, or do not report that term.",
                code="lone-member",
                subject=variable.label,
            )


def _at_the_limit(
    fit: GlmFit, family: GlmFamily, encoder: Encoder, frame: ModelFrame, response: str
) -> str:
    """Say which term does most to take a row's mean to the end of the family's range."""
    row = int(fit.touching.argmax())
    bound = int(family.name == "binomial" and family.mean(fit.eta[[row]])[0] > 0.5)
    push = np.zeros(len(fit.kept))
    push[fit.kept] = fit.x[row] * fit.coef * (1 if bound else -1)
    term = max(
        encoder.terms, key=lambda term: push[encoder.terms[term]].sum(), default="the offset"
    )
    where = f" where {frame.describe(row)}" if frame.variables else ""
    return f"{term} takes the mean of {response} to {bound}{where}"
