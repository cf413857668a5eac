"""What the designs that refine another design's weights have in common."""

from dataclasses import dataclass

from nestedcohort.designs.base import Design
from nestedcohort.designs.fitted import as_design
from nestedcohort.errors import DesignError


@dataclass(frozen=True, repr=False)
class Refinement(Design):
    """A design that starts from the weights of another."""

    design: Design | str

    def __post_init__(self) -> None:
        if self._base._final:
            raise DesignError(
                f"{type(self).__name__} cannot refine {type(self._base).__name__}: there is no "
                "theory for that pairing. Give it the design that drew the sample."
            )

    @property
    def _base(self) -> Design:
        return as_design(self.design)

    @property
    def _marker(self) -> str | None:
        return self._base._marker if self.sampled is None else self.sampled
