"""Another design's weights, raked to totals that are known for the whole cohort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, scale_rows
from nestedcohort.core.numerics.linear import centred, gram, independent_columns, inverse
from nestedcohort.core.sampling.raking import rake
from nestedcohort.designs.base import Drawing, GlmOptions, Weighting, read
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.refinement import Refinement, drawing_to_refine
from nestedcohort.errors import DesignError, listing
from nestedcohort.formula import Encoder, ModelFrame


@dataclass(frozen=True, repr=False)
class Calibrated(Refinement):
    """Rake a design's weights until the sample reproduces the cohort's totals.

    Parameters
    ----------
    design : str or design
        How the sample was drawn.
    formula : str
        The variables whose totals are matched, the cohort's size among them. The gain in
        precision grows with their correlation with the estimator's influence.
    sampled : str, optional
        An expression that is true for the sampled, if `design` has none.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.Calibrated(nested.Stratified("rel + instit"), "rel*instit + stage + age")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol + age", design, nested.load_nwtco())
    >>> round(float(fit.coef["histolUH"]), 3)
    1.519
    """

    _name = "calibrated"

    formula: str


@read.register
def _read(design: Calibrated, members: Members, glm: GlmOptions) -> Drawing:
    base = drawing_to_refine(design, members, glm)
    frame = members.frame(design.formula, "Calibrated")
    return replace(
        base,
        readings=[*base.readings, frame],
        weigh=lambda cohort: _calibrate(cohort, base.weigh(cohort), cohort.restrict(frame)),
    )


@dataclass(frozen=True)
class _Margins:
    """The calibration variables: each member's `pattern`, and the patterns' model matrix `x`.

    The totals leave out the `unreachable`, for whom nobody can stand in.
    """

    names: Sequence[str]
    pattern: Ints
    x: Floats
    rows: Ints
    unreachable: Ints

    def factors(self, weights: Floats, copies: Floats | None = None) -> Floats:
        """The factors on the sample's weights that reach the totals."""
        members = np.bincount(self.pattern, copies, len(self.x)).astype(float)
        lost = None if copies is None else copies[self.unreachable]
        members -= np.bincount(self.pattern[self.unreachable], lost, len(self.x))
        x, totals = self.x[self.pattern[self.rows]], members @ self.x
        factors = rake(weights, x, totals)
        missed = np.abs((weights * factors) @ x - totals) > 1e-7 * (weights @ np.abs(x) + 1e-9)
        # Totals at the very edge of what the sample can give drive some weights to zero.
        if missed.any() or factors[weights > 0].min() < 1e-8:
            names = np.array(self.names)[missed] if missed.any() else self.names
            raise DesignError(
                f"Raking cannot reach the cohort's totals of {listing(names)}: the sample lacks a "
                "level, or does not span the cohort's values. Merge levels or drop the term."
            )
        return factors


def _calibrate(cohort: Cohort, base: Weighting, frame: ModelFrame) -> Weighting:
    if not base.tally.variables:  # Any other design has looked already.
        warn_if_everyone_is_sampled(cohort)
    pattern, examples = frame.patterns()
    patterns = frame.take(examples)
    encoder = Encoder.learn(patterns, intercept=True)
    matrix = centred(encoder.matrix(patterns))
    margins = _Margins(encoder.names, pattern, matrix, base.rows, base.unreachable)
    weights = base.weights * margins.factors(base.weights)

    x = margins.x[pattern[base.rows]]
    x = x[:, independent_columns(gram(x, weights))]
    totals, slopes = scale_rows(weights, x), x @ inverse(gram(x, weights))
    phases = base.phases.adjusted(weights, totals, slopes)
    leverage = (totals * slopes).sum(axis=1)
    refit = partial(_refit, base.refit, margins)
    return replace(
        base, weights=weights, phases=phases, refit=refit, probabilities=None, leverage=leverage
    )


def _refit(base: Callable[[Floats], Floats], margins: _Margins, copies: Floats) -> Floats:
    weights = base(copies)
    return weights * margins.factors(weights * copies[margins.rows], copies)
