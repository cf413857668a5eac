"""From the formulas and data of `prevcc` to a checked study."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, after
from nestedcohort.core.prevalent.people import CONTROL, INCIDENT, PREVALENT, Backward, CaseControl
from nestedcohort.errors import (
    DataError,
    DataWarning,
    FormulaError,
    MissingDataWarning,
    NestedCohortError,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import DataSource, Encoder, Formula, Outcome, Variable, level_label
from nestedcohort.formula import outcome as read_outcome
from nestedcohort.inference.members import Membership
from nestedcohort.methods.regression.layout import Layout

GROUPS = ("control", "incident", "prevalent")
_CODES = {label: code for code, name in enumerate(GROUPS) for label in (name, str(code))}


@dataclass(frozen=True)
class Prepared:
    """A `study`, the `layouts` of its components, its `sampling` table and its `members`."""

    study: CaseControl
    layouts: dict[str, Layout]
    sampling: pd.DataFrame
    left_out: int
    members: Membership

    @property
    def names(self) -> dict[str, Sequence[str]]:
        """The names of each component's columns."""
        names: dict[str, Sequence[str]] = {"hazard": ()}
        return names | {part: own.encoder.names for part, own in self.layouts.items()}

    @property
    def index(self) -> pd.MultiIndex:
        pairs = [(component, term) for component in self.layouts for term in self.names[component]]
        return pd.MultiIndex.from_tuples(pairs, names=["component", "term"])


def prepare(
    formula: str, survival: str, data: object, xi: float | None, backward: Any, followed: bool
) -> Prepared:
    """Read a study. Unless it is `followed`, only the backward times of `survival` are used."""
    parsed = Formula.parse(formula, "formula", response=True)
    of_survival, table = Formula.parse(survival, "survival", response=True), DataSource(data)
    outcome = read_outcome(of_survival.response or "", table, "survival")
    hazard = of_survival.evaluate(table)
    odds, (label, group) = parsed.evaluate(table), _groups(parsed.response or "", table)
    for frame in (odds, hazard):
        if frame.has_strata:
            raise FormulaError(
                f"prevcc cannot stratify, but {frame.argument} has {frame.terms.strata[0]}. "
                "Adjust for the variable instead."
            )

    present = {label: group >= 0} | {v.label: v.present() for v in odds.variables}
    follow_up = FollowUp(None, np.zeros(len(group)), np.zeros(len(group), dtype=int))
    if biased := bool((group == PREVALENT).any()):
        present |= {v.label: v.present() for v in hazard.variables}
        follow_up = _follow_up(outcome, group, followed)
        present[outcome.label] = ~np.isnan(follow_up.exit) & (follow_up.status >= 0)
    keep = _complete(present, group)
    keep &= ~_impossible(follow_up, keep, outcome.label)
    _require_groups(group, keep, "no exit is after its entry. Count both from diagnosis")

    rows, outcomes = np.flatnonzero(keep), group + 3 * follow_up.exit
    columns = (*odds.columns, *hazard.columns, *outcome.columns)
    odds, follow_up, case = odds.take(rows), follow_up.take(rows), group[rows] > CONTROL
    encoder = Encoder.learn(odds, intercept=False)
    layouts = {"odds": Layout.of(encoder, odds, case)}
    x = z = encoder.encode(odds)
    if biased:
        hazard, died = hazard.take(rows), follow_up.status[case] > 0 if followed else None
        encoder = Encoder.learn(hazard, intercept=False)
        layouts["hazard"] = Layout.of(encoder, hazard.take(np.flatnonzero(case)), died)
        z = encoder.encode(hazard)
    study = CaseControl(group[rows], x, z, follow_up, _window(follow_up, xi, backward))
    if biased:
        _check_backward_times(study)
    if biased and followed and not follow_up.status.any():
        raise DataError(
            f"No case died in {outcome.label}. Check how the status is coded, or use "
            'method="ipcc", which needs only the backward times.'
        )
    counts = {"total": np.bincount(group[group >= 0], minlength=3), "analysed": study.sizes}
    if biased and followed:
        counts["deaths"] = np.bincount(study.group[follow_up.status > 0], minlength=3)
    sampling = pd.DataFrame(counts, pd.Index(GROUPS, name="group"))
    members = Membership.unweighted(
        table, np.ones(len(keep), dtype=bool), keep, outcomes, columns, np.where(keep, group, -1)
    )
    return Prepared(study, layouts, sampling, len(table) - len(rows), members)


def _groups(text: str, table: DataSource) -> tuple[str, Ints]:
    """The label of the response, and each row's group; −1 if it is missing."""
    variables = Formula.parse(f"~ {text}", "formula", response=False).evaluate(table).variables
    if len(variables) != 1 or variables[0].values.ndim > 1:
        raise FormulaError(f'The left side of formula must be the group, as in "group ~ x": {text}')
    codes, labels = _labelled(variables[0])
    known = [_CODES.get(label.strip().casefold(), -1) for label in labels]
    if unknown := [labels[k] for k in np.unique(codes[codes >= 0]) if known[k] < 0]:
        raise DataError(
            f"The group {variables[0].label} in formula has the unknown "
            f"code{'s' * (len(unknown) > 1)} {listing(map(repr, unknown))}. Use 0, 1 and 2, or "
            "'control', 'incident' and 'prevalent'."
        )
    return variables[0].label, np.array([*known, -1])[codes]


