"""Dose and response: a spline with its band, the groups' points, and the distribution below."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.methods.regression.dose.table import DoseRows
from nestedcohort.methods.regression.dose.term import Distribution
from nestedcohort.report.plots import PlotOptions, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 40
_STRIP = 0.14  # The height of the histogram, as a share of the plot's.
_HEADROOM = 0.16  # The share that is left for the legend.
_WIDE, _TALL = 70, 44  # The most characters on a line of each axis's label.
_FAR = 14  # A log ratio beyond which nothing is drawn.


@dataclass(frozen=True)
class Spline:
    """Its `effects` against the `median`, that `at_first` group, and the `p` of nonlinearity."""

    effects: pd.DataFrame
    median: float
    at_first: float
    p: float


def draw_dose(
    rows: DoseRows,
    grid: Floats,
    spline: Spline | None,
    distribution: Distribution,
    options: PlotOptions,
) -> "Axes":
    """Draw the spline over a `grid`. Without one, the groups have the left axis."""
    ax, wording, first = options.axes((6.6, 4.6)), options.wording, rows.ratios[0]
    colour, additive = options.style(0)["color"], first.additive
    shift, heading = 0.0 if spline is None else spline.at_first, wording.heading(rows.heading)

    def shown(effect: Any) -> Any:
        return effect if additive else np.exp(np.clip(effect, -_FAR, _FAR))

    def moved(value: Any, by: float = shift) -> Any:
        return value + by if additive else value * shown(by)

    ax.set_yscale("linear" if additive else "log")
    null: dict[str, Any] = {"linewidth": 0.9, "linestyle": (0, (4, 2))}
    ax.axhline(first.null, color="0.55" if spline is None else colour, **null)
    ylab = of_groups = _axis_label(heading, wording.level(first.level))
    if spline is not None:
        estimate, low, high = shown(spline.effects[["estimate", "conf_low", "conf_high"]].values).T
        p = "p < 0.001" if spline.p < 0.001 else f"p = {spline.p:.3f}"
        ax.fill_between(grid, low, high, color=colour, alpha=0.18, linewidth=0)
        name = "Spline, left axis" + f" (nonlinearity {p})" * (not np.isnan(spline.p))
        ax.plot(grid, estimate, color=colour, linewidth=1.8, label=name)
        ylab = _axis_label(heading, f"the median, {rows.written(spline.median)}")
        right = ax.secondary_yaxis("right", functions=(lambda y: moved(y, -shift), moved))
        right.set_ylabel(of_groups, parse_math=False)

    at = rows.groups["median"].to_numpy()
    ratio, low, high = moved(np.array([(row.ratio, row.low, row.high) for row in rows.ratios])).T
    square: dict[str, Any] = {"color": "0.1", "markersize": 5.5, "zorder": 3}
    ax.vlines(at, low, high, color="0.1", linewidth=1.2, zorder=3)
    ax.plot(at, ratio, "s", label="Groups" if spline is None else "Groups, right axis", **square)
    ax.plot(at[:1], [moved(first.null)], "s", markerfacecolor="white", **square)

    bottom, top = ax.get_ylim() if additive else np.log(ax.get_ylim())
    span = (top - bottom) / (1 - _STRIP - _HEADROOM)
    limits = np.array([bottom - _STRIP * span, top + _HEADROOM * span])
    _draw_histogram(ax, distribution, grid[0], grid[-1])
    ax.set_ylim(options.ylim or tuple(limits if additive else np.exp(limits)))
    ax.set_xlim(options.xlim or ax.get_xlim())
    if spline is not None:
        # Each axis has its own line of no effect, in the colour of what is read against it.
        ax.hlines(moved(first.null), at[0], ax.get_xlim()[1], "0.1", "dotted", linewidth=0.9)
        ax.tick_params(axis="y", which="both", labelcolor=colour)
        ax.yaxis.label.set_color(colour)
    if not additive:
        for each in [ax] if spline is None else [ax, right]:
            each.get_tightbbox()  # A secondary axis learns its limits only when it is laid out.
            plain_log_ticks(each.yaxis)
    xlab = textwrap.fill(wording.term(first.level), _WIDE)
    options.label(ax, xlab, ylab)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _axis_label(heading: str, reference: str) -> str:
    return f"{textwrap.fill(heading, _TALL)}\nagainst {reference}"


def _draw_histogram(ax: "Axes", distribution: Distribution, low: float, high: float) -> None:
    """Whole numbers get bins that each hold as many of them."""
    edges = np.linspace(low, high, _BINS + 1)
    if not (distribution.values % 1).any():
        width = np.ceil((high - low) / _BINS)
        edges = np.arange(np.floor(low) - 0.5, high + width, width)
    shares = np.histogram(distribution.values, edges, weights=distribution.weights)[0]
    heights = 0.9 * _STRIP * shares / (shares.max() or 1)
    style: dict[str, Any] = {"color": "0.8", "edgecolor": "white", "linewidth": 0.4, "zorder": 0}
    where = ax.get_xaxis_transform()
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", transform=where, **style)
