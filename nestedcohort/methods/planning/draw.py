"""Drawing a sample from a cohort: a subcohort, or matched controls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.risksets import after
from nestedcohort.core.sampling.drawing import draw_from_risk_sets, draw_within
from nestedcohort.core.sampling.eligibility import Calipers, Eligibility
from nestedcohort.designs import Members, NestedCaseControl
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    DataError,
    DataWarning,
    DesignError,
    DesignWarning,
    MissingDataWarning,
    counted,
    listing,
    warn,
)
from nestedcohort.formula import DataSource, Outcome, Variable
from nestedcohort.formula import outcome as read_outcome
from nestedcohort.methods.planning.sizes import allocate
from nestedcohort.study.arguments import generator
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.identity import followed_by, identify

# The last few cases of a cohort often have nobody left at risk, which is no fault of the matching.
_FEW_CASES, _SMALL_SHARE = 5, 0.05
_REMEDY = "The draw is then of rows, and not of people. Give {id}, if the rows are one person's."


@documented
def draw_subcohort(
    data: object,
    size: float | Mapping[Any, float],
    *,
    strata: str | None = None,
    id: str | None = None,
    seed: int | np.random.Generator | None = None,
) -> pd.Series[bool]:
    """Draw a random subcohort without replacement, as `CaseCohort` and `Stratified` assume.

    A member who lacks a variable of `strata` is left out of the draw, with a warning.

    Parameters
    ----------
    data : DataFrame
        The whole cohort.
    size : int, float or dict
        How many to draw: a number of members, such as 500, or a fraction of them, such as 0.1. So 1
        is one member, and 1.0 is everyone. Any strata share this in proportion to their sizes. A
        dict, such as ``{"F": 100, "M": 0.2}``, gives each stratum its own number or fraction. It
        must name every stratum, by a tuple if there are several variables.
    strata : str
        The variables whose combinations are the strata, such as ``"sex + centre"``.
    id : str
        The column that identifies the member, if a member may have several rows. Members are then
        drawn, each with all their rows.
    seed : int or numpy.random.Generator
        Makes the draw repeatable, on the same rows in the same order and with the same versions of
        this package and of NumPy. So save the sample too.

    Returns
    -------
    Series
        True on the rows of those who were drawn, with the index of `data`.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> cohort = nested.load_mgus2()
    >>> drawn = nested.draw_subcohort(cohort, {"F": 100, "M": 0.2}, strata="sex", seed=1)
    >>> drawn.groupby(cohort["sex"], observed=True).sum().to_dict()
    {'F': 100, 'M': 149}
    """
    rng, source = generator(seed), DataSource(data)
    members = _members(source, None, id)
    frame = members.frame("1" if strata is None else strata, "strata")
    rows = np.flatnonzero(_complete(frame.variables, len(members)))
    stratum, examples = frame.take(rows).patterns()
    sizes = allocate(size, frame.take(rows[examples]), np.bincount(stratum))
    drawn = np.zeros(len(members), dtype=bool)
    drawn[rows[draw_within(stratum, sizes, rng)]] = True
    return pd.Series(members.rows(drawn), source.index.copy(), dtype=bool, name="subcohort")


@documented
def draw_controls(
    outcome: str,
    data: object,
    controls: int = 1,
    *,
    match: str | None = None,
    caliper: Mapping[str, float] | None = None,
    id: str | None = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw controls for each case from its risk set, as `NestedCaseControl` assumes.

    A member can be a control if they entered before the case's time, had not left before it, and
    match the case. Each case's controls are drawn independently, so a member may serve several
    cases, and may later become a case. A case with too few possible controls gets them all. A
    member who lacks a variable of the draw is left out, with a warning.

    Parameters
    ----------
    outcome : str
        ``"Surv(time, status)"``, or ``"Surv(entry, exit, status)"`` for delayed entry.
    data : DataFrame
        The whole cohort. No label in its index may repeat.
    controls : int
        The number of controls for each case.
    match : str
        The variables on which a control must equal the case, such as ``"sex + centre"``.
    caliper : dict
        The variables on which a control must be near the case, each with the greatest difference
        that is allowed, such as ``{"bmi": 2}``.
    id : str
        The column that identifies the member, if a member may have several start-stop rows. A
        member is then at risk from their first entry to their last exit or first event. The
        matching variables may not change between their rows.
    seed : int or numpy.random.Generator
        Makes the draw repeatable, on the same rows in the same order and with the same versions of
        this package and of NumPy. So save the sample too.

    Returns
    -------
    DataFrame
        A row for each member of each set, with the case first. The columns are:

        - ``set``: the set's number, from 1 in order of time.
        - ``row``: the member's label in the index of `data`; their position, for polars or Arrow
          data. With `id`, it is the last of the member's rows to have started by the case's time.
        - ``case``: true for the set's own case.
        - ``time``: the case's time.
        - ``id``: the member's identifier, if `id` was given.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> cohort = nested.load_mgus2()
    >>> sets = nested.draw_controls("Surv(time, cause == 1)", cohort, 2, match="sex", seed=1)
    >>> fit = nested.clogit("case ~ age + strata(set)", sets.join(cohort["age"], on="row"))
    >>> fit.n_sets
    115
    """
    NestedCaseControl(outcome, controls, match, caliper)  # It checks the arguments.
    rng, source, widths = generator(seed), DataSource(data), caliper or {}
    if not source.index.is_unique:
        raise DataError(
            "The index of data repeats a label, so `row` could not say who was drawn. Give each "
            "member a label of their own, as reset_index(drop=True) does."
        )
    members = _members(source, read_outcome(outcome, source, "outcome"), id)
    times = members.own_outcome(outcome, "outcome")
    exact = members.frame("1" if match is None else match, "match")
    near = [members.numbers(name, "caliper") for name in widths]
    rows = np.flatnonzero(
        _complete([times, *exact.variables, *near], len(members)) & _at_risk(times)
    )
    follow_up, calipers = times.follow_up.take(rows), np.empty((len(rows), len(near)))
    if not follow_up.status.any():
        raise DesignError(f"{times.label} has no events, so no controls can be drawn. Check it.")
    for column, variable, width in zip(calipers.T, near, widths.values(), strict=True):
        column[:] = variable.values[rows] / width

    stratum, _ = exact.take(rows).patterns()
    eligibility = Eligibility.of(follow_up, stratum)
    if near:
        eligibility = Calipers.within(eligibility, stratum, calipers)
    served, drawn = draw_from_risk_sets(eligibility, calipers, controls, rng)
    _warn_of_lone_cases(len(eligibility.cases), len(np.unique(served)))
    return _sets(rows[eligibility.cases], rows[served], rows[drawn], times.exit, members)


