"""Risk at one time against a continuous marker, over a histogram of the weighted marker."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.errors import NestedCohortError
from nestedcohort.methods.curves.plot import curve_axes, limit_height, tabled, transformation
from nestedcohort.methods.stdsurv.exposure import Marker
from nestedcohort.report.plots import PlotOptions, add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 30
_STRIP = 0.15  # The height of the histogram's strip, as a share of the plot's.


def draw_marker(
    marker: Marker, estimates: Intervals, measure: str, by_time: str, options: PlotOptions
) -> "Axes":
    """Draw `estimates` of survival or risk at the marker's values, by default as risk."""
    if options.mark_time or tabled(options):
        raise NestedCohortError(
            f"mark_time and at_risk need an axis of time, and this plot's is {marker.name}. "
            'Use plot("time").'
        )
    if options.fun is None and measure == "survival":
        options = replace(options, fun="event")
    label, transform = transformation(measure, options.fun)
    own = list(dict.fromkeys(marker.line))
    names = (
        [options.wording.group(marker.others, line) for line in own]
        if options.legend_text is None
        else list(map(str, np.atleast_1d(options.legend_text)))
    )
    if len(names) != len(own):
        raise NestedCohortError(f"legend_text needs a label for each of the {len(own)} lines.")
    ax = curve_axes(len(own), options)

    drawn: list[Any] = []
    for number, line in enumerate(own):
        rows = np.flatnonzero(np.array(marker.line) == line)
        rows = rows[np.argsort(marker.at[rows])]
        style, band = options.style(number), estimates.take(rows)
        drawn += ax.plot(marker.at[rows], transform(band.estimate), label=names[number], **style)
        if options.conf_int is None or options.conf_int:
            limits = transform(band.conf_low), transform(band.conf_high)
            ax.fill_between(marker.at[rows], *limits, color=style["color"], alpha=0.16, linewidth=0)

    ax.set_xlim(marker.at.min(), marker.at.max())
    ax.set_xlim(*(options.xlim or (options.xmin, options.xmax)))
    limit_height(ax, options, measure)
    histogram = _histogram(ax, marker)
    variable, others = options.wording.name(marker.name), options.wording.name(marker.others)
    options.label(ax, variable, label and f"{label} {by_time}")
    if options.legend_pos is not False:
        entries = [(line, name) for line, name in zip(drawn, names, strict=True) if name]
        entries.append((histogram, f"Weighted distribution of {variable}"))
        handles, labels = zip(*entries, strict=True)
        add_legend(ax, handles, labels, others * (options.legend_text is None), options)
    return ax


def _histogram(ax: "Axes", marker: Marker) -> Any:
    """Lower the marker's axis, and stand the histogram on it, clear of the scale of risk."""
    from matplotlib.patches import StepPatch

    low, high = sorted(ax.get_xlim())
    edges = _edges(marker.observed, low, high)
    heights = np.histogram(marker.observed, edges, weights=marker.weights)[0]
    tops = _STRIP * (0.85 * heights / (heights.max() or 1) - 1)
    ax.spines["bottom"].set_position(("axes", -_STRIP))
    style: dict[str, Any] = {"color": "0.75", "linewidth": 0, "clip_on": False, "baseline": -_STRIP}
    bars = StepPatch(tops, edges.clip(low, high), transform=ax.get_xaxis_transform(), **style)
    return ax.add_artist(bars)


def _edges(values: Floats, low: float, high: float) -> Floats:
    """Bins that each hold equally many of the values that a rounded marker can take."""
    width, distinct = (high - low) / _BINS, np.unique(values[~np.isnan(values)])
    unit = np.diff(distinct).min(initial=np.inf)
    if not width / 20 < unit < np.inf:
        return np.linspace(low, high, _BINS + 1)
    width, origin = unit * np.ceil(width / unit), distinct[0] - unit / 2
    first, last = np.floor((low - origin) / width), np.ceil((high - origin) / width)
    return np.asarray(origin + width * np.arange(first, last + 1))
