"""New rows of covariates, of which a fitted regression can speak for some."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.analysis.encoding import complete, encode
from nestedcohort.analysis.regression.fitted import Fitted
from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import DataError, FitWarning, counted, listing, warn
from nestedcohort.formula import DataSource, ModelFrame


@dataclass(frozen=True)
class Profiles:
    """The `covariates` of those `rows` of new data for which there is an estimate."""

    index: "pd.Index[Any]"
    rows: Ints
    covariates: Covariates

    @classmethod
    def of(cls, fitted: Fitted, newdata: object, quantity: str = "risk") -> "Profiles":
        """The rows that have every covariate, and whose `quantity` the fit determines."""
        source = DataSource(newdata, "newdata")
        frame = fitted.variables.on(source)
        rows = np.flatnonzero(frame.present())
        covariates = encode(fitted.encoder, frame.take(rows))
        known = _determined(fitted.fit.predicts(covariates), quantity)
        return cls(source.index, rows[known], covariates.take(known))

    @classmethod
    def against(cls, fitted: Fitted, newdata: object, reference: object) -> "Profiles":
        """The rows that can be compared with a reference profile, less its covariates."""
        source, profile = DataSource(newdata, "newdata"), _one_profile(reference)
        variables, encoder = _needed(fitted, source, profile), fitted.encoder
        frame, origin = variables.on(source), complete(variables.on(profile), "reference")
        rows = np.flatnonzero(frame.present())
        frame = frame.take(rows)
        x = encoder.matrix(frame) - encoder.matrix(origin)
        offset = encoder.offset(frame) - encoder.offset(origin)
        known = _in_stratum_of(origin, frame)
        known[known] = _determined(fitted.fit.determines(x[known]), "ratio")
        differences = Covariates(x, offset, np.zeros_like(rows))
        return cls(source.index, rows[known], differences.take(known))

    def spread_out(self, table: pd.DataFrame) -> pd.DataFrame:
        """From a table of these rows to one of all the data's, with NaN for the others."""
        values = np.full((table.shape[1], len(self.index)), np.nan)
        values[:, self.rows] = table.to_numpy().T
        return pd.DataFrame(values.T, self.index.copy(), table.columns, copy=False)


def _one_profile(reference: object) -> DataSource:
    if isinstance(reference, Mapping | pd.Series):
        cells = {name: [cell] if np.ndim(cell) == 0 else cell for name, cell in reference.items()}
        reference = pd.DataFrame({name: pd.Series(list(cell)) for name, cell in cells.items()})
    profile = DataSource(reference, "reference")
    if len(profile) > 1:
        raise DataError(
            f"reference has {len(profile):,} rows, and every row of newdata is compared with one "
            "profile. Give one row, or a dict of its values."
        )
    return profile


def _needed(fitted: Fitted, *sources: DataSource) -> ModelFrame:
    """The model's variables, less any strata that no term uses and the `sources` leave out."""
    variables = fitted.variables
    used = {label for pieces in fitted.encoder.pieces for label, _ in pieces}
    optional = set(variables.terms.strata) - used
    given = set.intersection(*(set(source.names) for source in sources))
    return variables.select(
        v.label
        for v in variables.variables
        if v.label not in optional or given.intersection(v.columns)
    )


def _in_stratum_of(origin: ModelFrame, frame: ModelFrame) -> Bools:
    strata = [v for v in frame.variables if v.label in frame.terms.strata]
    same = np.ones(frame.size, dtype=bool)
    for variable in strata:
        same &= variable.values == origin[variable.label].values
    if others := int((~same).sum()):
        warn(
            FitWarning,
            f"The ratio is NaN in {counted(others, 'row')} of newdata whose "
            f"{listing(v.label for v in strata)} is not the reference's. Each stratum has a "
            "baseline hazard of its own, so compare within one, or use predict_risk.",
        )
    return same


def _determined(known: Bools, quantity: str) -> Bools:
    if lost := int((~known).sum()):
        warn(
            FitWarning,
            f"The {quantity} is NaN in {counted(lost, 'row')} of newdata: it depends on an aliased "
            "coefficient, as no sampled member has such covariates. Simplify the model.",
        )
    return known
