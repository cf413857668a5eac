"""Power against the number of assays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nestedcohort.errors import NestedCohortError
from nestedcohort.results.plots.options import PlotOptions
from nestedcohort.results.plots.steps import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (6.4, 4.4)


def draw_power(
    curves: Mapping[str, pd.DataFrame], whole: float, ylab: str, options: PlotOptions
) -> "Axes":
    """Draw each design's curve below the `whole` cohort's power. Dots mark numbers of controls."""
    from matplotlib.ticker import PercentFormatter

    names = [*curves, "Whole cohort"]
    if options.legend_text is not None:
        if len(given := np.atleast_1d(options.legend_text)) != len(names):
            raise NestedCohortError(f"legend_text needs a label for each of the lines: {names}.")
        names = [str(text) for text in given]
    ax, lines = options.axes(_SIZE), []
    for number, (name, curve) in enumerate(curves.items()):
        marker = "o" if name.startswith("Controls") else ""
        style = options.style(number)
        lines += ax.plot(curve["assays"], curve["power"], marker=marker, markersize=4, **style)
    lines.append(ax.axhline(whole, color="0.7", linewidth=0.9, zorder=0))
    end = max(curve["assays"].max() for name, curve in curves.items() if "Controls" not in name)
    ax.set(xlim=options.xlim or (0, end), ylim=options.ylim or (0, 1.02))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", color="0.93")
    ax.set_axisbelow(True)
    options.label(ax, "Assays", ylab)
    if options.legend_pos is not False:
        corner = "bottomright" if whole > 0.5 else "topright"
        place = corner if options.legend_pos is None else options.legend_pos
        add_legend(ax, lines, names, "", replace(options, legend_pos=place))
    return ax
