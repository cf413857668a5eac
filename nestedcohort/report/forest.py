"""Forest plots: lines of a table, with their ratios drawn between the labels and the numbers."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError
from nestedcohort.report.plots import PlotOptions, plain_log_ticks, row_places
from nestedcohort.report.ratios import RatioRow, Ratios, choose_terms, wording_of
from nestedcohort.report.tables import check_digits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_AXIS, _ROW = 3.0, 0.27  # The width of the axis and the height of a row, in inches.
_GAP = 12  # Between columns, in points.
_LABEL, _HEADING, _XLAB = 40, 24, 44  # The most characters on a line of each kind of text.
_INDENT = "    "
_WORDS = ("Model", "")  # The columns that hold words. They are wrapped, and set to the left.


@dataclass(frozen=True)
class Line:
    """A `label`, some `cells` by heading, and any `ratio`, in the colour of its `series`.

    In a meta-analysis a study has a `weight`, in per cent, and the whole is a `diamond`.
    """

    label: str
    cells: Mapping[str, str]
    ratio: RatioRow | None = None
    series: int = 0
    indented: bool = False
    weight: float | None = None
    diamond: bool = False


def draw_forest(
    ratios: Ratios,
    labels: Mapping[str, str] | None,
    digits: int,
    terms: str | Iterable[str] | None,
    options: PlotOptions,
) -> "Axes":
    """Draw one model, which needs no name."""
    return draw_models({"": ratios}, labels, digits, terms, options)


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
        raise NestedCohortError("The model has no coefficients to plot. Add a covariate.")
    if len({row.additive for row in every}) > 1:
        raise NestedCohortError(
            "Some of these are ratios and some differences, which cannot share an axis. "
            "Draw a forest of each kind, picking rows from estimates() if one result has both."
        )
    wording = wording_of(list(models.values()), labels)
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
    xlab = [wording.heading(heading)]
    return draw_lines(lines, headings, xlab, replace(options, wording=wording))


def draw_lines(
    lines: Sequence[Line], headings: Sequence[str], xlab: Sequence[str], options: PlotOptions
) -> "Axes":
    """Draw ratios on a log axis, or differences, beside the columns that have some `headings`."""
    labels = [_wrapped(line.label, _LABEL, _INDENT * line.indented) for line in lines]
    columns = {name: [line.cells.get(name, "") for line in lines] for name in headings}
    columns = {
        name: [_wrapped(cell, _HEADING + 6) for cell in cells] if name in _WORDS else cells
        for name, cells in columns.items()
        if any(cells)
    }
    places, ends = row_places(zip(labels, *columns.values(), strict=True))
    above = {name: _wrapped(options.wording.heading(name), _HEADING) for name in columns}
    below = "\n".join(_wrapped(text, _XLAB) for text in xlab)
    depth = max(text.count("\n") for text in above.values())
    margins = 1 + 0.3 * bool(options.main) + 0.17 * (below.count("\n") + depth)
    ax = options.axes((8, margins + _ROW * (ends[0] - ends[1])))
    ax.set_ylim(ends)
    _draw_ratios(ax, lines, places, options)

    ax.set_yticks(places, labels, parse_math=False, ha="left")
    left = _width(ax, ax.get_yticklabels()) + _GAP
    ax.tick_params(axis="y", length=0, pad=left)
    right = 0.0
    for name, cells in columns.items():
        side = "left" if name in _WORDS else "right"
        right = _write_column(ax, above[name], zip(cells, places, strict=True), right + _GAP, side)
    options.label(ax, below, "")
    if options.main:
        ax.set_title(options.main, parse_math=False, pad=24 + 12 * depth)
    ax.spines["left"].set_visible(False)
    if options.ax is None:
        ax.figure.figure.set_figwidth(_AXIS + (left + right) / 72)
    return ax


def _wrapped(text: str, width: int, indent: str = "") -> str:
    return textwrap.fill(text, width, initial_indent=indent, subsequent_indent=indent)


def _draw_ratios(ax: "Axes", lines: Sequence[Line], places: Floats, options: PlotOptions) -> None:
    """A hollow square marks a reference, and an arrowhead an interval that leaves the axis."""
    rows = [line.ratio for line in lines if line.ratio is not None]
    drawn = [line for line in lines if line.ratio is not None]
    kept = np.array([line.ratio is not None for line in lines])
    places, series = places[kept], np.array([line.series for line in lines])[kept]
    values, first = np.array([(row.ratio, row.low, row.high) for row in rows]), rows[0]
    ratio, low, high = (values if first.additive else values.clip(1e-6, 1e6)).T
    reference = np.array([row.is_reference for row in rows])

    def mark(x: Floats | float, where: Any, shape: str, **style: Any) -> None:
        for k in np.unique(series[where]):
            own, colour = where & (series == k), options.style(k)["color"]
            at = np.broadcast_to(x, places.shape)[own]
            ax.plot(at, places[own], shape, color=colour, markersize=5.5, **style)

    ax.set_xscale("linear" if first.additive else "log")
    if all(row.null == first.null for row in rows):
        ax.axvline(first.null, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
    colours = [options.style(line.series)["color"] for line in drawn]
    ax.hlines(places, low, high, colours, linewidth=[1.6 * (not x.diamond) for x in drawn])
    mark(first.null, reference, "s", markerfacecolor="white")
    weighted = np.array([line.weight is not None for line in drawn])
    mark(ratio, ~np.isnan(ratio) & ~weighted, "s")
    for k in np.flatnonzero(weighted & ~np.isnan(ratio)):
        line, y, colour = drawn[k], places[k], options.style(series[k])["color"]
        if line.diamond:
            corners = [low[k], ratio[k], high[k], ratio[k]], [y, y - 0.33, y, y + 0.33]
            ax.fill(*corners, color=colour, linewidth=0)
        else:
            ax.plot(ratio[k], y, "s", color=colour, markersize=1.7 * np.sqrt(line.weight or 0))
    least, most = sorted(ax.set_xlim(options.xlim or ax.get_xlim()))
    mark(least, low < least, "<", clip_on=False)
    mark(most, high > most, ">", clip_on=False)
    if not first.additive:
        plain_log_ticks(ax.xaxis)


def _write_column(
    ax: "Axes", heading: str, cells: Iterable[tuple[str, float]], start: float, side: str
) -> float:
    """Write a column that starts some points to the right of the axis. Return where it ends."""

    def write(text: str, place: float, **style: Any) -> Any:
        style |= {"xycoords": ax.get_yaxis_transform(), "annotation_clip": False}
        style |= {"textcoords": "offset points", "ha": side, "parse_math": False}
        return ax.annotate(text, (1, place), (0, 0), **style)

    texts = [write(heading, ax.get_ylim()[1], va="bottom", fontweight="bold")]
    texts += [write(text, place, va="center_baseline") for text, place in cells]
    end = start + _width(ax, texts)
    for text in texts:
        text.xyann = (start if side == "left" else end, 0)
    return end


def _width(ax: "Axes", texts: Iterable["Text"]) -> float:
    """That of the widest, in points."""
    return float(max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi)
