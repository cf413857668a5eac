"""What every design is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import singledispatch
from typing import Any, ClassVar, Literal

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
    """Weights that give an event a weight of its own, `at_event`, whatever the member's is.

    Only the `subcohort` is at risk before their event. The analysis must keep each `stratum`
    apart, if any is given, and have no events but among the cohort's `cases`. `standing` is the
    weighting by which the sample stands for the cohort.
    """

    at_event: Floats
    subcohort: Bools
    stratum: Ints | None
    cases: Bools
    standing: "Weighting"

    def thinned(self, places: Ints, chance: Floats, standing: "Weighting") -> "Pseudolikelihood":
        """For the members at some `places`, who were each measured with a `chance`."""
        stratum = None if self.stratum is None else self.stratum[places]
        at_event, subcohort = self.at_event[places] / chance, self.subcohort[places]
        return Pseudolikelihood(at_event, subcohort, stratum, self.cases, standing)


@dataclass(frozen=True)
class Weighting:
    """A design's answer: the sampled `rows` of the cohort, their `weights`, and Ω by phase.

    The data may lack some numbers of members, `absent`, who were not sampled. `refit` gives the
    rows' weights in a resample, from its copies of each member and then its numbers of the absent.
    `model` builds the statsmodels result. `leverage` is each sampled member's in any regression by
    which the design draws on the cohort. The `unreachable` rows of the cohort could not be sampled,
    and nobody stands in for them unless a model lets the sample stand for all. Where some members'
    chances are so small that a sample seldom has any of them, `chances` holds those of the whole
    cohort. Known chances give the size of sample that is `expected`.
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
    """How a design meets a failed assay, and its `advice` on one.

    It allows for them, takes them to be missed at random, or has chances that cannot absorb them.
    They are `modelled` if the user asked for that.
    """

    response: Literal["allowed", "assumed", "refused"] = "assumed"
    advice: str = (
        "If failures depend on something else, such as the plate, wrap the design in FailedAssays."
    )
    modelled: bool = False


@dataclass(frozen=True)
class Drawing:
    """What a design has read of the members, and how it will `weigh` a cohort of them.

    Those who lack one of the `readings` leave the cohort, as do those who were `never_at_risk` on
    the design's own time scale. A design `samples` unless it is "1". It may say who was `drawn`,
    by its own arguments or as `flagged` by `sampled=`, or merely who is `weighted`; and it may have
    `cases` of its own. `unmeasured` says what it makes of a member who was drawn and not measured.

    The data are the `whole` cohort, or else only its sample. If the design is `sized` by
    `cohort_size`, each member in the data stands beside a number of `absent` ones. Given weights
    may have a `row_factor`, which is each row's weight over its member's.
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
    """Read a design's own variables. Each design registers its way, beside its class."""
    raise NotImplementedError(type(design).__name__)


def read_design(design: Design, members: Members, glm: GlmOptions) -> Drawing:
    """Read a design, and its `sampled=`. This is the one way in for an analysis."""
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
