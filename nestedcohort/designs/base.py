"""The interface of a design: it reads the data into a `Drawing`, which gives a `Weighting`."""

from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, singledispatch
from typing import Any, ClassVar, Literal
from uuid import UUID, uuid4

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.newton import Control
from nestedcohort.core.variance.phases import Phases
from nestedcohort.designs.cohort import Cohort, RowValues
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.members import Members
from nestedcohort.designs.tally import Tally
from nestedcohort.errors import DesignError, counted
from nestedcohort.formula import ModelFrame, Variable


@dataclass(frozen=True)
class GlmOptions:
    """An analysis's `glmlink` and `glmcontrol`, for any sampling model in its design."""

    link: str = "logit"
    control: Control | None = None


@dataclass(frozen=True)
class Probabilities:
    """Independent sampling probabilities: each member's `pattern`, and each pattern's `value`.

    `directions`, (P, q), spans the changes of their logits that the design estimates.
    None stands for a parameter for each pattern.
    """

    pattern: Ints
    value: Floats
    directions: Floats | None = None


@dataclass(frozen=True)
class Pseudolikelihood:
    """What Prentice's and Barlow's methods need besides the members' weights.

    Attributes
    ----------
    at_event
        Each sampled member's weight at their event, whatever their weight before it.
    subcohort
        Which of the sampled are in the subcohort. Only they are at risk before their event.
    stratum
        Each sampled member's stratum, if the analysis must keep the strata apart.
    cases
        The cohort's cases. The analysis may have no events but theirs.
    standing
        Borgan's weights, by which the sample stands for the cohort, as the balance needs.
    """

    at_event: Floats
    subcohort: Bools
    stratum: Ints | None
    cases: Bools
    standing: "Weighting"

    def thinned(self, places: Ints, chance: Floats, standing: "Weighting") -> "Pseudolikelihood":
        """Keep the members at `places`, and divide their weights by their `chance` of an assay."""
        stratum = None if self.stratum is None else self.stratum[places]
        at_event, subcohort = self.at_event[places] / chance, self.subcohort[places]
        return Pseudolikelihood(at_event, subcohort, stratum, self.cases, standing)


@dataclass(frozen=True)
class Weighting:
    """The weights that a design gives a sample, and what is needed for their variance.

    Attributes
    ----------
    rows, weights
        The sampled members' places in the cohort, and their weights.
    phases
        The covariance operator Ω, split by phase.
    tally
        The counts for the table of sampled / total.
    refit
        Gives the weights of `rows` in a bootstrap resample. It takes the number of copies of each
        member, followed by the resampled numbers of the `absent`.
    probabilities
        Everyone's sampling probability, if `Efficient` can refine them.
    model
        Builds the statsmodels result of a fitted sampling model.
    leverage
        Each sampled member's leverage in any regression by which the design draws on the cohort.
    chances
        The whole cohort's chances of being sampled. They are given if some are so small that a
        sample seldom has any such member, which the balance must allow for.
    absent
        The numbers of unsampled members whom the data lack.
    pseudolikelihood
        What Prentice's and Barlow's methods need besides the weights.
    unreachable
        The places in the cohort of the members who could never have been sampled.
    stands_for_all
        Whether a model lets the sample stand for the `unreachable` too.
    expected
        The expected size of the sample, if the chances are known.
    """

    rows: Ints
    weights: Floats
    phases: Phases
    tally: Tally
    refit: Callable[[Floats], Floats]
    probabilities: Probabilities | None = None
    model: Callable[[], Any] | None = None
    leverage: Floats | float = 0.0
    chances: Floats | None = None
    absent: Floats = field(default_factory=lambda: np.empty(0))
    pseudolikelihood: Pseudolikelihood | None = None
    unreachable: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    stands_for_all: bool = False
    expected: float | None = None

    @cached_property
    def token(self) -> UUID:
        """What marks the analyses that have these very weights, even after pickling."""
        return uuid4()

    @property
    def unrepresented(self) -> Ints:
        """The rows of the cohort for whom nobody stands in."""
        return self.unreachable[:0] if self.stands_for_all else self.unreachable

    @property
    def standing(self) -> "Weighting":
        """The weighting by which the sample stands for the cohort."""
        return self if self.pseudolikelihood is None else self.pseudolikelihood.standing


@dataclass(frozen=True)
class Tuning:
    """How a design tunes its weights to one estimator, whose influence `predictors` predict.

    `refine` takes the expected influence of the cohort, (N, r), and that of the sample, (n, r).
    """

    predictors: ModelFrame
    hazard_ratio: float | None
    refine: Callable[[Weighting, Floats, Floats], Weighting]


