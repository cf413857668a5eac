"""Step curves with bands, points with bars, censoring marks and a table of numbers at risk."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.errors import NestedCohortError
from nestedcohort.methods.curves.series import GroupCurve
from nestedcohort.report.plots import (
    FUNCTIONS,
    MARKERS,
    PlotOptions,
    add_legend,
    legend_is_wide,
    plain_log_ticks,
)
from nestedcohort.study.arguments import as_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_MARKS = 500
_BARS_APART, _BARS_WIDTH = 0.02, 0.2  # Of neighbours, and of all at most, as shares of the axis.
_ROW = 13  # The height of a row of the at-risk table, in points.


def draw_curves(
    series: Sequence[GroupCurve],
    bands: Sequence[Intervals],
    measure: str,
    title: str,
    options: PlotOptions,
    bars_at: float | None,
) -> "Axes":
    """Draw curves whose `measure` is survival or risk, with any confidence bars at one time."""
    series, title = _labelled(series, title, options)
    names, ax = _names(series, options), _axes(series, options)
    transform = transformation(measure, options.fun)[1]
    start = min(_start(one) for one in series)
    end = max(one.end for one in series)

    lines, bars = [], []
    for number, (one, band) in enumerate(zip(series, bands, strict=True)):
        style = options.style(number)
        time = np.concatenate([[start], one.time[1:], [one.end]])
        estimate, low, high = (
            transform(np.append(values, values[-1]))
            for values in (band.estimate, band.conf_low, band.conf_high)
        )
        lines += ax.step(time, estimate, where="post", label=names[number], **style)
        colour = style["color"]
        if len(series) == 1 if options.conf_int is None else options.conf_int:
            ax.fill_between(time, low, high, step="post", color=colour, alpha=0.16, linewidth=0)
        elif bars_at is not None and options.conf_int is None:
            step = step_at(one.time, np.array([bars_at]))[0]
            bars.append((colour, estimate[step], low[step], high[step]))
        if options.mark_time:
            marks = _censoring_times(one)
            ax.plot(marks, estimate[step_at(one.time, marks)], "|", color=colour, markersize=6)
    if bars and bars_at is not None:
        _draw_bars(ax, bars, bars_at, start, end)
    return _finish(ax, series, lines, names, measure, title, options)


def _draw_bars(
    ax: "Axes",
    bars: Sequence[tuple[Any, float, float, float]],
    time: float,
    start: float,
    end: float,
) -> None:
    """Mark each colour's curve at a time, and draw a bar through the mark.

    Bars that would overlap step aside, and a line joins each to its mark.
    """
    limits = np.sort([bar[2:] for bar in bars])
    lanes = _lanes(limits, 0.02 * np.ptp(ax.get_ylim()))
    apart = min(_BARS_APART, _BARS_WIDTH / max(lanes.max(), 1))
    # Within follow-up they step to the right and the left in turn.
    steps = np.where(lanes % 2, lanes + 1, -lanes) / 2 if after(end, time) else lanes
    cap = 5 * apart / _BARS_APART
    for (colour, estimate, low, high), step in zip(bars, steps, strict=True):
        place = time + step * apart * (end - start)
        ax.plot([place, place], [low, high], "_-", color=colour, linewidth=1.1, markersize=cap)
        ax.plot([time, place], [estimate, estimate], color=colour, linewidth=1.1)
        ax.plot(time, estimate, "o", color=colour, markersize=4, zorder=3)


def _lanes(limits: Floats, gap: float) -> Ints:
    """From the lowest up, put each interval in the first lane where it has a `gap` below."""
    lanes, tops = np.zeros(len(limits), dtype=int), np.full(len(limits), -np.inf)
    for bar in np.argsort(limits[:, 0]):
        lanes[bar] = np.argmax(tops < limits[bar, 0] - gap)
        tops[lanes[bar]] = limits[bar, 1]
    return lanes


def draw_points(
    series: Sequence[GroupCurve],
    bands: Sequence[Intervals],
    measure: str,
    title: str,
    options: PlotOptions,
) -> "Axes":
    """Draw estimates that exist only at the times that the series share, with confidence bars."""
    if options.mark_time:
        raise NestedCohortError(
            "mark_time needs a curve, and this plot has only points. To show how follow-up thins "
            "out, use at_risk=True."
        )
    series, title = _labelled(series, title, options)
    names, ax = _names(series, options), _axes(series, options)
    transform = transformation(measure, options.fun)[1]
    times = series[0].own_times
    ticks, span = np.union1d(times, [0]), times[-1] or 1
    gap = np.diff(ticks).min(initial=span)
    # Side by side, so that overlapping bars can be told apart.
    apart = min(0.018 * span, 0.6 * gap / len(series)) * (times > 0)

    lines = []
    for number, band in enumerate(bands):
        style = options.style(number)
        place = times + (number - (len(series) - 1) / 2) * apart
        estimate, low, high = (
            transform(values[1:]) for values in (band.estimate, band.conf_low, band.conf_high)
        )
        marker, colour = MARKERS[number % len(MARKERS)], style["color"]
        lines += ax.plot(place, estimate, marker, color=colour, label=names[number], zorder=3)
        if options.conf_int is None or options.conf_int:
            if options.lty is None:
                style["linestyle"] = "-"
            ax.plot([place, place], [low, high], marker="_", solid_capstyle="butt", **style)

    if options.fun != "cloglog":
        ax.set_xlim(right=1.04 * span + len(series) * apart[-1] / 2)
        if gap >= 0.07 * span:
            ax.set_xticks(ticks, [digits.number(tick, 4) for tick in ticks])
    return _finish(ax, series, lines, names, measure, title, options)


def _labelled(
    series: Sequence[GroupCurve], title: str, options: PlotOptions
) -> tuple[Sequence[GroupCurve], str]:
    """With the study's labels, unless those would give two groups one name."""
    texts = {one.group: options.wording.group(title, one.group) for one in series}
    if len(set(texts.values())) == len(texts):
        series = [replace(one, group=texts[one.group]) for one in series]
    return series, options.wording.name(title)


