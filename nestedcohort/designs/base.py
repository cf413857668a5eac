"""What every design is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from nestedcohort.core.arrays import Floats, Ints
from nestedcohort.core.covariance import Covariance
from nestedcohort.core.newton import Control
from nestedcohort.designs.cohort import Cohort, RowValues
from nestedcohort.designs.limits import Limits
from nestedcohort.designs.tally import Tally
from nestedcohort.formula import DataSource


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
class Weighting:
    """A design's answer: the sampled `rows` of the cohort, their `weights` and Ω.

    `refit` gives the same rows' weights in a cohort that holds each member a number of times.
    `model` builds the statsmodels result.
    Nobody stands in for the `unreachable` rows of the cohort, which could not be sampled.
    """

    rows: Ints
    weights: Floats
    covariance: Covariance
    tally: Tally
    refit: Callable[[Floats], Floats]
    probabilities: Probabilities | None = None
    model: Callable[[], Any] | None = None
    unreachable: Ints = field(default_factory=lambda: np.empty(0, dtype=int))


@dataclass(frozen=True)
class Plan:
    """What a design has read from the data, and how it will weight a cohort that has it all."""

    readings: Sequence[RowValues]
    weigh: Callable[[Cohort], Weighting]
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True, repr=False)
class Design(ABC):
    """How the sample was drawn. `sampled` is an expression that says who was."""

    sampled: str | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        """The call that makes the design, without the arguments left at their defaults."""
        given = (
            repr(value) if each.default is MISSING else f"{each.name}={value!r}"
            for each in sorted(fields(self), key=lambda each: each.name == "sampled")
            if (value := getattr(self, each.name)) != each.default
        )
        return f"{type(self).__name__}({', '.join(given)})"

    @abstractmethod
    def _plan(self, table: DataSource, glm: GlmOptions) -> Plan:
        """Read the design's own variables."""

    @property
    def _marker(self) -> str | None:
        """The expression that marks the sample, if any."""
        return self.sampled

    @property
    def _final(self) -> bool:
        """Whether the weights are tuned to one estimator, so that nothing can refine them."""
        return False
