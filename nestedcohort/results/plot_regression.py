"""Forest plots, and residual plots for proportional hazards."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.analysis.arguments import find_level
from nestedcohort.analysis.hypotheses import Residuals
from nestedcohort.core.arrays import Floats
from nestedcohort.errors import NestedCohortError
from nestedcohort.results.plot_options import COLOURS, PlotOptions, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000


def draw_forest(ratios: pd.DataFrame, name: str, level: float, options: PlotOptions) -> "Axes":
    """Draw a tidy table of ratios on a log axis, with their values written at the right."""
    if ratios.empty:
        raise NestedCohortError("The model has no coefficients to plot. Add a covariate.")
    ax = options.axes((7.2, 1.2 + 0.32 * len(ratios)))
    rows, colour = np.arange(len(ratios)), options.style(0)["color"]
    values = ratios[["estimate", "conf_low", "conf_high"]].to_numpy()
    estimate, low, high = values.clip(1e-6, 1e6).T
    infinite = (ratios["std_error"].notna() & ratios["conf_low"].isna()).to_numpy()
    estimate[infinite] = np.nan
    ax.axvline(1, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
    ax.hlines(rows, low, high, color=colour, linewidth=1.6)
    ax.plot(estimate, rows, "s", color=colour, markersize=5.5)

    ax.set(xscale="log", ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlim(options.xlim)
    plain_log_ticks(ax.xaxis)
    ax.set_yticks(rows, ratios["term"], parse_math=False)
    ax.tick_params(axis="y", length=0)
    for row, numbers in enumerate(values):
        words = (f"{number:#.3g}".rstrip(".") for number in numbers)
        text = "aliased" if np.isnan(numbers[0]) else "{} ({} to {})".format(*words)
        text = "may be infinite" if infinite[row] else text
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center")
    options.label(ax, f"{name} ({100 * level:g}% CI)", "")
    ax.spines["left"].set_visible(False)
    return ax


def _smooth(residuals: Residuals, column: int) -> tuple[Floats, Floats]:
    """A weighted local linear fit."""
    grid = np.linspace(residuals.timing.min(), residuals.timing.max(), 80)
    fitted = []
    for point in grid:
        distance = (residuals.timing - point) / np.ptp(grid)
        root = np.sqrt(residuals.weights) * np.exp(-((distance / 0.3) ** 2))
        terms = np.column_stack([root, root * distance])
        fitted.append(np.linalg.lstsq(terms, root * residuals.values[:, column])[0][0])
    return grid, np.array(fitted)


def draw_residuals(residuals: Residuals, term: str | None, options: PlotOptions) -> "Axes":
    """Draw one coefficient's residuals, or a panel for each."""
    count = len(residuals.names)
    if term is not None or count == 1:
        column = 0 if term is None else find_level(term, residuals.names, "term")
        return _panel(options.axes((6.4, 4.2)), residuals, column, options)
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
        _panel(ax, residuals, column, replace(options, main=None))
    return figure.axes[0]


def _panel(ax: "Axes", residuals: Residuals, column: int, options: PlotOptions) -> "Axes":
    shown = slice(None, None, -(-len(residuals.time) // _MOST_POINTS))
    size = 9 * residuals.weights[shown] / residuals.weights.mean()
    points = residuals.timing[shown], residuals.values[shown, column]
    ax.scatter(*points, size, color="0.45", alpha=0.4, linewidths=0)
    ax.axhline(residuals.coef[column], color="black", linewidth=1, linestyle=(0, (4, 2)))
    ax.plot(*_smooth(residuals, column), color=COLOURS[1], linewidth=2)

    order = np.argsort(residuals.time)
    time, timing = residuals.time[order], residuals.timing[order]
    even = np.interp(np.linspace(timing[0], timing[-1], 11)[1::2], timing, time)
    ticks = np.unique([float(f"{tick:.2g}") for tick in even])
    ticks = ticks[(ticks >= time[0]) & (ticks <= time[-1])]
    ax.set_xticks(np.interp(ticks, time, timing), [digits.number(tick) for tick in ticks])
    ax.set_ylim(options.ylim)
    options.label(ax, "Time", f"β(t) for {residuals.names[column]}")
    return ax
