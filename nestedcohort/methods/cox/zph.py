"""The test of proportional hazards, and the plot of each log hazard ratio over time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Unpack

import numpy as np

from nestedcohort import digits
from nestedcohort.core.cox.hypotheses import TIME_SCALES, scaled_schoenfeld, time_trend
from nestedcohort.core.cox.smoothing import local_coefficients, local_linear_kernel
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, require_choice
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.values import Values
from nestedcohort.methods.cox.fitted import FittedRegression
from nestedcohort.methods.regression.fitted import coefficient_values
from nestedcohort.report.plots import COLOURS, PlotOptions, ResidualOptions
from nestedcohort.study.arguments import find_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_POINTS = 3000
_FEWEST_TICKS = 4
_CHARACTER = 0.034  # The width of one in a tick's label, as a share of the axis.
_POINTS = 41
Smooth = tuple[Floats, list[Intervals]]
"""A grid on the transformed time scale, and each fitted coefficient's estimates along it."""


@dataclass(frozen=True)
class Residuals:
    """Scaled Schoenfeld residuals, (events, p), by `time` and by its transform, `timing`."""

    names: Sequence[str]
    coef: Floats
    time: Floats
    timing: Floats
    values: Floats
    weights: Floats


def _timing(fitted: FittedRegression, transform: str) -> Floats:
    """The event times, on the scale on which a trend is sought."""
    require_choice("transform", transform, TIME_SCALES)
    fit, failures = fitted.fit, fitted.fit.likelihood.failures
    time = failures.sets.time[failures.step]
    if not len(fit.coef) or np.ptp(time) == 0 or (transform == "log" and not time.all()):
        raise NestedCohortError(
            "zph needs a covariate and events at two or more times, none of them 0 if "
            'transform="log". Add a covariate, or choose another transform.'
        )
    return TIME_SCALES[transform](time, fit.follow_up, fit.likelihood.weights)


def _by_coefficient(fitted: FittedRegression, found: tuple[Floats, Floats], level: float) -> Values:
    """Something of each coefficient, from the values and the influence of those that were kept."""
    fit, (values, influence) = fitted.fit, found
    return coefficient_values(
        values, fit.kept, fit.unsettled, fitted.sample.source(influence), level
    )


def trends(fitted: FittedRegression, transform: str, level: float) -> Values:
    """The score for a trend in each log hazard ratio."""
    return _by_coefficient(fitted, time_trend(fitted.fit, _timing(fitted, transform)), level)


def smooth(fitted: FittedRegression, transform: str, level: float) -> tuple[Floats, list[Values]]:
    """A grid of transformed times, and at each the local linear smooth of the scaled residuals."""
    fit, timing = fitted.fit, _timing(fitted, transform)
    grid = np.linspace(timing.min(), timing.max(), _POINTS)
    kernels = (local_linear_kernel(timing, fit.likelihood.events, point) for point in grid)
    return grid, [_by_coefficient(fitted, local_coefficients(fit, own), level) for own in kernels]


def residuals_of(fits: Sequence[FittedRegression], transform: str, coef: Floats) -> Residuals:
    """Those of all the data sets together, with the coefficients in the order of the first's."""
    first, parts = fits[0], []
    names = list(compress(first.keys.names, first.fit.kept))
    for fitted in fits:
        fit, failures = fitted.fit, fitted.fit.likelihood.failures
        event, own = failures.event, list(compress(fitted.keys.names, fit.kept))
        timing = failures.at_event(_timing(fitted, transform), failures.share)[event]
        values = scaled_schoenfeld(fit)[:, list(map(own.index, names))]
        parts.append((fit.follow_up.exit[event], timing, values, fit.likelihood.weights[event]))
    return Residuals(names, coef, *map(np.concatenate, zip(*parts, strict=True)))


def draw_residuals(
    residuals: Residuals, smooth: Smooth, term: str | None, options: PlotOptions
) -> Axes:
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
    ax: Axes, residuals: Residuals, smooth: Smooth, column: int, options: PlotOptions
) -> Axes:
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


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProportionalHazardsTest(Test):
    """Tests of proportional hazards, as the `zph` of a Cox model returns them.

    Each term is tested for a trend in its log hazard ratio over time. The last row, GLOBAL, tests
    all the terms at once, and `statistic`, `df` and `p_value` are those of that row.
    """

    _residuals: Residuals
    _smooth: Callable[[], Smooth]

    @property
    def _overall(self) -> bool:
        return True

    def plot(self, term: str | None = None, **options: Unpack[ResidualOptions]) -> Axes:
        """Draw the scaled Schoenfeld residuals, with a smooth of the log hazard ratio over time.

        The dashed line is the fitted, constant log hazard ratio. The band around the smooth is
        pointwise, at the fit's `level`, and allows for the design. It does not use the bootstrap.

        Parameters
        ----------
        term : str
            The name of one coefficient. By default each coefficient has a panel.
        **options
            Any of the options below. `ax` can be given only for one coefficient.

        Returns
        -------
        matplotlib.axes.Axes
            The plot, or its first panel.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.zph().plot("histolUH").get_ylabel()
        'β(t) for histolUH'
        """
        chosen = PlotOptions.of(options, "residuals")
        return draw_residuals(self._residuals, self._smooth(), term, chosen)
