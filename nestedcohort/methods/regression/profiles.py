"""The rows of `newdata`, and which of them a fitted regression can give an estimate for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.numerics.arrays import Bools, Ints, split_by
from nestedcohort.errors import DataError, FitWarning, counted, listing, suggestion, warn
from nestedcohort.formula import DataSource, Encoder, ModelFrame, Variable
from nestedcohort.methods.regression.fitted import Fitted
from nestedcohort.study.records.encoding import complete


@dataclass(frozen=True)
class Profiles:
    """The `covariates` of those `rows` of new data for which there is an estimate.

    The `frame` has the variables of them all.
    """

    index: "pd.Index[Any]"
    rows: Ints
    covariates: Covariates
    frame: ModelFrame

    @classmethod
    def of(
        cls, fitted: Fitted, predicts: Callable[[Covariates], Bools], newdata: object, quantity: str
    ) -> "Profiles":
        """The rows that have every covariate, and whose `quantity` the fit `predicts`."""
        source = DataSource(newdata, "newdata")
        frame = fitted.variables.on(source)
        rows = np.flatnonzero(frame.present())
        covariates = fitted.encoder.encode(frame.take(rows))
        known = _determined(predicts(covariates), quantity)
        return cls(source.index, rows[known], covariates.take(known), frame)

    @classmethod
    def against(cls, fitted: Fitted, newdata: object, reference: object) -> "Profiles":
        """The rows that can be compared with a reference profile, less its covariates."""
        source, profile = DataSource(newdata, "newdata"), _one_profile(reference)
        variables, encoder = fitted.variables, fitted.encoder
        left_out = _left_out(variables, encoder, source, profile)
        frame, origin = (_on(variables, encoder, left_out, each) for each in (source, profile))
        origin = complete(origin, "reference")
        rows = np.flatnonzero(frame.present())
        frame = frame.take(rows)
        x = encoder.matrix(frame) - encoder.matrix(origin)
        offset = encoder.offset(frame) - encoder.offset(origin)
        known = _in_stratum_of(origin, frame)
        known[known] = _determined(fitted.fit.determines(x[known]), "ratio")
        differences = Covariates(x, offset, np.zeros_like(rows))
        return cls(source.index, rows[known], differences.take(known), frame)

    def chunks(self, size: int) -> list[Ints]:
        """Places among the `rows`, at most so many at a time, each of one stratum."""
        stratum = self.covariates.stratum
        strata = (own for own in split_by(stratum, stratum.max(initial=0) + 1) if len(own))
        found = [own[start : start + size] for own in strata for start in range(0, len(own), size)]
        return found or [np.arange(0)]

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


def _left_out(variables: ModelFrame, encoder: Encoder, *sources: DataSource) -> set[str]:
    """The variables that cancel, as no source has them, and the strata that some source lacks."""
    terms = [{label for label, _ in pieces} for pieces in encoder.pieces]
    given = [set(source.names) for source in sources]
    anywhere, everywhere = set.union(*given), set.intersection(*given)
    unused = [name for name in sources[-1].names if name not in variables.columns]
    # A variable that the reference seems to misspell is asked for too.
    absent = {
        v.label
        for v in variables.variables
        if not any(name in anywhere or suggestion(name, unused) for name in v.columns)
    }
    if len(absent) == len(variables.variables):
        absent = set()  # Nothing is compared, and the first variable is asked for by its name.
    for term in terms:
        if (lacking := term & absent) and lacking != term:
            raise DataError(
                f"The ratio for {listing(sorted(term - absent))} depends on "
                f"{listing(sorted(lacking))}, through their interaction. Give that too, in newdata "
                "and in reference."
            )
    idle = (v for v in variables.strata if not any(v.label in term for term in terms))
    return absent | {v.label for v in idle if not everywhere.intersection(v.columns)}


def _on(
    variables: ModelFrame, encoder: Encoder, left_out: set[str], source: DataSource
) -> ModelFrame:
    """The variables on new rows. Those that are left out have one value, the same for all."""

    def constant(variable: Variable) -> Variable:
        values = np.zeros((len(source), *variable.values.shape[1:]), variable.values.dtype)
        known = encoder.levels.get(variable.label)
        return replace(variable, values=values, levels=known or variable.levels)

    own = (constant(v) if v.label in left_out else v.on(source) for v in variables.variables)
    return replace(variables, size=len(source), variables=tuple(own))


def _in_stratum_of(origin: ModelFrame, frame: ModelFrame) -> Bools:
    strata = frame.strata
    same = np.ones(frame.size, dtype=bool)
    for variable in strata:
        same &= variable.values == origin[variable.label].values
    if others := int((~same).sum()):
        warn(
            FitWarning,
            f"The ratio is NaN in {counted(others, 'row')} of newdata whose "
            f"{listing(v.label for v in strata)} is not the reference's. Each stratum has a "
            "baseline hazard of its own, so compare within one, or use predict_risk.",
            code="ratio-across-strata",
            subject=(v.label for v in strata),
        )
    return same


def _determined(known: Bools, quantity: str) -> Bools:
    if lost := int((~known).sum()):
        warn(
            FitWarning,
            f"The {quantity} is NaN in {counted(lost, 'row')} of newdata: it depends on an aliased "
            "coefficient, as no sampled member has such covariates. Simplify the model.",
            code="aliased",
        )
    return known
