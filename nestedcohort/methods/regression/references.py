"""What a factor's ratios compare with, when one of its levels is aliased."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.report.tables import RatioRow


def with_true_references(
    rows: Sequence[RatioRow], kept: Bools, determines: Callable[[Floats], Bools]
) -> list[RatioRow]:
    """The fit sets an aliased level's coefficient to 0, so that other levels may compare with it.

    Beside "ever smoked", former smokers compare with the current, and not with the never.
    """
    if kept.all():
        return list(rows)
    terms = (list(own) for _, own in groupby(rows, lambda row: row.level.term))
    return [row for own in terms for row in _of_term(own, kept, determines)]


def _of_term(
    rows: list[RatioRow], kept: Bools, determines: Callable[[Floats], Bools]
) -> list[RatioRow]:
    first, *others = rows
    aliased = [row for row in others if not kept[row.level.columns[0]] and row.level.members]
    estimated = [row for row in others if kept[row.level.columns[0]]]
    if not (first.is_reference and aliased and estimated):
        return rows
    unit, candidates = np.eye(len(kept)), [first, *aliased]
    bases = np.array([unit[list(row.level.columns)].sum(axis=0) for row in candidates])
    shown, used = {}, set()
    for row in estimated:
        if not (fits := determines(unit[row.level.columns[0]] - bases)).any():
            shown[row.level] = RatioRow(row.level, "aliased in part", additive=row.additive)
            continue
        used.add((base := candidates[fits.argmax()]).level)
        if base is not first:
            shown[row.level] = replace(row, against=base.level.settings[0].level or "")
    shown |= {
        row.level: replace(
            row, remark="" if row.level in used else "aliased", base=row.level in used
        )
        for row in candidates
    }
    return [shown.get(row.level, row) for row in rows]
