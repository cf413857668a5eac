"""From a table of markers and a way to fit them, to the table of results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.analysis.resampling.parallel import run_batches
from nestedcohort.analysis.scan.panel import MarkerTable
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.scan.markers import Fault, MarkerFits
from nestedcohort.core.variance.inference import Estimates, critical_value
from nestedcohort.errors import (
    FitWarning,
    MissingDataWarning,
    NestedCohortError,
    counted,
    listing,
    warn,
)

NOTES = {
    Fault.NONE: "",
    Fault.MISSING: "all missing",
    Fault.EVENTLESS: "no events",
    Fault.CONSTANT: "constant",
    Fault.ALIASED: "determined by the other terms",
    Fault.DIVERGENT: "did not converge",
}


@dataclass(frozen=True)
class Scanner:
    """What a worker needs: how to `fit` a block, and each record's `member` and `event`.

    If results are per standard deviation, `scaling` holds the records' weights in it.
    """

    fit: Callable[[Floats], MarkerFits]
    member: Ints
    event: Bools
    scaling: Floats | None

    def __call__(self, values: Floats) -> pd.DataFrame:
        gaps, records = np.isnan(values), np.bincount(self.member)
        if gaps.any() and records.max() > 1:
            gaps = (sum_by(self.member, gaps.astype(float), len(records)) > 0)[self.member]
            values = np.where(gaps, np.nan, values)
        fits = self.fit(values)
        unit = 1.0 if self.scaling is None else _spread(values, gaps, self.scaling)
        first = np.unique(self.member, return_index=True)[1]
        return pd.DataFrame(
            {
                "estimate": fits.estimate * unit,
                "variance": fits.variance * unit**2,
                "deviate": fits.deviate,
                "n": len(first) - gaps[first].sum(axis=0),
                "nevent": (~gaps[self.event]).sum(axis=0),
                "fault": fits.fault,
            }
        )


def _spread(values: Floats, gaps: Bools, weights: Floats) -> Floats:
    """Each column's weighted standard deviation."""
    total = weights @ ~gaps
    mean = ratio(weights @ np.where(gaps, 0, values), total)
    return np.sqrt(ratio(weights @ np.where(gaps, 0, values - mean) ** 2, total))


def check_scale(scale: object) -> bool:
    if not isinstance(scale, bool | np.bool_):
        raise NestedCohortError(f"scale={scale!r} must be True or False.")
    return bool(scale)


def run(
    scanner: Scanner,
    markers: MarkerTable,
    rows: Ints,
    level: float,
    n_jobs: int | None,
    verbose: bool,
) -> pd.DataFrame:
    """Fit every marker on the data's `rows`, and warn of those that fail."""
    blocks = run_batches(scanner, markers.blocks(rows), len(markers.names), "Scan", n_jobs, verbose)
    found = {name: column.to_numpy() for name, column in pd.concat(blocks).items()}
    z, p = critical_value(level), 2 * special.ndtr(-np.abs(found["deviate"]))
    table = pd.DataFrame(
        {
            "marker": pd.Index(markers.names, dtype=str),
            **Estimates.wald(found["estimate"], found["variance"], "linear", z).columns(),
            "p_value": p,
            "q_value": _false_discovery(p),
            "n": found["n"],
            "nevent": found["nevent"],
            "note": pd.Index([NOTES[fault] for fault in found["fault"]], dtype=str),
        }
    )
    _warn_of_faults(table)
    _warn_of_uneven_gaps(table[table["note"] == ""], scanner)
    return table


def _false_discovery(p: Floats) -> Floats:
    """Benjamini and Hochberg's q-values, among the p-values that exist."""
    from scipy.stats import false_discovery_control

    q, tested = p.copy(), ~np.isnan(p)
    q[tested] = false_discovery_control(p[tested])
    return q


def _warn_of_faults(table: pd.DataFrame) -> None:
    failed = table[table["note"] != ""]
    if len(failed):
        kinds = (
            f"{note}: {len(names):,} ({listing(names, 3)})"
            for note, names in failed.groupby("note")["marker"]
        )
        warn(
            FitWarning,
            f"No result for {len(failed):,} of {counted(len(table), 'marker')}; "
            f"{'; '.join(kinds)}. They are NaN, with the reason in tidy()'s note, and do not count "
            "towards the q-values.",
        )


def _warn_of_uneven_gaps(table: pd.DataFrame, scanner: Scanner) -> None:
    """Gaps that follow the outcome are a phase of sampling, which the weights know nothing of."""
    members, events = np.count_nonzero(np.bincount(scanner.member)), scanner.event.sum()
    share, of_events = table["n"] / members, table["nevent"] / events
    beyond_chance = (of_events - share) ** 2 > 25 * share * (1 - share) / events
    uneven = beyond_chance & ((of_events > 1.25 * share) | (share > 1.25 * of_events))
    if uneven.any():
        warn(
            MissingDataWarning,
            f"The gaps of {counted(int(uneven.sum()), 'marker')} depend strongly on the outcome "
            f"({listing(table['marker'][uneven], 3)}), and the weights do not allow for that. The "
            "sample is those with any marker: leave out of markers any column that more of the "
            "cohort has, and scan panels that were measured on different samples apart.",
        )
