"""What a study or a result shows of its sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.designs.tally import Tally
from nestedcohort.study.checks.balance import Balance
from nestedcohort.study.flow import Flow


@dataclass(frozen=True)
class Overview:
    """A weighted sample without its data, so that it can travel with a result.

    Of the data's `index`, the sampled have some `rows`, each with its `owner` among the `weights`
    and a `factor` on that weight. `model` builds the statsmodels result of any sampling model.
    `design` is the design in words. In print, but not under a paper's table, it is followed by any
    `size_check`, by which a user can see that the design fits the sample.
    """

    index: "pd.Index[Any]"
    rows: Ints
    owner: Ints
    factor: Floats | float
    weights: Floats
    tally: Tally
    model: Callable[[], Any] | None
    design: str
    size_check: str
    flow: Flow
    balance: Balance | None
    assumed: str
    labels: Mapping[str, str]

    def row_weights(self) -> "pd.Series[float]":
        weights = np.zeros(len(self.index))
        weights[self.rows] = self.weights[self.owner] * self.factor
        return pd.Series(weights, self.index.copy(), name="weights")
