"""The rows of a regression's table, and what they compare with if a level is aliased."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.inference.values import Values
from nestedcohort.methods.regression.fitted import ALIASED
from nestedcohort.report.coefficients import coefficient_table, exponentiated
from nestedcohort.report.ratios import RatioRow
from nestedcohort.report.rows import LevelRow


def ratio_rows(values: Values, levels: Sequence[LevelRow], additive: bool) -> list[RatioRow]:
    """Give each level the ratio of its column among some values; if `additive`, the value."""
    table = coefficient_table([""] * len(values), values.intervals())
    table = table if additive else exponentiated(table)
    numbers = table[["estimate", "conf_low", "conf_high", "p_value"]].to_numpy()
    remarks = values.traits.remark

    def row(level: LevelRow) -> RatioRow:
        columns = [j for j in level.columns if remarks[j] != ALIASED]
        if not columns:
            return RatioRow(level, ALIASED * bool(level.columns))
        if remark := max(remarks[columns]):
            return RatioRow(level, remark)
        if len(level.columns) == 1:
            return RatioRow(level, "", *numbers[columns[0]])
        p = values.take(np.array(columns)).wald_test()["p_value"]
        return RatioRow(level, f"curve, {len(columns)} df", p_value=p)

    return [replace(row(level), additive=additive) for level in levels]


def mean_counts(each: Sequence[Sequence[LevelRow]]) -> list[LevelRow]:
    """The levels with their mean counts, as a member's level may differ between imputations."""
    if len(each) == 1:
        return list(each[0])

    def mean(counts: Sequence[tuple[float | None, float | None]]) -> tuple[float, float | None]:
        members, events = np.sum([(n or 0, d or 0) for n, d in counts], axis=0) / len(each)
        return members, None if counts[0][1] is None else events

    def averaged(level: LevelRow) -> LevelRow:
        same = [x for levels in each for x in levels if x.settings == level.settings]
        members, events = mean([(x.members, x.events) for x in same])
        ones = [x.exposed for x in same if x.exposed]
        exposed = mean(ones) if len(ones) == len(same) else None
        return replace(level, members=members, events=events, exposed=exposed)

    return [averaged(level) for level in each[0]]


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