@dataclass(frozen=True)
class Unmeasured:
    """What a design does about a member who was drawn and not measured.

    Attributes
    ----------
    response
        "allowed" if its weights allow for them. "assumed" if it takes them to be missed at random,
        with a warning. "refused" if its chances are fixed, and so cannot make up for them.
    advice
        The remedy that the warning or the error gives.
    modelled
        Whether the user asked for a model of the failures, with `FailedAssays`.
    """

    response: Literal["allowed", "assumed", "refused"] = "assumed"
    advice: str = (
        "If failures depend on something else, such as the plate, wrap the design in FailedAssays."
    )
    modelled: bool = False


@dataclass(frozen=True)
class Drawing:
    """What a design has read from the data, before the cohort is chosen and weighed.

    Attributes
    ----------
    readings
        The design's variables. A member who lacks one leaves the cohort.
    weigh
        Computes the weights, once the cohort and its sample are known.
    limits
        The analyses that the design cannot serve.
    never_at_risk
        The members with no follow-up on the design's own time scale, who leave the cohort too.
    samples
        False for the design "1", under which everyone was measured.
    drawn
        The members who were drawn, if the design's arguments or `sampled=` say so.
    flagged
        Whether `sampled=` was given.
    weighted
        The members who have a weight, if the weights were given.
    row_factor
        Each row's weight over its member's, if given weights change between a member's rows.
    cases
        The design's own cases, if it names them.
    unmeasured
        What the design does about a member who was drawn and not measured.
    whole
        Whether the data hold the whole cohort, and not only its sample.
    sized
        Whether `cohort_size` was given.
    absent
        With `cohort_size`, each member's share of the unsampled whom the data lack.
    tuning
        How `Efficient` adapts the weights to an estimator.
    """

    readings: Sequence[RowValues]
    weigh: Callable[[Cohort], Weighting]
    limits: Limits = field(default_factory=Limits)
    never_at_risk: Bools | None = None
    samples: bool = True
    drawn: Bools | None = None
    flagged: bool = False
    weighted: Bools | None = None
    row_factor: Floats | None = None
    cases: Bools | None = None
    unmeasured: Unmeasured = field(default_factory=Unmeasured)
    whole: bool = True
    sized: bool = False
    absent: Variable | None = None
    tuning: Tuning | None = None


@dataclass(frozen=True, repr=False)
class Design:
    """How the sample was drawn. `sampled` is an expression that says who was."""

    _name: ClassVar[str]

    sampled: str | None = field(default=None, kw_only=True)

    @property
    def _words(self) -> str:
        """What a printed result calls the design."""
        return self._name

    @property
    def _whose(self) -> str:
        """Whose weights a footnote says that it has."""
        return "its"

    @property
    def _outcome(self) -> str | None:
        """The Surv(...) on which the design says that it was drawn."""
        return None

    @property
    def _cases(self) -> str | None:
        """The expression by which the design says who its cases are."""
        return None

    @property
    def _matched(self) -> str:
        """The variables on which controls were matched, as a formula."""
        return "1"

    def __repr__(self) -> str:
        """The call that makes the design, without the arguments left at their defaults."""
        given = (
            repr(value)
            if each.default is MISSING or each.name == "formula"
            else f"{each.name}={value!r}"
            for each in sorted(fields(self), key=lambda each: each.name == "sampled")
            if (value := getattr(self, each.name)) != each.default
        )
        return f"{type(self).__name__}({', '.join(given)})"


@singledispatch
def read(design: Design, members: Members, glm: GlmOptions) -> Drawing:
    """Read a design's own variables. Each design registers its reader beside its class."""
    raise NotImplementedError(type(design).__name__)


def read_design(design: Design, members: Members, glm: GlmOptions) -> Drawing:
    """Read a design, and then its `sampled=`. Analyses call this, and never `read` itself."""
    found = read(design, members, glm)
    if design.sampled is None:
        return found
    marked = members.condition(design.sampled, "sampled")
    if unknown := int((~marked.present()).sum()):
        raise DesignError(
            f"sampled={design.sampled!r} is missing for {counted(unknown, 'member')}. It must be "
            'true or false for everyone: for example "!is.na(x)" or "x %in% c(1, 2)".'
        )
    drawn = (marked.values == 1) & (True if found.drawn is None else found.drawn)
    return replace(found, drawn=drawn, flagged=True, samples=True)


def unchanged(weights: Floats, copies: Floats) -> Floats:
    """The `refit` of weights that were fixed in advance."""
    return weights


def not_resampled(copies: Floats) -> Floats:
    """The `refit` of a design whose limits refuse resampling."""
    raise DesignError("the design cannot be resampled")
