"""Volcano and QQ plots of many markers, from a table in order of p-value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.report.plots import PlotOptions, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DISCOVERY = 0.05
"""The q-value below which a marker is picked out."""

_NAMED = 5
_LEADING = 0.05  # The least distance between two names, as a share of the axis.


def _heights(table: pd.DataFrame) -> Floats:
    return np.asarray(-np.log10(np.maximum(table["p_value"].to_numpy(), 1e-300)))


def _points(x: Floats, table: pd.DataFrame, options: PlotOptions) -> "Axes":
    ax, y, found = options.axes((6.0, 4.6)), _heights(table), table["q_value"] < DISCOVERY
    ax.scatter(x[~found], y[~found], 9, color="0.55", linewidths=0)
    if found.any():
        colour = options.style(0)["color"]
        ax.scatter(x[found], y[found], 16, color=colour, linewidths=0, label=f"q < {DISCOVERY}")
        ax.legend(loc="best")
    return ax


def draw_volcano(table: pd.DataFrame, name: str, options: PlotOptions) -> "Axes":
    """Draw −log₁₀ p against the ratio, and name the strongest discoveries in the margin."""
    x, y = table["estimate"].to_numpy().clip(1e-6, 1e6), _heights(table)
    ax = _points(x, table, options)
    ax.axvline(1, color="0.55", linewidth=0.9, linestyle=(0, (4, 2)))
    named, top = np.flatnonzero(table["q_value"] < DISCOVERY)[:_NAMED], np.inf
    for j in named:
        # The table starts with the highest point, and each name stays below the one before.
        top = min(y[j], top - _LEADING * y.max())
        line = {"arrowstyle": "-", "color": "0.55", "linewidth": 0.6, "relpos": (0, 0.5)}
        style: dict[str, Any] = {"va": "center", "fontsize": "small", "parse_math": False}
        where = ax.get_yaxis_transform()
        ax.annotate(
            table["marker"].iloc[j],
            (x[j], y[j]),
            (1.02, top),
            textcoords=where,
            arrowprops=line,
            **style,
        )
    ax.set_xscale("log")
    ax.set_xlim(options.xlim)
    plain_log_ticks(ax.xaxis)
    options.label(ax, name, "−log₁₀ p")
    return ax


def draw_quantiles(table: pd.DataFrame, options: PlotOptions) -> "Axes":
    """Draw −log₁₀ p against its median for independent null markers, with a pointwise 95% band."""
    rank = np.arange(1, len(table) + 1)
    low, x, high = (
        -np.log10(special.betaincinv(rank, rank[::-1], level)) for level in (0.975, 0.5, 0.025)
    )
    ax = _points(x, table, options)
    ax.fill_between(x, low, high, color="0.9", linewidth=0, zorder=0)
    ax.plot([0, x[0]], [0, x[0]], color="black", linewidth=0.9, zorder=0.5)
    ax.set_xlim(options.xlim)
    options.label(ax, "Expected −log₁₀ p", "Observed −log₁₀ p")
    return ax
