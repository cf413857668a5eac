"""Where curves lie along a continuous marker, for a plot of risk against it."""

from dataclasses import dataclass

from nestedcohort.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Marker:
    """The value that a column, `name`, has for each curve, `at`; and in the sample, `observed`.

    Each curve is on a `line`, named by the levels of any `others` among the exposures. The
    sampled members have `weights`.
    """

    name: str
    at: Floats
    line: tuple[str, ...]
    others: str
    observed: Floats
    weights: Floats
