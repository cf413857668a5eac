"""What a result keeps of the study behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nestedcohort.core.arrays import Floats
from nestedcohort.core.covariance import Covariance
from nestedcohort.designs.limits import Limits
from nestedcohort.errors import counted


@dataclass(frozen=True)
class SampleSummary:
    """The weighted sample behind a result, among the data's `rows`. Its callables wait for use."""

    rows: int
    weights: Floats
    covariance: Covariance
    table: Callable[[], pd.DataFrame]
    model: Callable[[], Any] | None
    limits: Limits

    @property
    def deleted(self) -> str:
        """R's line on the rows that were not measured."""
        unused = self.rows - len(self.weights)
        text = counted(unused, "observation").replace(",", "")
        return f"{text} deleted due to missingness" if unused else ""
