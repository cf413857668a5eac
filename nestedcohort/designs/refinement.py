"""What the designs that refine another design's weights have in common."""

from dataclasses import dataclass
from typing import ClassVar

from nestedcohort.designs.base import Design
from nestedcohort.designs.fitted import as_design
from nestedcohort.errors import DesignError


@dataclass(frozen=True, repr=False)
class Refinement(Design):
    """A design that starts from the weights of another."""

    _final: ClassVar[bool] = False  # The weights suit one estimator, so nothing can refine them.

    design: Design | str

    def __post_init__(self) -> None:
        if isinstance(base := as_design(self.design), Refinement) and base._final:
            raise DesignError(
                f"{type(self).__name__} cannot refine {type(base).__name__}: there is no "
                "theory for that pairing. Give it the design that drew the sample."
            )
