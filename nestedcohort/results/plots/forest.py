"""Forest plots: a regression's table, with its ratios drawn."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedcohort.errors import NestedCohortError
from nestedcohort.results.plots.options import PlotOptions, plain_log_ticks
from nestedcohort.results.tables.paper import RatioRow, Ratios, check_digits, choose_terms
from nestedcohort.results.tables.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_AXIS, _ROW = 3.0, 0.27  # The width of the axis and the height of a row, in inches.
_GAP = 12  # Between columns, in points.
_HEADING = 24  # The most characters on a line of a column's heading.
_INDENT = "    "

_Line = tuple[str, RatioRow | None]


def draw_forest(
    ratios: Ratios,
    labels: Mapping[str, str] | None,
    digits: int,
    terms: str | Iterable[str] | None,
    options: PlotOptions,
) -> "Axes":
    """Draw ratios on a log axis, or differences, between their labels and their table."""
    if not ratios.rows:
        raise NestedCohortError("The model has no coefficients to plot. Add a covariate.")
    digits = check_digits(digits)
    wording = Wording.of(labels, [row.level for row in ratios.rows], ratios.labels)
    lines = _lines(choose_terms([ratios], terms), wording)
    rows = {place: row for place, (_, row) in enumerate(lines) if row is not None}
    ax = options.axes((8, 1 + 0.3 * bool(options.main) + _ROW * len(lines)))
    ax.set(xscale="linear" if ratios.rows[0].additive else "log", ylim=(len(lines) - 0.4, -0.6))
    _draw_ratios(ax, rows, options)

    ax.set_yticks(range(len(lines)), [label for label, _ in lines], parse_math=False, ha="left")
    left = _width(ax, ax.get_yticklabels()) + _GAP
    ax.tick_params(axis="y", length=0, pad=left)
    heading = textwrap.fill(ratios.heading, _HEADING)
    columns = {
        "Members": [row.drawn_counts[0] for row in rows.values()],
        "Events": [row.drawn_counts[1] for row in rows.values()],
        heading: [row.interval(digits) for row in rows.values()],
        "p": [row.p for row in rows.values()],
    }
    right = _write_columns(ax, list(rows), columns)
    options.label(ax, ratios.heading, "")
    if options.main:
        ax.set_title(options.main, parse_math=False, pad=24 + 12 * heading.count("\n"))
    ax.spines["left"].set_visible(False)
    if options.ax is None:
        ax.figure.figure.set_figwidth(_AXIS + (left + right) / 72)
    return ax


def _lines(rows: Sequence[RatioRow], wording: Wording) -> list[_Line]:
    """A line for each row, and above a factor's levels one for its name."""
    lines: list[_Line] = []
    for _, group in groupby(rows, lambda row: row.level.term):
        own = list(group)
        name = wording.term(own[0].level)
        if any(each.level is not None for each in own[0].level.settings):
            lines += [(name, None), *((_INDENT + wording.level(row.level), row) for row in own)]
        else:
            lines += [(name, row) for row in own]
    return lines


def _draw_ratios(ax: "Axes", rows: Mapping[int, RatioRow], options: PlotOptions) -> None:
    """A hollow square marks a reference, and an arrowhead an interval that leaves the axis."""
    places, colour = np.array(list(rows)), options.style(0)["color"]
    values = np.array([(row.ratio, row.low, row.high) for row in rows.values()])
    first = next(iter(rows.values()))
    ratio, low, high = (values if first.additive else values.clip(1e-6, 1e6)).T
    references = [place for place, row in rows.items() if row.is_reference]
    square: dict[str, Any] = {"color": colour, "markersize": 5.5}
    ax.axvline(first.null, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
    ax.hlines(places, low, high, color=colour, linewidth=1.6)
    ax.plot([first.null] * len(references), references, "s", markerfacecolor="white", **square)
    drawn = ~np.isnan(ratio)
    ax.plot(ratio[drawn], places[drawn], "s", **square)
    least, most = sorted(ax.set_xlim(options.xlim or ax.get_xlim()))
    for edge, beyond, head in ((least, low < least, "<"), (most, high > most, ">")):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), edge), places[beyond], head, clip_on=False, **square)
    if not first.additive:
        plain_log_ticks(ax.xaxis)


def _write_columns(ax: "Axes", places: Sequence[int], columns: Mapping[str, list[str]]) -> float:
    """Write the columns that are not empty to the right of the axis. Return their width."""

    def write(text: str, place: float, **style: Any) -> Any:
        where: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "annotation_clip": False}
        return ax.annotate(
            text, (1, place), (0, 0), textcoords="offset points", ha="right", **where, **style
        )

    edge = 0.0
    for heading, words in columns.items():
        if any(words):
            texts = [write(heading, -0.6, va="bottom", fontweight="bold")]
            texts += [
                write(*cell, va="center_baseline") for cell in zip(words, places, strict=True)
            ]
            edge += _GAP + _width(ax, texts)
            for text in texts:
                text.xyann = (edge, 0)
    return edge


def _width(ax: "Axes", texts: Iterable["Text"]) -> float:
    """That of the widest, in points."""
    return float(max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi)