def _labelled(variable: Variable) -> tuple[Ints, Sequence[str]]:
    if variable.levels is not None:
        return variable.values, variable.levels
    codes, distinct = pd.factorize(variable.values, sort=True)
    return codes, [level_label(value) for value in distinct]


def _follow_up(outcome: Outcome, group: Ints, followed: bool) -> FollowUp:
    """Times since diagnosis, with zeros for whoever needs none."""
    prevalent, entry = group == PREVALENT, outcome.entry
    if entry is None or not (entry[prevalent] != 0).any():
        raise DataError(
            f"{outcome.label} gives the prevalent cases no backward time. Write Surv(entry, exit, "
            "status) in time since diagnosis, with the time from diagnosis to sampling as entry."
        )
    if lacking := int(np.isnan(entry[prevalent]).sum()):
        raise DataError(
            f"The backward time, the entry in {outcome.label}, is missing for "
            f"{counted(lacking, 'prevalent case')}. Fill it in, or drop those rows."
        )
    if late := int((entry[group == INCIDENT] > 0).sum()):
        raise DataError(
            f"The entry in {outcome.label} is after 0 for {counted(late, 'incident case')}. Count "
            "time from diagnosis, and code a case who was sampled later as prevalent."
        )
    if at_once := int((entry[prevalent] == 0).sum()):
        warn(
            DataWarning,
            f"The backward time, the entry in {outcome.label}, is 0 for "
            f"{counted(at_once, 'prevalent case')}. If 0 stands for unknown, drop those rows; "
            "if it was rounded down, use finer times.",
            code="zero-backward-time",
            subject=outcome.label,
        )
    entry, timed = np.where(prevalent, entry, 0), (group > CONTROL) & followed
    return FollowUp(entry, np.where(timed, outcome.exit, entry), np.where(timed, outcome.status, 0))


def _complete(present: dict[str, Bools], group: Ints) -> Bools:
    """The rows on which everything is `present`, with a warning that counts the others."""
    keep: Bools = np.logical_and.reduce(list(present.values()))
    if not keep.all():
        counts = {name: np.count_nonzero(~rows) for name, rows in present.items()}
        gaps = listing(f"{name} is missing for {n:,}" for name, n in counts.items() if n)
        _require_groups(
            group,
            keep,
            f"{gaps}. Everyone needs the covariates of both formula and survival, and the cases "
            "need their follow-up",
        )
        warn(
            MissingDataWarning,
            f"Left out for missing values: {counted(int((~keep).sum()), 'row')} ({gaps}). "
            "The results describe the others.",
            code="left-out-of-prevcc",
            subject=(name for name, n in counts.items() if n),
        )
    return keep


def _impossible(follow_up: FollowUp, among: Bools, label: str) -> Bools:
    """Mark and warn of the rows that exit before their entry, or die at it.

    A case who is censored at entry merely lacks follow-up, and is kept.
    """
    exit = follow_up.exit
    entry = np.zeros(len(exit)) if follow_up.entry is None else follow_up.entry
    wrong = among & np.where(follow_up.status > 0, ~after(exit, entry), after(entry, exit))
    if wrong.any():
        warn(
            DataWarning,
            f"Dropped {counted(int(wrong.sum()), 'row')} whose exit is not after their entry in "
            f"{label}. Both count from diagnosis. To keep them, give them some follow-up.",
            code="no-follow-up",
            subject=label,
        )
    return np.asarray(wrong)


def _require_groups(group: Ints, keep: Bools, why_not: str) -> None:
    """Refuse a study that lacks controls or cases, or that would lose all its prevalent cases."""
    needed = {"controls": group == CONTROL, "cases": group > CONTROL}
    if (group == PREVALENT).any():
        needed["prevalent cases"] = group == PREVALENT
    for name, rows in needed.items():
        if not rows.any():
            raise DataError(
                f"The group in formula has no {name}. Code controls as 0, incident cases as 1 and "
                "prevalent cases as 2."
            )
        if not keep[rows].any():
            raise DataError(f"None of the {name} can be analysed: {why_not}.")


def _window(follow_up: FollowUp, xi: float | None, distribution: Any) -> Backward:
    if xi is not None and not (isinstance(xi, Real) and 0 < xi < np.inf):
        raise NestedCohortError(f"xi={xi!r} must be a positive number: the longest backward time.")
    if distribution is not None and not hasattr(getattr(distribution, "dist", None), "pdf"):
        raise NestedCohortError(
            "backward must be a frozen, continuous SciPy distribution, such as "
            "scipy.stats.expon(scale=5), or None for the uniform."
        )
    return Backward(float(follow_up.exit.max() if xi is None else xi), distribution)


def _check_backward_times(study: CaseControl) -> None:
    times: Floats = study.backward_time[study.group == PREVALENT]
    xi, distribution = study.backward.xi, study.backward.distribution
    if beyond := int(after(times, xi).sum()):
        raise DataError(
            f"The backward time is beyond xi={xi:g} for {counted(beyond, 'prevalent case')}; the "
            f"longest is {times.max():g}. Raise xi, or drop those rows."
        )
    if distribution is None:
        return
    low, high = distribution.support()
    if np.ndim(low) or not distribution.cdf(xi) > distribution.cdf(0):
        raise NestedCohortError(
            f"backward must be one distribution with some probability between 0 and xi={xi:g}. "
            "Check its parameters."
        )
    if outside := int((after(times, high) | (times < low)).sum()):
        raise DataError(
            f"The backward time of {counted(outside, 'prevalent case')} is impossible under "
            f"backward, which runs from {low:g} to {high:g}. Check its parameters and their unit."
        )
