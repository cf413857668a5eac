"""Forest plots whose lines come from several fits: of subgroups, or of several models."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from nestedcohort.errors import NestedCohortError
from nestedcohort.results.plots.forest import (
    _AXIS,
    _GAP,
    _HEADING,
    _INDENT,
    _ROW,
    _draw_ratios,
    _width,
    _write_columns,
)
from nestedcohort.results.plots.options import PlotOptions
from nestedcohort.results.tables.paper import RatioRow, Ratios, check_digits, choose_terms
from nestedcohort.results.tables.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_XLAB = 44  # The most characters on a line of the axis's label.


@dataclass(frozen=True)
class Line:
    """A `label`, some `cells` by heading, and any `ratio`, in the colour of its `series`."""

    label: str
    cells: Mapping[str, str]
    ratio: RatioRow | None = None
    series: int = 0
    indented: bool = False


def draw_lines(
    lines: Sequence[Line], headings: Sequence[str], xlab: Sequence[str], options: PlotOptions
) -> "Axes":
    """Draw the ratios between their labels and the columns that have some `headings`."""
    rows = {place: line.ratio for place, line in enumerate(lines) if line.ratio is not None}
    additive = next(iter(rows.values())).additive
    below = [part for text in xlab for part in textwrap.wrap(text, _XLAB)]
    above = {name: textwrap.fill(options.wording.name(name), _HEADING) for name in headings}
    depth = max(text.count("\n") for text in above.values())
    extra = 0.3 * bool(options.main) + 0.17 * (len(below) + depth)
    ax = options.axes((8, 0.85 + extra + _ROW * len(lines)))
    ax.set(xscale="linear" if additive else "log", ylim=(len(lines) - 0.4, -0.6))
    ends = np.array([(row.low, row.high, row.null) for row in rows.values()]).ravel()
    ends = ends if additive else ends.clip(1e-6, 1e6)
    ax.update_datalim([(np.nanmin(ends), 0), (np.nanmax(ends), 0)])
    for series in dict.fromkeys(lines[place].series for place in rows):
        own = {place: row for place, row in rows.items() if lines[place].series == series}
        _draw_ratios(ax, own, replace(options, col=[options.style(series)["color"]]))

    labels = [_INDENT * line.indented + line.label for line in lines]
    ax.set_yticks(range(len(lines)), labels, parse_math=False, ha="left")
    left = _width(ax, ax.get_yticklabels()) + _GAP
    ax.tick_params(axis="y", length=0, pad=left)
    columns = {above[name]: [line.cells.get(name, "") for line in lines] for name in headings}
    right = _write_columns(ax, range(len(lines)), columns)
    options.label(ax, "\n".join(below), "")
    if options.main:
        ax.set_title(options.main, parse_math=False, pad=24 + 12 * depth)
    ax.spines["left"].set_visible(False)
    if options.ax is None:
        ax.figure.figure.set_figwidth(_AXIS + (left + right) / 72)
    return ax


def draw_models(
    models: Mapping[str, Ratios],
    labels: Mapping[str, str] | None,
    digits: int,
    terms: str | Iterable[str] | None,
    options: PlotOptions,
) -> "Axes":
    """Each level has a line for each model that has it. A reference that they share has one."""
    digits, every = check_digits(digits), [row for own in models.values() for row in own.rows]
    if not every:
        raise NestedCohortError("The models have no coefficients to plot. Add a covariate.")
    if len({row.additive for row in every}) > 1:
        raise NestedCohortError(
            "Some of fits give ratios and some differences, which cannot share an axis. Draw a "
            "forest of each kind."
        )
    defaults = {name: text for own in models.values() for name, text in own.labels.items()}
    wording = Wording.of(labels, [row.level for row in every], defaults)
    heading = " or ".join(dict.fromkeys(own.heading for own in models.values()))
    by_key = {name: {row.key: row for row in own.rows} for name, own in models.items()}
    lines, chosen = [], choose_terms(list(models.values()), terms)
    for variable, group in groupby(chosen, lambda row: wording.term(row.level)):
        rows = list(group)
        has_levels = any(wording.level(row.level) for row in rows)
        lines += [Line(variable, {})] * has_levels
        for row in rows:
            found = [
                (series, name, own[row.key])
                for series, (name, own) in enumerate(by_key.items())
                if row.key in own
            ]
            if all(own.is_reference and own.counts == row.counts for *_, own in found):
                found = [(0, "", row)]
            for k, (series, name, own) in enumerate(found):
                cells = dict(zip(("Members", "Events"), own.drawn_counts, strict=True))
                cells |= {"Model": name, heading: own.interval(digits), "p": own.p}
                label = "" if k else wording.level(row.level) if has_levels else variable
                lines.append(Line(label, cells, own, series, has_levels))
    headings = ["Model", "Members", "Events", heading, "p"]
    return draw_lines(lines, headings, [heading], replace(options, wording=wording))
