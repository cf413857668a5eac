"""Tables and curves of power against the size of the sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nestedcohort.errors import NestedCohortError
from nestedcohort.methods.planning.checks import Checks, warn_of_scheme
from nestedcohort.methods.planning.forecast import Forecast
from nestedcohort.methods.planning.schemes import Allocations, Controls, Scheme, Subcohorts
from nestedcohort.report.plots import PlotOptions, add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SIZE = (6.4, 4.4)
_POINTS = 40
_PLATEAU = 0.02  # The loss of power, beside the whole cohort's, at which a plot may end.
_LEAST_SHOWN = 20  # A subcohort, or so many assays, below which a plan means little.


def subcohort_table(scheme: Subcohorts, sizes: Sequence[Any]) -> pd.DataFrame:
    return _table(scheme, "subcohort", sizes, [int(scheme.by_stratum(n).sum()) for n in sizes])


def controls_table(scheme: Controls, sizes: Sequence[Any]) -> pd.DataFrame:
    counts = [scheme.draw(size).sampling.controls for size in sizes]
    table, sets = _table(scheme, "controls", sizes, counts), scheme.in_sets(max(counts))
    errors = np.sqrt([sets.variance(count) for count in counts])
    return table.assign(
        clogit_std_error=errors, clogit_power=list(map(scheme.forecast.power, errors))
    )


def _table(scheme: Scheme, name: str, sizes: Sequence[Any], counts: Sequence[int]) -> pd.DataFrame:
    checks, rows = Checks(scheme), []
    for size, count in zip(sizes, counts, strict=True):
        draw = scheme.draw(size)
        rows.append({name: count} | scheme.precision(draw))
        checks.judge(count, draw, rows[-1]["std_error"])
    checks.warn()
    return pd.DataFrame(rows)


def power_curves(
    forecast: Forecast, strata: str | None, match: str | None, most: float | None
) -> dict[str, pd.DataFrame]:
    """Each design's `size`, `assays` and `power`, up to about the `most` assays.

    By default that is where a subcohort has nearly the whole cohort's power, and at least four
    times the cases.
    """
    subcohorts, controls = Subcohorts(forecast, strata), Controls(forecast, match)
    allocations, members = Allocations(forecast, strata), len(forecast.cohort)
    cases = int(forecast.cohort.case.sum())
    if most is None:
        enough = (1 - _PLATEAU) * forecast.power(forecast.std_error(None))
        most = max(subcohorts.draw(subcohorts.least_size(enough)).chances.sum(), 4 * cases)
    most = min(most, members)
    for scheme in (allocations, controls):
        warn_of_scheme(scheme)

    def spaced(scheme: Scheme, last: float) -> list[int]:
        first = min(max(scheme.sizes[0], _LEAST_SHOWN), members)
        return _spaced(first, max(last, first))

    counts = _spaced(1, controls.sizes[-1])
    weighted = _curve(controls, sorted({*counts, *controls.sizes[:10]}), most)
    sets = controls.in_sets(int(weighted["size"].max()))
    powers = [forecast.power(np.sqrt(sets.variance(size))) for size in weighted["size"]]
    last = members * (most - cases) / max(members - cases, 1)
    return {
        "Best allocation": _curve(allocations, spaced(allocations, most), most),
        "Case-cohort": _curve(subcohorts, spaced(subcohorts, last), most),
        "Controls, weighted": weighted,
        "Controls, clogit": weighted.assign(power=powers),
    }


def _spaced(first: int, last: float) -> list[int]:
    return sorted({round(size) for size in np.geomspace(first, last, _POINTS).tolist()})


def _curve(scheme: Scheme, sizes: Sequence[int], most: float) -> pd.DataFrame:
    """One design's power by size, up to the first size that takes the `most` assays."""
    forecast, rows = scheme.reached, []
    for size in sizes:
        draw = scheme.draw(size)
        rows.append((size, draw.chances.sum(), forecast.power(forecast.std_error(draw))))
        if rows[-1][1] >= most:
            break
    return pd.DataFrame(rows, columns=["size", "assays", "power"])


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
