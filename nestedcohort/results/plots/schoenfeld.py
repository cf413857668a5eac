"""Residual plots for proportional hazards."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nestedcohort import digits
from nestedcohort.analysis.arguments import find_level
from nestedcohort.analysis.hypotheses import Residuals
from nestedcohort.analysis.regression.residuals import Smooth
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError
from nestedcohort.results.plots.options import COLOURS, PlotOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000
_FEWEST_TICKS = 4
_CHARACTER = 0.034  # The width of one in a tick's label, as a share of the axis.


def draw_residuals(
    residuals: Residuals, smooth: Smooth, term: str | None, options: PlotOptions
) -> "Axes":
    """Draw one coefficient's residuals, or a panel for each."""
    count = len(residuals.names)
    if term is not None or count == 1:
        column = 0 if term is None else find_level(term, residuals.names, "term")
        return _panel(options.axes((6.4, 4.2)), residuals, smooth, column, options)
    if options.ax is not None:
        raise NestedCohortError(f"One ax holds one coefficient. Name one of {residuals.names}.")
    import matplotlib.pyplot as plt

    across = min(count, 2 if count == 4 else 3)
    down = -(-count // across)
    figure = plt.figure(figsize=(3.6 * across, 2.9 * down), layout="constrained")
    if options.main:
        figure.suptitle(options.main, parse_math=False)
    for column in range(count):
        ax = figure.add_subplot(down, across, column + 1)
        _panel(ax, residuals, smooth, column, replace(options, main=None))
    return figure.axes[0]


def _panel(
    ax: "Axes", residuals: Residuals, smooth: Smooth, column: int, options: PlotOptions
) -> "Axes":
    shown = slice(None, None, -(-len(residuals.time) // _MOST_POINTS))
    size = 9 * residuals.weights[shown] / residuals.weights.mean()
    points = residuals.timing[shown], residuals.values[shown, column]
    ax.scatter(*points, size, color="0.45", alpha=0.4, linewidths=0)
    ax.axhline(residuals.coef[column], color="black", linewidth=1, linestyle=(0, (4, 2)))
    grid, band = smooth[0], smooth[1][column]
    ax.fill_between(grid, band.conf_low, band.conf_high, color=COLOURS[1], alpha=0.22, linewidth=0)
    ax.plot(grid, band.estimate, color=COLOURS[1], linewidth=2)

    order = np.argsort(residuals.time)
    time, timing = residuals.time[order], residuals.timing[order]
    if not np.allclose(time, timing):
        ticks = _round_times(time, (timing - timing[0]) / np.ptp(timing))
        ax.set_xticks(np.interp(ticks, time, timing), [digits.number(tick) for tick in ticks])
    ax.set_ylim(options.ylim)
    options.label(ax, "Time", f"β(t) for {residuals.names[column]}")
    return ax


def _round_times(time: Floats, place: Floats) -> list[float]:
    """The roundest times whose labels stay apart, where each `time` has a `place` from 0 to 1."""
    ticks: dict[float, tuple[float, float]] = {}

    def add(candidates: Floats) -> None:
        for tick in candidates[(candidates >= time[0]) & (candidates <= time[-1])]:
            at = float(np.interp(tick, time, place))
            room = _CHARACTER * (max(len(digits.number(tick)), 2) + 1) / 2
            if all(abs(at - other) > room + theirs for other, theirs in ticks.values()):
                ticks[float(tick)] = at, room

    powers = 10.0 ** (np.floor(np.log10(time[-1] - time[0])) - np.arange(-1, 8))
    for step in np.outer(powers[:4], [1, 0.5]).ravel():
        if len(ticks) < _FEWEST_TICKS:
            add(step * np.arange(np.ceil(time[0] / step), time[-1] // step + 1))
    # A transform may stretch the earliest times over much of the axis.
    add(np.outer([1, 5, 2], powers).ravel())
    return sorted(ticks)
