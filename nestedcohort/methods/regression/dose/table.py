"""The table of dose and response: a column for each group, and a row for each model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from nestedcohort import digits as numerals
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError, listing
from nestedcohort.methods.regression.dose.term import Logarithm
from nestedcohort.report.footnotes import shared_and_own
from nestedcohort.report.printing import Grid
from nestedcohort.report.ratios import RatioRow
from nestedcohort.report.rows import Setting
from nestedcohort.report.tables import PaperTable, check_digits, decimals_for, fixed
from nestedcohort.report.wording import Wording

_Row = tuple[str, str, list[str]]
_AS_GIVEN = "Intervals take the cuts, the medians and the SD as given."


@dataclass(frozen=True)
class DoseRows:
    """A `term`'s `groups` with their `ratios`, its `trend`, and its ratio per `sd`.

    The footnote tells of the `design`, the `adjustment` and the `grouping`. If the term is a
    `logarithm`, the ranges are of its column, as a paper prints them.
    """

    term: Setting
    heading: str
    groups: pd.DataFrame
    ratios: Sequence[RatioRow]
    trend: RatioRow
    per_sd: RatioRow
    sd: float
    logarithm: Logarithm | None
    labels: Mapping[str, str]
    design: str
    adjustment: Callable[[Wording], str]
    grouping: Callable[[Wording], str]

    def written(self, value: float) -> str:
        """A value of the term, with the decimals that tell its groups apart."""
        values = self.groups[["low", "high", "median"]].to_numpy()
        return _written(value, values, self.sd)

    @property
    def ranges(self) -> list[str]:
        values, spread = self.groups[["low", "high", "median"]].to_numpy(), self.sd
        if self.logarithm is not None:
            values, spread = self.logarithm.undo(values), np.inf
        write = partial(_written, groups=values, spread=spread)
        return [" to ".join(dict.fromkeys(map(write, pair))) for pair in values[:, :2]]

    @property
    def trend_p(self) -> str:
        return self.trend.remark or numerals.number(self.trend.p_value, 3)

    def described(self, wording: Wording) -> list[_Row]:
        """The rows on top: each group's range and counts."""
        members, events = zip(*(row.counts for row in self.ratios), strict=True)
        ranges, sd = "Range", f"SD {self.written(self.sd)}"
        if self.logarithm is not None:
            sd += f" in {self.logarithm.function}"
            if wording.heading(ranges) == ranges:
                ranges += f" of {wording.name(self.logarithm.column)}"
        cells = {
            ranges: [*self.ranges, "", sd],
            "Members": [*members, "", self.per_sd.counts[0]],
            "Events": [*events, "", self.per_sd.counts[1]],
        }
        name = wording.term(self.per_sd.level)
        return [(name, wording.heading(stub), own) for stub, own in cells.items() if any(own)]

    def cells(self, digits: int) -> list[str]:
        trend = self.trend.remark or self.trend.p
        return [*(row.interval(digits) for row in self.ratios), trend, self.per_sd.interval(digits)]

    def grid(self) -> Grid:
        """The same with a row for each group, which fits a console."""
        rows, wording = [*self.ratios, self.per_sd], Wording(self.labels)
        columns = {stub: [*own[:-2], own[-1]] for _, stub, own in self.described(wording)}
        columns |= {self.heading: [row.interval(2) for row in rows], "p": [row.p for row in rows]}
        names = [wording.level(row.level) for row in rows]
        return Grid(columns, names, wording.term(self.per_sd.level))


def _written(value: float, groups: Floats, spread: float) -> str:
    """With the decimals that show a `spread`, and that part the `groups`' low, high and median."""
    decimals = decimals_for(min(spread, np.diff(groups[:, 2]).min()))
    return fixed(value, 0 if value == round(value) and not (groups % 1).any() else decimals)


def dose_table(
    models: Sequence[DoseRows],
    names: Sequence[str] | None,
    labels: Mapping[str, str] | None,
    digits: int,
) -> PaperTable:
    """One model, or several under their `names`. They share the rows on top if those agree."""
    digits, first = check_digits(digits), models[0]
    if len(sizes := sorted({len(model.groups) for model in models})) > 1:
        raise NestedCohortError(
            f"The dose tables have {listing(sizes, sep=' and ')} groups, so they cannot share "
            "columns. Give each the same groups=."
        )
    defaults = {name: text for model in models for name, text in model.labels.items()}
    wording, rows = Wording.of(labels, [], defaults), list[_Row]()
    tops = [model.described(wording) for model in models]
    if names is None:
        rows = [*tops[0], (tops[0][0][0], wording.heading(first.heading), first.cells(digits))]
    elif all(top == tops[0] for top in tops):
        rows += tops[0]
        for name, model in zip(names, models, strict=True):
            rows.append((wording.heading(model.heading), name, model.cells(digits)))
    else:
        one_term = len({top[0][0] for top in tops}) == 1
        for name, model, top in zip(names, models, tops, strict=True):
            stub = name if one_term or name == top[0][0] else f"{name}: {top[0][0]}"
            rows += [(stub, level, cells) for _, level, cells in top]
            rows.append((stub, wording.heading(model.heading), model.cells(digits)))
    groups = [wording.level(row.level) for row in first.ratios]
    table = PaperTable._of_rows(rows, [*groups, *map(wording.heading, ("p for trend", "Per SD"))])
    shared, designs = shared_and_own([model.design for model in models])
    alike = len({model.grouping(wording) for model in models}) == 1
    notes = [shared] + [first.grouping(wording)] * alike
    for name, model, design in zip(names or [""], models, designs, strict=True):
        text = model.adjustment(wording)
        notes += [f"{name}: {text[0].lower()}{text[1:]}" if name else text]
        notes += [design] + [model.grouping(wording)] * (not alike)
    return table._noted(*notes, "The trend is across the groups' medians.", _AS_GIVEN)