def _sets(cases: Ints, served: Ints, drawn: Ints, time: Floats, members: Members) -> pd.DataFrame:
    """The table of sets. Each control in `drawn` belongs to the case at its place in `served`."""
    owner, member = np.append(cases, served), np.append(cases, drawn)
    order = np.lexsort((member, member != owner, owner, time[owner]))
    owner, member = owner[order], member[order]
    case, row = member == owner, _row_at(members, member, time[owner])
    labels = members.source.index[row].to_flat_index()
    sets = pd.DataFrame({"set": case.cumsum(), "row": labels, "case": case, "time": time[owner]})
    return (
        sets.assign(id=members.source.cells(members.id).to_numpy()[row])
        if members.id in members.source
        else sets
    )


def _row_at(members: Members, member: Ints, time: Floats) -> Ints:
    """For each `member`, the last of their rows that started before the matching `time`."""
    if (histories := members.histories) is None:
        return member
    assert members.by_row is not None
    times, place = members.by_row.follow_up, histories.bounds[member]
    entry = (times.exit if times.entry is None else times.entry)[histories.order]
    for _ in range(int(np.diff(histories.bounds).max())):
        following = np.minimum(place + 1, histories.bounds[member + 1] - 1)
        place = np.where(after(time, entry[following]), following, place)
    return histories.order[place]


def _members(source: DataSource, outcome: Outcome | None, id: str | None) -> Members:
    members = identify(source, outcome, id, None)[0]
    if id is None:
        warn_of_repeated_members(members, (), None, np.arange(len(source)), _REMEDY)
    return members if outcome is None else followed_by(members, outcome)


def _complete(needed: Sequence[Variable | Outcome], size: int) -> Bools:
    """The members who lack nothing. The designs leave the others out of the cohort too."""
    present = {each.label: each.present() for each in needed}
    complete = np.asarray(np.all([np.ones(size, dtype=bool), *present.values()], axis=0))
    gaps = listing(
        f"{label} is missing for {(~has).sum():,}"
        for label, has in present.items()
        if not has.all()
    )
    if not complete.any():
        raise DataError(f"Nobody can be drawn, as {gaps}. Check those columns.")
    if gaps:
        warn(
            MissingDataWarning,
            f"Left out of the draw: {counted(int((~complete).sum()), 'member')} ({gaps}). To keep "
            "them, fill in the values, or make 'missing' a level.",
            code="left-out-of-the-draw",
            subject=(label for label, has in present.items() if not has.all()),
        )
    return complete


def _at_risk(times: Outcome) -> Bools:
    """The members who have any follow-up. Only the loss of a case is worth a warning."""
    empty = times.empty()
    if lost := int((empty & (times.status > 0)).sum()):
        warn(
            DataWarning,
            f"No set was drawn for {counted(lost, 'case')} whose exit is not after their entry in "
            f"{times.label}. To keep them, give them some follow-up.",
            code="no-follow-up",
            subject=times.label,
        )
    return ~empty


def _warn_of_lone_cases(cases: int, matched: int) -> None:
    if (lone := cases - matched) > max(_FEW_CASES, _SMALL_SHARE * cases) or not matched:
        warn(
            DesignWarning,
            f"Nobody was eligible as a control for {lone:,} of {counted(cases, 'case')}, so "
            "their sets carry no information. Match on less, or widen the calipers.",
            code="short-draw",
        )
