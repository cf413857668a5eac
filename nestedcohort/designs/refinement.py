"""What the designs that refine another design's weights have in common."""

from dataclasses import dataclass
from typing import ClassVar

from nestedcohort.designs.base import Design, Drawing, GlmOptions, read_design
from nestedcohort.designs.fitted import as_design
from nestedcohort.designs.members import Members
from nestedcohort.errors import DesignError


@dataclass(frozen=True, repr=False)
class Refinement(Design):
    """A design that starts from the weights of another."""

    _final: ClassVar[bool] = False  # The weights suit one estimator, so nothing can refine them.

    design: Design | str

    @property
    def _words(self) -> str:
        return f"{as_design(self.design)._words}, {self._name}"

    @property
    def _whose(self) -> str:
        own = as_design(self.design)._whose
        return own if own == super()._whose else f"an adjustment of {own}"

    @property
    def _outcome(self) -> str | None:
        return as_design(self.design)._outcome

    @property
    def _cases(self) -> str | None:
        return as_design(self.design)._cases

    @property
    def _matched(self) -> str:
        return as_design(self.design)._matched

    def __post_init__(self) -> None:
        if isinstance(base := as_design(self.design), Refinement) and base._final:
            raise DesignError(
                f"{type(self).__name__} cannot refine {type(base).__name__}: there is no "
                "theory for that pairing. Give it the design that drew the sample."
            )


def drawing_to_refine(design: Refinement, members: Members, glm: GlmOptions) -> Drawing:
    """Read the design inside one that draws on the unsampled members."""
    name, base = type(design).__name__, read_design(as_design(design.design), members, glm)
    base.limits.require(name, "absolute risks")
    if not base.whole:
        raise DesignError(
            f"{name} draws on the unsampled members, and {design.design!r} says that data holds "
            f"only the sample. Pass the whole cohort, or leave {name} out."
        )
    return base
