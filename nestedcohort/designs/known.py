"""Independent sampling with probabilities that were fixed in advance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.base import (
    Design,
    Drawing,
    GlmOptions,
    Probabilities,
    Unmeasured,
    Weighting,
    read,
    unchanged,
)
from nestedcohort.designs.checks import refuse_impossible_sample
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally
from nestedcohort.errors import DesignError, counted, listing
from nestedcohort.formula import Variable

_ADVICE = (
    "Known probabilities do not allow for failed assays. Mark who was drawn with sampled=, and "
    'wrap the design in FailedAssays; or use a fitted sampling model, such as "case*stratum".'
)


@dataclass(frozen=True, repr=False)
class KnownProbabilities(Design):
    """A design in which each member was sampled independently, with a known probability.

    A sampled member's weight is one over that probability. Estimating the probabilities with a
    `SamplingModel` is at least as precise, even when they are known. Known probabilities cannot
    make up for failed assays: for those, give `sampled` and wrap the design in `FailedAssays`.

    Parameters
    ----------
    probability : str
        A column or an expression that gives each member's chance of being sampled. It must be
        above 0 and at most 1 for the sampled, and may be missing for the others.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. By
        default the sample is those who were measured, so it is required if everyone has the
        marker, as in a simulation. With it, the others may lack the outcome.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.KnownProbabilities("p")
    >>> nested.coxph("Surv(edrel, rel) ~ histol", design, nested.load_nwtco()).coef.round(2)
    histolUH    1.51
    Name: coef, dtype: float64
    """

    _name = "known probabilities"

    probability: str


@read.register
def _read(design: KnownProbabilities, members: Members, glm: GlmOptions) -> Drawing:
    probability = members.numbers(design.probability, "KnownProbabilities")
    return Drawing(
        [],
        lambda cohort: _weigh(cohort, cohort.restrict(probability)),
        unmeasured=Unmeasured("refused", _ADVICE),
    )


def _weigh(cohort: Cohort, variable: Variable) -> Weighting:
    rows, probability = cohort.rows, variable.values
    own = probability[rows]
    for members, wrong in (
        ("sampled member", own[~((own > 0) & (own <= 1))]),
        ("unsampled member", probability[(probability < 0) | (probability > 1)]),
    ):
        if len(wrong):
            raise DesignError(
                f"The probability {variable.label} is outside (0, 1] for "
                f"{counted(len(wrong), members)}: {listing(np.unique(wrong), most=5)}. "
                "Give the chance of being sampled, not a weight or a percentage."
            )
    refuse_impossible_sample(
        cohort, probability, f"KnownProbabilities({variable.label!r})", _ADVICE
    )
    known = not np.isnan(probability).any()
    everyone = Probabilities(np.arange(cohort.size), probability, np.ones((cohort.size, 1)))
    return Weighting(
        rows,
        1 / own,
        Phases.split(Covariance(np.ones(len(rows))), 1 / own),
        Tally.by_case(cohort.case, rows, cohort.size),
        partial(unchanged, 1 / own),
        everyone if known else None,
        unreachable=np.flatnonzero(probability == 0),
        expected=float(probability.sum()) if known else None,
    )
