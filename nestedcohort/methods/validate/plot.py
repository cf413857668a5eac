"""Calibration plots and ROC curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import NestedCohortError
from nestedcohort.report.plots import MARKERS, PlotOptions, add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (5.2, 5.0)


def draw_calibration(
    table: pd.DataFrame, time: float, level: float, options: PlotOptions
) -> "Axes":
    """Draw each group's observed risk, with its interval, against its mean predicted risk."""
    names, lines = _names(list(table["score"].unique()), options), []
    ax = options.axes(_SIZE)
    for number, (_, own) in enumerate(table.groupby("score", sort=False)):
        style, marker = options.style(number), MARKERS[number % len(MARKERS)]
        limits = own["conf_low"], own["conf_high"]
        ax.vlines(own["predicted"], *limits, color=style["color"], linewidth=1, alpha=0.6)
        style["linewidth"] *= 0.7
        lines += ax.plot(own["predicted"], own["observed"], marker=marker, markersize=5, **style)
    top = min(1.01, 1.05 * np.nanmax(table[["predicted", "observed", "conf_high"]].to_numpy()))
    options.label(
        ax, f"Predicted risk by time {digits.number(time)}", f"Observed risk ({100 * level:g}% CI)"
    )
    return _finish(ax, (-0.01 * top, top), lines, names, "topleft", options)


def draw_roc(
    curves: Mapping[str, tuple[Floats, Floats]], aucs: pd.DataFrame, options: PlotOptions
) -> "Axes":
    """Draw each score's sensitivity against 1 − specificity, with the `aucs` in the legend."""
    numbers = aucs[["estimate", "conf_low", "conf_high"]].to_numpy()
    names = [
        "{}: AUC {:.2f} ({:.2f} to {:.2f})".format(name, *own)
        for name, own in zip(_names(list(curves), options), numbers, strict=True)
    ]
    ax, lines = options.axes(_SIZE), []
    for number, curve in enumerate(curves.values()):
        lines += ax.plot(*curve, **options.style(number))
    options.label(ax, "1 − specificity", "Sensitivity")
    return _finish(ax, (-0.01, 1.01), lines, names, "bottomright", options)


def _names(scores: list[str], options: PlotOptions) -> list[str]:
    if options.legend_text is None:
        return [options.wording.name(score) for score in scores]
    if len(given := np.atleast_1d(options.legend_text)) != len(scores):
        raise NestedCohortError(f"legend_text needs a label for each of the scores: {scores}.")
    return [str(text) for text in given]


def _finish(
    ax: "Axes",
    limits: tuple[float, float],
    lines: list[Any],
    names: Sequence[str],
    corner: str,
    options: PlotOptions,
) -> "Axes":
    """Add the diagonal of a square plot, and the legend, by default in a `corner`."""
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.9, zorder=0)
    ax.set(xlim=options.xlim or limits, ylim=options.ylim or limits, box_aspect=1)
    if options.legend_pos is not False:
        place = corner if options.legend_pos is None else options.legend_pos
        add_legend(ax, lines, names, "", replace(options, legend_pos=place))
    return ax
