"""From a table of markers and a way to fit them, to the table of results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from nestedcohort.core.scan.markers import Fault, MarkerFits
from nestedcohort.core.variance.intervals import deviate_of, two_sided
from nestedcohort.errors import (
    FitWarning,
    MissingDataWarning,
    NestedCohortError,
    counted,
    listing,
    warn,
)
from nestedcohort.inference.evidence import has_collapsed, warn_of_markers
from nestedcohort.inference.parallel import run_batches
from nestedcohort.methods.scan.terms import TermFit, Terms
from nestedcohort.study.panel import MarkerBlock, MarkerTable

NOTES = {
    Fault.NONE: "",
    Fault.MISSING: "all missing",
    Fault.EVENTLESS: "no events",
    Fault.CONSTANT: "constant",
    Fault.ALIASED: "determined by the other terms",
    Fault.DIVERGENT: "did not converge",
}


@dataclass(frozen=True)
class Finding:
    """A marker's `fit` and score test, and the members and events that have it.

    One that is categorical has `levels`, of which the first is the reference. The test of a single
    column has a signed `deviate`. Its standard error may have `collapsed`.
    """

    fit: TermFit
    p_value: float
    deviate: float
    n: int
    nevent: int
    levels: tuple[str, ...] = ()
    collapsed: bool = False


@dataclass(frozen=True)
class Scanner:
    """What a worker needs: how to `fit` a block or one marker `alone`, and each record's `member`
    and `event`.

    If results are per standard deviation, `scaling` holds the records' weights in it. In a `small`
    sample every marker is fitted alone too, for its own leverages.
    """

    fit: Callable[[Floats], MarkerFits]
    alone: Terms
    member: Ints
    event: Bools
    scaling: Floats | None
    small: bool = False

    def __call__(self, block: MarkerBlock) -> list[Finding]:
        values, levels = block
        gaps, records = np.isnan(values), np.bincount(self.member)
        if gaps.any() and records.max() > 1:
            gaps = (sum_by(self.member, gaps.astype(float), len(records)) > 0)[self.member]
            values = np.where(gaps, np.nan, values)
        first = np.unique(self.member, return_index=True)[1]
        members, events = len(first) - gaps[first].sum(axis=0), (~gaps[self.event]).sum(axis=0)
        plain = np.array([not own for own in levels])
        numbers = self._numbers(values if plain.all() else values[:, plain])
        findings = []
        for j, own in enumerate(levels):
            if own:
                fit, p, found = self._categories(values[:, j], own)
                z = deviate_of(np.array([p]), fit.estimate)[0] if len(found) == 2 else np.nan
            else:
                (fit, p, z), found = next(numbers), ()
            collapsed = has_collapsed(fit.estimate, fit.variance, p, values[:, j])
            findings.append(Finding(fit, p, z, members[j], events[j], found, collapsed))
        return findings

    def _numbers(self, values: Floats) -> Iterator[tuple[TermFit, float, float]]:
        """Each column's fit, and the p-value and the deviate of its score test."""
        fits = self.fit(values)
        units = np.ones(len(fits.fault))
        if self.scaling is not None:
            units = _spread(values, np.isnan(values), self.scaling)
        score = two_sided(fits.deviate, None)
        with np.errstate(invalid="ignore", divide="ignore"):
            wald = two_sided(fits.estimate / np.sqrt(fits.variance), None)
        for j, unit in enumerate(units):
            fit = TermFit(
                fits.estimate[j : j + 1], fits.variance[j : j + 1], wald[j], fits.fault[j]
            )
            if self.small and not fit.fault:
                fit = self.alone.fit(values[:, j : j + 1])
            fit = replace(fit, estimate=fit.estimate * unit, variance=fit.variance * unit**2)
            yield (fit, np.nan, np.nan) if fit.fault else (fit, score[j], fits.deviate[j])

    def _categories(
        self, codes: Floats, levels: Sequence[str]
    ) -> tuple[TermFit, float, tuple[str, ...]]:
        """The same for one marker's `codes`, with the levels that the records have."""
        if fault := MarkerFits.screened(codes[:, None], self.event).fault[0]:
            return TermFit.failed(fault), np.nan, ()
        found = np.unique(codes[~np.isnan(codes)]).astype(int)
        x = np.where(np.isnan(codes)[:, None], np.nan, codes[:, None] == found[1:])
        if (fit := self.alone.fit(x)).fault:
            return fit, np.nan, ()
        return fit, self.alone.test(x), tuple(levels[code] for code in found)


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
    n_jobs: int | None,
    verbose: bool,
) -> pd.DataFrame:
    """Fit every marker on the data's `rows`, and warn of those that fail."""
    blocks = run_batches(scanner, markers.blocks(rows), len(markers.names), "Scan", n_jobs, verbose)
    findings = [finding for block in blocks for finding in block]
    table = _tabulate(markers.names, findings, scanner.small)
    each = table.drop_duplicates("marker")
    _warn_of_faults(each)
    warn_of_markers([x for x, own in zip(markers.names, findings, strict=True) if own.collapsed])
    _warn_of_uneven_gaps(each[each["note"] == ""], scanner)
    return table


def _tabulate(names: Sequence[str], findings: Sequence[Finding], small: bool) -> pd.DataFrame:
    """A row for each coefficient. A marker is one test, however many levels it has."""
    fits = [finding.fit for finding in findings]
    by_marker = pd.DataFrame(
        {
            "marker": pd.Index(names, dtype=str),
            "p_value": [finding.p_value for finding in findings],
            "deviate": [finding.deviate for finding in findings],
            "n": [finding.n for finding in findings],
            "nevent": [finding.nevent for finding in findings],
            "note": pd.Index([NOTES[Fault(fit.fault)] for fit in fits], dtype=str),
            "p_wald": [fit.p_wald for fit in fits],
            "reference": pd.Index([(*each.levels, "")[0] for each in findings], dtype=str),
        }
    )
    rows = by_marker.index.repeat([len(fit.estimate) for fit in fits])
    table = by_marker.loc[rows].reset_index(drop=True)
    table["level"] = pd.Index([x for each in findings for x in each.levels[1:] or [""]], dtype=str)
    if small:
        table["df"] = np.concatenate([[np.nan] if fit.df is None else fit.df for fit in fits])
    table["estimate"] = np.concatenate([fit.estimate for fit in fits])
    table["variance"] = np.concatenate([fit.variance for fit in fits])
    return table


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
            code="markers-without-result",
            subject=failed["marker"],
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
            f"The missing values of {counted(int(uneven.sum()), 'marker')} depend strongly on the "
            f"outcome ({listing(table['marker'][uneven], 3)}), and the weights do not allow for "
            "that. Everyone who has any marker counts as measured. So take out of markers any "
            "column that more of the cohort has, and scan separately any panels that were "
            "measured on different samples.",
            code="missing-by-outcome",
            subject=table["marker"][uneven],
        )
