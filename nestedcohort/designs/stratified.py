"""Samples of fixed size from strata."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nestedcohort.core.numerics.arrays import Floats, Ints, ratio, sum_by
from nestedcohort.core.variance.covariance import Covariance, WithinCells
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import Design, Drawing, GlmOptions, Probabilities, Weighting, read
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.sizes import CohortSize, absent_per_row, checked_size
from nestedcohort.designs.tally import Tally, count, inverse_of
from nestedcohort.formula import Variable


@dataclass(frozen=True, repr=False)
class Stratified(Design):
    """A stratified design: a fixed number of members was drawn at random from each stratum.

    The draw is without replacement. A sampled member's weight is the size of their stratum over
    the number sampled from it. A stratum needs two sampled members, unless it has only one.

    Parameters
    ----------
    strata : str
        The variables whose combinations are the strata, such as ``"case + centre"``. Include
        the outcome if the cases were sampled at a different rate from the others.
    cohort_size : int, dict, Series or str, optional
        Give this if the data hold only the sampled members. It is the size of each whole stratum.
        That is a number if there is one stratum; a dict or Series by level, such as
        ``{"FH": 3622, "UH": 406}``, with tuples as keys for several variables; or the name of a
        column. A size that is not whole is rounded. Estimates and standard errors are then the
        same as from a file of the whole cohort, except that `stdsurv` standardizes to the weighted
        sample, and `ipcw` fits its censoring model to it.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. By
        default the sample is those who were measured. With it, the others may have the marker,
        as in a simulation, or lack the outcome, as when only some were traced.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.Stratified("rel + instit")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco())
    >>> fit.sampling.loc["Total", "Total"]
    '1154 / 4028'
    """

    _name = "stratified sample"

    strata: str
    cohort_size: CohortSize = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cohort_size", checked_size(self.cohort_size))


@read.register
def _read(design: Stratified, members: Members, glm: GlmOptions) -> Drawing:
    frame = members.frame(design.strata, "Stratified")
    absent = absent_per_row(design.cohort_size, frame, members, np.ones(len(members), dtype=bool))

    def weigh(cohort: Cohort) -> Weighting:
        rows, strata = cohort.rows, cohort.restrict(frame)
        if frame.variables and design.cohort_size is None:
            warn_if_everyone_is_sampled(cohort)
        stratum, examples = strata.patterns()
        tally = Tally(strata.take(examples).variables, *count(stratum, rows, len(examples)))
        return weigh_strata(cohort, stratum, tally, np.arange(len(examples)), absent)

    drawn = None if absent is None else np.ones(len(members), dtype=bool)
    return Drawing(
        [frame],
        weigh,
        samples=bool(frame.variables) or absent is not None,
        drawn=drawn,
        whole=absent is None,
        sized=design.cohort_size is not None,
        absent=absent,
    )


def weigh_strata(
    cohort: Cohort, cell: Ints, tally: Tally, stratum_of: Ints, absent: Variable | None
) -> Weighting:
    """Weights Nₕ/nₕ and their covariance, where stratum h pools some cells of the tally.

    Each member of the data may stand beside a number of `absent` ones of their cell.
    """
    rows, lacking = cohort.rows, np.empty(0)
    if absent is not None:
        lacking = sum_by(cell, cohort.restrict(absent).values, len(stratum_of)).round()
        tally = replace(tally, members=tally.members + lacking)
    members, sampled = (sum_by(stratum_of, n, 0) for n in (tally.members, tally.sampled))
    tally.refuse_unsampled(sampled[stratum_of] == 0)
    tally.refuse_lonely(((sampled == 1) & (members > 1))[stratum_of], stratum_of)
    stratum = stratum_of.astype(cell.dtype)[cell]
    fraction, own = ratio(sampled, members), stratum[rows]
    everyone = stratum if absent is None else np.append(stratum, stratum_of)
    return Weighting(
        rows,
        1 / fraction[own],
        within_strata(own, 1 / fraction[own]),
        tally,
        partial(refit_strata, everyone, rows, len(members)),
        Probabilities(stratum, fraction),
        absent=lacking,
    )


def within_strata(stratum: Ints, weights: Floats) -> Phases:
    """Σ πᵢDᵢDᵢᵀ + Σₕ (1 − nₕ/Nₕ) nₕ/(nₕ − 1) Σ (Dᵢ − D̄ₕ)(Dᵢ − D̄ₕ)ᵀ, with Nₕ = Σ wᵢ."""
    sampled = np.bincount(stratum).astype(float)
    missed = np.maximum(1 - ratio(sampled, sum_by(stratum, weights, 0)), 0)
    within = ratio(missed, sampled - 1)
    diagonal = 1 / weights + (within * sampled)[stratum]
    return Phases.split(Covariance(diagonal, (WithinCells(stratum, -within),)), weights)


def refit_strata(stratum: Ints, rows: Ints, size: int, copies: Floats) -> Floats:
    members, sampled = count(stratum, rows, size, copies)
    return inverse_of(ratio(sampled, members), members)[stratum[rows]]
