"""Signs that a member has several rows, although no `id=` says so."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import FollowUp, after, step_at, time_grid
from nestedcohort.designs import Members
from nestedcohort.designs.histories import Histories
from nestedcohort.errors import DataWarning, counted, warn
from nestedcohort.formula import Variable

_PERSON = (
    r"patient|pat|pt|subject|subj|usubj|person|pers|participant|part|individual|indiv|member"
    r"|respondent|record|child|woman|donor"
)
_NUMBER = r"id|ident|identifier|idn[or]|no|nr|num|number|code|key"
_MEMBER = re.compile(
    rf"({_PERSON})({_NUMBER})|({_NUMBER})({_PERSON})|(study|unique|[peius])?id(n[or]|num)?"
    r"|patient|subject|subj|person|participant|individual|seqno?|mrn|lopnr|pnr"
)
"""Names, in small letters alone, that say that a column tells people apart."""
_IDENTIFIER = re.compile(rf"id.*|.*({_NUMBER})|{_PERSON}")
"""Names of identifiers that may as well be those of families, centres or plates."""

_MOST_COLUMNS = 8
_FEW = 10  # Repeats, or rows at one cut, that are too few to tell from chance.
_REMEDY = (
    "Each row now counts as a member, which makes the weights or the standard errors wrong. Give "
    "{id} for start-stop rows, and {cluster} for related members; drop rows that a join has "
    "repeated."
)


def warn_of_repeated_members(
    members: Members,
    variables: Sequence[Variable],
    cluster: str | None,
    sampled: Ints,
    remedy: str = _REMEDY,
) -> None:
    """Look among the `sampled` rows for a repeated identifier, and for rows that follow on."""
    source, outcome = members.source, members.by_row
    usable = np.zeros(len(source), dtype=bool)
    usable[sampled] = True
    rows, follow_up = np.flatnonzero(usable), None
    # If everyone was sampled, a cluster does all that id= would.
    meant = {cluster if len(sampled) == len(source) else None}
    meant.update(name for variable in variables for name in variable.columns)
    if outcome is not None:
        own = outcome.take(rows)
        rows = rows[own.present() & ~own.empty()]
        follow_up = outcome.follow_up.take(rows)
        meant.update(outcome.columns)
    for name, is_member in _suspects(source.names, source.index.name, meant):
        if follow_up is None and not is_member:
            continue  # Without times, only its name could tell.
        if name in source:
            codes = source.codes(name, "id", rows)
        else:
            codes = pd.factorize(source.index[rows])[0]
        distinct, present = int(codes.max(initial=-1)) + 1, int((codes >= 0).sum())
        if distinct == present:
            continue
        # A person's name on a few large groups, as a school's subjects, is not an identifier.
        named = is_member and cluster is None and distinct**2 > present
        copied = name != cluster and _has_copies(codes, follow_up, variables, rows)
        if named or copied or _has_histories(codes, follow_up):
            warn(
                DataWarning,
                f"{name} looks like an identifier, and repeats: {present:,} sampled rows have "
                f"{counted(distinct, 'value')}. "
                + remedy.format(id=f'id="{name}"', cluster=f'cluster="{name}"'),
                code="repeated-members",
                subject=name,
            )
            return
    if outcome is None or follow_up is None or follow_up.entry is None:
        return
    if len(rows) and _follow_on(follow_up.entry, follow_up):
        warn(
            DataWarning,
            f"In {outcome.label}, many rows start just where others stop, as the rows of one "
            f"member do. {remedy.format(id='id=', cluster='cluster=')}",
            code="repeated-members",
            subject=outcome.label,
        )


def _letters(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.casefold())


def names_members(name: str) -> bool:
    """Whether a column's name says that it tells people apart."""
    return bool(_MEMBER.fullmatch(_letters(name)))


def _suspects(
    names: tuple[str, ...], index: object, meant: set[str | None]
) -> list[tuple[str, bool]]:
    """The columns that may be identifiers, as the first often is; and whether by their name."""
    names = (*names, index) if isinstance(index, str) and index not in names else names
    spelt = {name: _letters(name) for name in names if name not in meant}
    sure = [name for name in spelt if names_members(name)]
    maybe = [n for n, word in spelt.items() if n == names[0] or _IDENTIFIER.fullmatch(word)]
    return [(name, name in sure) for name in dict.fromkeys(sure + maybe)][:_MOST_COLUMNS]


def _has_histories(codes: Ints, follow_up: FollowUp | None) -> bool:
    """Whether the rows that share a code follow on, or are many and never overlap."""
    if follow_up is None or follow_up.entry is None:
        return False
    histories = Histories.of(codes + 1, follow_up)
    if (pairs := histories.neighbours(codes >= 0)[1].sum()) > 2 * _FEW:
        return not len(histories.overlapping(follow_up, codes >= 0))
    return bool(pairs > 2) and histories.follow_on(follow_up, codes >= 0)


def _has_copies(
    codes: Ints, follow_up: FollowUp | None, variables: Sequence[Variable], rows: Ints
) -> bool:
    """Whether the rows that share a code agree in everything, as after a join."""
    known = codes >= 0
    if follow_up is None or codes.max() < len(codes) / 10 or known.sum() - codes.max() <= _FEW:
        return False
    histories = Histories.of(codes + 1, follow_up)
    columns = [follow_up.exit, follow_up.status]
    columns += [variable.values[rows] for variable in variables]
    if any(len(histories.changing(values, known)) for values in columns):
        return False
    # Strangers who are censored together agree by chance, the more so without covariates.
    ordered, repeated = histories.neighbours(known)
    times = len(np.unique(follow_up.exit[ordered[1:][repeated]]))
    return times > (_FEW / 2 if len(columns) > 2 else 2 * _FEW)


def _follow_on(entry: Floats, follow_up: FollowUp) -> bool:
    """Whether entries meet censored exits more closely than those of strangers could.

    At any one time, strangers enter and leave independently. If n do either, the difference d of
    the two numbers then has a mean square of at least n, however coarse the times are.
    """
    exit, censored = follow_up.exit, follow_up.status == 0
    if not (late := after(entry, entry.min())).any():
        return False
    meets = [
        np.count_nonzero(censored[a] & ~after(exit[a], entry[b]) & ~after(entry[b], exit[a]))
        for a, b in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1)))
    ]
    # In a file sorted by member, a row meets the next far more often than the one before.
    if max(meets) > max(len(exit) / 10, 2 * min(meets) + 5 * np.sqrt(sum(meets))):
        return True
    grid = time_grid(np.concatenate([entry[late], exit[censored]]))
    entering, leaving = (
        np.bincount(step_at(grid, np.sort(times)), minlength=len(grid))
        for times in (entry[late], exit[censored])
    )
    n, squares = entering + leaving, (entering - leaving) ** 2
    # With fine times the evidence is in many small numbers; with fixed cuts, in a few large ones.
    for fine in (n <= 2, n <= 2 * _FEW):
        if (n - squares)[fine].sum() > 5 * np.sqrt((2 * n * (n - 1))[fine].sum()) + _FEW / 2:
            return True
    cuts = entering >= _FEW
    balance = ((squares[cuts] + 1 / 3) / n[cuts]).sum()
    most = entering[cuts].sum() > entering.sum() / 4
    return bool(most and special.chdtr(cuts.sum(), balance) < 0.1 / np.sqrt(cuts.sum()))