def _names(series: Sequence[GroupCurve], options: PlotOptions) -> list[str]:
    several_causes = len(_groups(series)) < len(series)
    names = [one.name if several_causes else one.group for one in series]
    if options.legend_text is not None:
        given = [str(text) for text in np.atleast_1d(options.legend_text)]
        if len(given) not in (len(names), len(names) - names.count("Crude")):
            raise NestedCohortError(f"legend_text needs a label for each of the curves: {names}.")
        names[: len(given)] = given
    return names


def _groups(series: Sequence[GroupCurve]) -> dict[str, GroupCurve]:
    return {one.group: one for one in series}


def tabled(options: PlotOptions) -> bool:
    return options.at_risk is not False and options.at_risk is not None


def _axes(series: Sequence[GroupCurve], options: PlotOptions) -> "Axes":
    table = tabled(options) * (len(_groups(series)) + 1.5) * _ROW / 72
    return curve_axes(len(series), options, table)


def curve_axes(entries: int, options: PlotOptions, below: float = 0) -> "Axes":
    """Axes with room for a legend of so many entries, and for some inches `below`."""
    return options.axes((6.4 + 1.4 * legend_is_wide(entries, options), 4.4 + below))


def _finish(
    ax: "Axes",
    series: Sequence[GroupCurve],
    lines: list[Any],
    names: Sequence[str],
    measure: str,
    title: str,
    options: PlotOptions,
) -> "Axes":
    """Add the limits, the labels, the legend and any table of numbers at risk."""
    _limit(ax, options, min(_start(one) for one in series), measure)
    options.label(ax, "Time", transformation(measure, options.fun)[0])
    if options.legend_pos is not False and (len(series) > 1 or options.legend_text is not None):
        add_legend(ax, lines, names, title if options.legend_text is None else "", options)
    if tabled(options):
        groups = _groups(series)
        labels = names if len(groups) == len(series) else list(groups)
        _at_risk_table(ax, dict(zip(labels, groups.values(), strict=True)), options.at_risk)
    return ax


def _start(series: GroupCurve) -> float:
    entry = series.follow_up.entry
    return 0.0 if entry is None else float(entry.min(initial=series.end))


def transformation(measure: str, fun: Any) -> tuple[str, Callable[[Floats], Floats]]:
    """The axis label, and the function of the estimates to draw."""
    if callable(fun):
        return "", fun
    if measure == "risk" and fun in ("pct", "log"):
        percent = fun == "pct"
        return (
            "Cumulative incidence" + " (%)" * percent,
            lambda risk: risk * (100 if percent else 1),
        )
    label, function = FUNCTIONS[fun or ("surv" if measure == "survival" else "event")]

    def transform(values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            drawn = function(values if measure == "survival" else 1 - values)
        return np.where(np.isfinite(drawn), drawn, np.nan)

    return label, transform


def _censoring_times(series: GroupCurve) -> Floats:
    """The censoring times, thinned where they would print on top of each other."""
    times = series.follow_up.exit[series.follow_up.status == 0]
    _, first = np.unique((times * _MOST_MARKS / (series.end or 1)).round(), return_index=True)
    return np.asarray(times[first])


def _limit(ax: "Axes", options: PlotOptions, start: float, measure: str) -> None:
    if options.fun == "cloglog":
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    else:
        ax.set_xlim(left=start)
    ax.set_xlim(*(options.xlim or (options.xmin, options.xmax)))
    limit_height(ax, options, measure)


def limit_height(ax: "Axes", options: PlotOptions, measure: str) -> None:
    fun = options.fun or ("surv" if measure == "survival" else "event")
    if fun == "log":
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    if fun in ("surv", "event", "cumhaz", "pct"):
        ax.set_ylim(bottom=0)
    if fun == "surv":
        ax.set_ylim(top=1 + 0.02 * (1 - (options.ymin or 0)))
    ax.set_ylim(*(options.ylim or (options.ymin, options.ymax)))


def _at_risk_table(ax: "Axes", groups: dict[str, GroupCurve], times: Any) -> None:
    left, right = ax.get_xlim()
    times = np.asarray(ax.get_xticks()) if times is True else as_times(times, "at_risk")
    times = times[(times >= left) & (times <= right)]
    if not len(times):
        raise NestedCohortError(f"at_risk has no time within the axis, {left:g} to {right:g}.")
    ax.set_xticks(times)

    def write(text: str, x: float, row: int, shift: float = 0, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -44 - _ROW * row),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            va="top",
            fontsize="small",
            annotation_clip=False,
            parse_math=False,
            **style,
        )

    write("Number at risk (weighted)", left, 0, -14, fontweight="bold")
    counts = {name: [f"{n:,.0f}" for n in one.at_risk(times)] for name, one in groups.items()}
    widest = max(len(count) for own in counts.values() for count in own)
    for row, (name, own) in enumerate(counts.items(), start=1):
        write(name, left, row, -10 - 3 * widest, ha="right")
        for time, count in zip(times, own, strict=True):
            write(count, time, row, ha="center")
