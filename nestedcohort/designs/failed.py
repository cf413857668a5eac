"""A third phase: of those who were drawn, not all were measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.sampling.binomial import BinomialModel
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.designs.base import Drawing, GlmOptions, Unmeasured, Weighting, read, read_design
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.fitted import as_design, refit_model
from nestedcohort.designs.members import Members
from nestedcohort.designs.refinement import Refinement
from nestedcohort.designs.tally import Tally, count
from nestedcohort.errors import (
    DesignError,
    DesignWarning,
    FitWarning,
    FormulaError,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import Encoder, ModelFrame


@dataclass(frozen=True, repr=False)
class FailedAssays(Refinement):
    """Allow for members who were drawn but not measured, by modelling whose assay failed.

    This adds a third phase to another design. Each measured member's weight is divided by their
    fitted chance of having been measured, which assumes that assays failed at random given the
    terms of `formula`. A result's ``variance_by_phase()`` then has a ``phase_three``, and its
    ``sampling`` table counts the drawn. `Calibrated` may wrap this design in turn.

    Parameters
    ----------
    design : design or str
        How the sample was drawn. It must mark who was drawn, measured or not. `CaseCohort`,
        `NestedCaseControl` with ``drawn_at=`` and a file of the sampled members do so. Any other
        design needs `sampled`.
    formula : str
        The terms of a logistic regression of being measured among the drawn, such as
        ``"factor(plate) + case"``. Its variables need be known only for the drawn.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. It is
        needed if `design` does not mark them.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> data["histol"] = data["histol"].mask((data["study"] == 3) & (data.index % 4 == 0))
    >>> design = nested.FailedAssays(nested.CaseCohort("in.subcohort"), "study")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, data)
    >>> fit.variance_by_phase().phase_three_share.round(1).item()
    0.1
    """

    _name = "allowing for failed assays"

    formula: str

    def __post_init__(self) -> None:
        if isinstance(base := as_design(self.design), Refinement):
            raise DesignError(
                f"FailedAssays cannot wrap {type(base).__name__}. Give it the design that drew the "
                "sample; Calibrated may then wrap it."
            )


@read.register
def _read(design: FailedAssays, members: Members, glm: GlmOptions) -> Drawing:
    base = read_design(as_design(design.design), members, glm)
    frame = members.frame(design.formula, "FailedAssays")
    implied = base.drawn is None and design.sampled is None
    if base.drawn is None:
        base = replace(base, drawn=base.weighted)
    if base.drawn is None and design.sampled is None:
        raise DesignError(
            "FailedAssays must know who was drawn, including those whose assay failed, and "
            f"{design.design!r} does not say. Give sampled=, as in FailedAssays(..., "
            'sampled="drawn").'
        )

    def weigh(cohort: Cohort) -> Weighting:
        assert cohort.drawn is not None
        rows = cohort.in_order(np.flatnonzero(cohort.drawn))
        place = np.zeros(cohort.size, dtype=int)
        place[rows] = np.arange(len(rows))
        drawn = base.weigh(replace(cohort, rows=rows, untried=None))
        if implied:
            _warn_of_weights_on_every_row(drawn.weights, place[cohort.rows], cohort.size)
        assayed = np.ones(len(rows), bool) if cohort.untried is None else ~cohort.untried[rows]
        return _weigh(
            drawn, place[cohort.rows], cohort.restrict(frame).take(rows[assayed]), assayed
        )

    return replace(base, weigh=weigh, unmeasured=Unmeasured("allowed", modelled=True))


def _warn_of_weights_on_every_row(weights: Floats, measured: Ints, size: int) -> None:
    """Warn if the data seem to be a whole cohort, whose unsampled are taken for failed assays.

    The sign is that the weights of the measured alone add up to about the number of members.
    """
    total = weights[measured].sum()
    if len(weights) > 0.85 * size and total < min(1.25 * size, 0.75 * weights.sum()):
        warn(
            DesignWarning,
            f"All {len(weights):,} members who have a weight count as drawn, and those of them "
            "who were not measured count as failed assays. The sample then stands for "
            f"{weights.sum():,.0f} members. If data holds the whole cohort, that is wrong: say "
            "who was drawn with sampled=.",
            code="undeclared-failed-assays",
        )


def _weigh(drawn: Weighting, places: Ints, frame: ModelFrame, assayed: Bools) -> Weighting:
    """Weights w/p̂ for the measured, who have some `places` among the drawn.

    The `frame` is that of the `assayed`. The others are a last pattern, whose chance is 1.
    """
    if lacking := int((~frame.present()).sum()):
        gaps = listing(v.label for v in frame.variables if not v.present().all())
        raise DesignError(
            f"FailedAssays needs {gaps} for all who were drawn, and {counted(lacking, 'member')} "
            "lack it. Fill it in, or use what is known for failed assays too."
        )
    pattern, (own, examples) = np.empty(len(assayed), dtype=int), frame.patterns()
    pattern[assayed], pattern[~assayed] = own, len(examples)
    examples = np.append(examples, 0)
    patterns = frame.take(examples)
    encoder = Encoder.learn(patterns, intercept=True)
    if not encoder.names:
        raise FormulaError(
            'FailedAssays has no terms, not even an intercept. For an intercept alone, write "1".'
        )
    model = BinomialModel(
        encoder.matrix(patterns), np.append(encoder.offset(patterns)[:-1], np.inf)
    )
    tally = Tally(patterns.variables, *count(pattern, places, len(examples)))
    fit = model.fit(tally.members, tally.sampled)
    if len(empty := np.flatnonzero((fit.probability == 0) & (tally.members > 0))):
        raise DesignError(
            f"Nobody was measured among {tally.describe(empty)}, who were drawn, so nobody can "
            "stand in for them. Merge that level with a neighbour, or drop it from FailedAssays."
        )
    if not fit.converged:
        warn(
            FitWarning,
            "The model of FailedAssays did not converge, so the weights are unreliable. Simplify "
            "it.",
            code="weights-not-converged",
        )
    own = pattern[places]
    chance = fit.probability[own]
    third = Covariance(1 - chance, (fit.projection(own),))

    def thinned(base: Weighting) -> Weighting:
        pseudo = base.pseudolikelihood
        if pseudo is not None:
            pseudo = pseudo.thinned(places, chance, thinned(pseudo.standing))
        return replace(
            base,
            rows=base.rows[places],
            weights=base.weights[places] / chance,
            phases=replace(
                base.phases.map(lambda part: part.thinned(places, chance)), assays=third
            ),
            tally=replace(base.tally, failed=len(pattern) - len(places)),
            refit=partial(
                _refit, base.refit, base.rows, partial(refit_model, model, pattern, places), places
            ),
            probabilities=None,
            pseudolikelihood=pseudo,
        )

    return thinned(drawn)


def _refit(
    base: Callable[[Floats], Floats],
    drawn: Ints,
    assays: Callable[[Floats], Floats],
    places: Ints,
    copies: Floats,
) -> Floats:
    return base(copies)[places] * assays(copies[drawn])
