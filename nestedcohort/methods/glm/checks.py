"""The warnings about a generalized linear model's fit. Each names the term."""

import numpy as np

from nestedcohort.core.glm.model import GlmFit
from nestedcohort.core.numerics.arrays import Bools, Floats, ratio, scale_rows
from nestedcohort.errors import FitWarning, listing, warn
from nestedcohort.formula import Encoder, ModelFrame
from nestedcohort.inference.evidence import Evidence, sampled_events
from nestedcohort.methods.glm.families import GlmFamily
from nestedcohort.methods.regression.fitted import warn_of_terms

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


def evidence_of(fit: GlmFit, family: GlmFamily, y: Floats, weights: Floats) -> Evidence:
    """The model's own variance has Pearson's dispersion; for counts, only if that is below 1."""
    likelihood, (size, columns) = fit.likelihood, fit.x.shape
    squares = ratio(likelihood.score**2, likelihood.expected).sum()
    dispersion, events = squares / weights.sum() * size / max(size - columns, 1), None
    if family.counts:
        mean = family.mean(fit.eta)
        dispersion = min(dispersion, 1 / weights.mean())
        events = sampled_events(mean * (1 - mean * (family.name == "binomial")), weights, y)
    shares = scale_rows(np.sqrt(dispersion * likelihood.expected), fit.levers)
    return Evidence(np.einsum("ij,ij->j", shares, shares), shares.T.__getitem__, events)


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
