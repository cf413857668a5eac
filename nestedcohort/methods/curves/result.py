"""Curves of survival or of risk, by group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, ratio
from nestedcohort.core.numerics.risksets import after, step_at
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.core.variance.inference import Estimates, Quantity, Scale, infer, infer_curve
from nestedcohort.core.variance.influence import variances
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, SmallSampleWarning, issue, require_choice, warn
from nestedcohort.formula import Cause
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.methods.curves.plot import draw_curves
from nestedcohort.methods.curves.series import CurveSet, GroupCurve
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.plots import CurveOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report, r_table
from nestedcohort.study.arguments import as_times, find_level
from nestedcohort.study.checks.span import warn_beyond

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_FEW_VALUES = 24
_NOTED_TIMES = 20  # The printed times that are enough to tell whether the sample is small.


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curves(SampleResult):
    """Curves of survival or of risk over time, one for each group.

    The `predict` of a regression returns these, with a group for each row of its `newdata`.
    ``curves[label]`` picks out one group. Before the first event, survival is 1, with a standard
    error of 0.
    """

    # The bootstrap's draws hold the estimates of all the series, one after another. A selection of
    # series keeps them all, and `_shown` says which are its own.
    _curves: CurveSet
    _shown: tuple[int, ...] | None = None
    _times: Floats | None = None

    def _replicate(self) -> Replicate:
        self._sample.limits.require("bootstrap()", "resampling")
        return self._curves.replicate

    @property
    def _all(self) -> tuple[GroupCurve, ...]:
        return self._curves.series

    @property
    def _indices(self) -> Sequence[int]:
        return range(len(self._all)) if self._shown is None else self._shown

    @property
    def _series(self) -> list[GroupCurve]:
        return [self._all[i] for i in self._indices]

    @property
    def _measure(self) -> str:
        return "survival" if self._curves.scale == "survival" else "risk"

    @property
    def _conditional(self) -> str | None:
        """With delayed entry, the time on whose survival the curves are conditional."""
        first, last = (digits.number(pick(s.start for s in self._series)) for pick in (min, max))
        if last == "0":
            return None
        when = f"time {first}" if first == last else f"their first entry, at {first} to {last}"
        return f"Conditional on being free of the event at {when}."

    @property
    def _note(self) -> str | None:
        return "\n".join(filter(None, [self._conditional, super()._note])) or None

    @property
    def groups(self) -> tuple[str, ...]:
        """A tuple of the groups' labels, in order."""
        return tuple(dict.fromkeys(series.group for series in self._series))

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __getitem__(self, group: object) -> Curves:
        """One group's curves."""
        return self._only(self._find(group, "group"))

    def _only(self, shown: tuple[int, ...]) -> Curves:
        return replace(self, _shown=shown)

    def _as_curves(self) -> Curves:
        """Just the curves, without a subclass's tables."""
        return Curves(**{field.name: getattr(self, field.name) for field in fields(Curves)})

    def _find(self, group: object, argument: str) -> tuple[int, ...]:
        headings = {series.heading: series.group for series in self._series}
        label = headings.get(group, group) if isinstance(group, str) else group
        label = self.groups[find_level(label, self.groups, argument)]
        return tuple(i for i in self._indices if self._all[i].group == label)

    @cached_property
    def _draws(self) -> list[Floats]:
        """Each series' bootstrap draws, if there are any."""
        bounds = np.cumsum([len(series.time) for series in self._all[:-1]], dtype=int)
        parts = np.hsplit(self._resampling.draws, bounds) if self._resampling else []
        return [
            part * np.nan if s.boundless else part
            for part, s in zip(parts, self._all, strict=False)
        ]

    def _variances(self, covariance: Covariance) -> list[Floats]:
        influences = [s.influence for s in self._series if s.influence is not None]
        if not influences:
            raise NestedCohortError(
                "These standard errors come from the bootstrap alone, which has no phases to split "
                "them between. For variance_by_phase(), use km, cuminc or stdsurv."
            )
        return list(variances(influences, covariance))

    @cached_property
    def _bands(self) -> list[Estimates]:
        """Each series with its standard errors, at every step."""
        if self._draws:
            return [
                Estimates.percentile(self._all[i].estimate, self._draws[i], self.level)
                for i in self._indices
            ]
        covariance, scale = self._sample.covariance, self._curves.scale
        return [
            self._shown_limits(
                infer_curve(
                    series.estimate, variance, series.influence, covariance, scale, self.level
                )
            )
            for series, variance in zip(self._series, self._variances(covariance), strict=True)
            if series.influence is not None
        ]

    def _shown_limits(self, estimates: Estimates) -> Estimates:
        """Analytic estimates, without any limits that mean nothing for this kind of curve."""
        return estimates

    def _quantity(self, index: int, time: float) -> Quantity:
        series, unused = self._all[index], np.empty(0)
        step = int(step_at(series.time, np.array([time]))[0])
        if self._draws:
            return Quantity(series.estimate[step], unused, self._draws[index][:, step])
        assert series.influence is not None
        return Quantity(series.estimate[step], series.influence.at(step), unused)

    def _values_at(self, time: float) -> Estimates:
        """Each series at one time."""
        values = [self._quantity(i, time) for i in self._indices]
        return infer(values, self._sample.covariance, self._curves.scale, self.level)

    def _printed_intervals(self) -> Estimates | None:
        if self._times is None:
            return self._values_at(min(series.end for series in self._series))
        return Estimates.joined([self._values_at(time) for time in self._times[:_NOTED_TIMES]])

    def _area(self, index: int, time: float) -> Quantity:
        return area(self._all[index], self._draws[index] if self._draws else None, time)

    def _resolve(self, times: ArrayLike, series: Sequence[GroupCurve]) -> Floats:
        """Check the user's times. Infinity stands for the end of follow-up."""
        values = as_times(times)
        warn_beyond(values[np.isfinite(values)].max(initial=0), {s.group: s.end for s in series})
        for time, doubt in self._curves.doubts:
            if not after(time, values.max(initial=0)):
                issue(doubt)
        return np.where(np.isfinite(values), values, max(s.end for s in self._all))

    def _wanted(self, times: ArrayLike | None) -> list[Floats]:
        """The times to show for each series."""
        if times is None and self._times is None:
            return [series.own_times for series in self._series]
        shared = self._times if times is None else self._resolve(times, self._series)
        return [np.asarray(shared)] * len(self._series)

    def _at(self, wanted: Sequence[Floats]) -> list[Estimates]:
        if not self._draws and sum(map(len, wanted)) <= _FEW_VALUES:
            # A few values are quicker from their own influence than from whole curves.
            pairs = zip(self._indices, wanted, strict=True)
            values = [self._quantity(i, time) for i, times in pairs for time in times]
            found = infer(values, self._sample.covariance, self._curves.scale, self.level)
            bounds = np.cumsum([len(times) for times in wanted])[:-1]
            return [
                self._shown_limits(found.take(rows))
                for rows in np.split(np.arange(len(values)), bounds)
            ]
        steps = (step_at(s.time, times) for s, times in zip(self._series, wanted, strict=True))
        return [band.take(step) for band, step in zip(self._bands, steps, strict=True)]

    def _keys(self, wanted: Sequence[Floats]) -> dict[str, Any]:
        which = np.repeat(np.arange(len(wanted)), [len(times) for times in wanted])
        keys = {
            "group": pd.Index([series.group for series in self._series]).take(which),
            "time": np.concatenate(wanted),
        }
        if self._series[0].cause is not None:
            keys["cause"] = pd.Index([series.cause for series in self._series]).take(which)
        return keys

    def tidy(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Give the curves as a table, with a row for each group and time.

        The estimate is survival from `km`, from `stdsurv` without `cause`, and from the `predict`
        of a Cox model. Otherwise it is risk.

        Parameters
        ----------
        times : float or sequence of float
            The times at which to read the curves. By default they are each group's event times, or
            the times that `predict` was given. After a group's follow-up ends, its last value is
            carried forward, with a warning.

        Returns
        -------
        DataFrame
            With the columns ``group``, ``time``, ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``. It also has ``cause`` under competing risks, and ``df`` with
            ``small_sample``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.tidy(times=[1826]).round(3)
          group    time  estimate  std_error  conf_low  conf_high
        0    FH  1826.0     0.890      0.006     0.878       0.90
        1    UH  1826.0     0.588      0.033     0.520       0.65
        """
        wanted = self._wanted(times)
        columns = self._keys(wanted) | Estimates.joined(self._at(wanted)).columns()
        return pd.DataFrame(columns, copy=False)

    def variance_by_phase(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Split the variance of each curve between the cohort and the sampling.

        The variance is that of the formulas, even after `bootstrap`. Measuring more specimens pays
        where `phase_two_share` is large.

        Parameters
        ----------
        times : float or sequence of float
            The times at which to read the curves. By default they are each group's event times.

        Returns
        -------
        DataFrame
            For each ``group`` and ``time``: the ``variance``; ``phase_one``, which would remain if
            the whole cohort were measured; ``phase_two``, which the sampling adds; and its share,
            ``phase_two_share``. Under `FailedAssays`, ``phase_three`` and ``phase_three_share`` are
            what the failures add.
        """
        wanted = self._wanted(times)
        steps = [step_at(s.time, times) for s, times in zip(self._series, wanted, strict=True)]

        def variance(covariance: Covariance) -> Floats:
            pairs = zip(self._variances(covariance), steps, strict=True)
            return np.concatenate([values[step] for values, step in pairs])

        return pd.DataFrame(self._keys(wanted) | self._phases(variance))

    def rmst(self, time: ArrayLike) -> pd.DataFrame:
        """Estimate the area under each curve up to a time.

        Under a survival curve this is the restricted mean survival time. Under a curve of risk it
        is the mean time lost to the event.

        Parameters
        ----------
        time : float or sequence of float
            Where the area ends. It starts at 0, as in R, even if the first member enters later.

        Returns
        -------
        DataFrame
            A row for each ``group`` and ``time``, with the area's ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``, in the units of time.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.rmst(1826).estimate.round().tolist()
        [1671.0, 1203.0]
        """
        times, count = self._resolve(time, self._series), len(self._series)
        areas = [self._area(i, t) for i in self._indices for t in times]
        estimates = infer_areas(
            areas, np.tile(times, count), self._sample.covariance, self._curves.scale, self.level
        )
        return pd.DataFrame(self._keys([times] * count) | estimates.columns())

    def contrast(
        self,
        a: object,
        b: object,
        time: ArrayLike,
        scale: str = "difference",
        *,
        of: str | None = None,
        cause: Cause | None = None,
    ) -> pd.DataFrame:
        """Compare two groups by a difference or a ratio.

        The standard error allows for the covariance that the sampling gives the two groups.

        Parameters
        ----------
        a, b : str or number
            The labels of the two groups, as in `groups`.
        time : float or sequence of float
            The times at which to compare them.
        scale : {"difference", "ratio"}
            "difference" gives a − b. "ratio" gives a / b, with an interval that is symmetric on the
            log scale.
        of : {"survival", "risk", "rmst"}
            What to compare. By default it is the result's own estimate. "rmst" is the area under
            that curve.
        cause : str or number
            Under competing risks, the one cause to compare. By default each has a row.

        Returns
        -------
        DataFrame
            A row for each time, with the columns ``contrast``, ``time``, any ``cause``,
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.contrast("UH", "FH", 1826, "ratio", of="risk").estimate.round(2).item()
        3.74
        """
        require_choice("scale", scale, ("difference", "ratio"))
        require_choice("of", of or self._measure, ("survival", "risk", "rmst"))
        pairs = list(zip(self._find(a, "a"), self._find(b, "b"), strict=True))
        if cause is not None:
            pairs = [pairs[find_level(cause, [self._all[i].cause for i, _ in pairs], "cause")]]
        first, second = (self._all[i] for i in pairs[0])
        times = self._resolve(time, [first, second])

        def value(index: int, time: float) -> Quantity:
            if of == "rmst":
                return self._area(index, time)
            quantity = self._quantity(index, time)
            return quantity if of in (None, self._measure) else quantity.complement()

        terms = [(value(i, t), value(j, t)) for i, j in pairs for t in times]
        quantities = [x / y if scale == "ratio" else x - y for x, y in terms]
        if scale == "ratio" and any(0 in (q.value, *q.draws) for term in terms for q in term):
            warn(
                SmallSampleWarning,
                f"The {of or self._measure} of {first.group} or {second.group} is 0 in the data or "
                "in a replicate, so their ratio has no valid interval. Compare their difference.",
                code="zero-in-ratio",
                subject=(first.group, second.group),
            )
        keys: dict[str, Any] = {
            "contrast": f"{first.group} {'/' if scale == 'ratio' else '-'} {second.group}",
            "time": np.tile(times, len(pairs)),
        }
        if first.cause is not None:
            keys["cause"] = [self._all[i].cause for i, _ in pairs for _ in times]
        estimates = infer(
            quantities, self._sample.covariance, "log" if scale == "ratio" else "linear", self.level
        )
        return pd.DataFrame(keys | estimates.columns())

    def summary(self, times: ArrayLike | None = None) -> Report:
        """Summarize the curves in life tables, as R does.

        Parameters
        ----------
        times : float or sequence of float
            The times at which to read the curves. By default they are each group's event times.

        Returns
        -------
        str
            A table for each group: the weighted numbers at risk and of events, and the estimate
            with its standard error and confidence limits.
        """
        wanted = [np.sort(times) for times in self._wanted(times)]
        tables = map(self._life_table, self._series, wanted, self._at(wanted))
        return Report.of(f"Call: {self.call}", self._sample.description(), *tables, self._note)

    def _life_table(self, series: GroupCurve, times: Floats, estimates: Estimates) -> Grid:
        percent = f"{100 * self.level:g}%"
        headings = (self._measure, "std.err", f"lower {percent} CI", f"upper {percent} CI", "df")
        columns = {
            "n.risk": series.at_risk(times),
            "n.event": series.ended(times, series.failed),
            **dict(zip(headings, estimates.columns().values(), strict=False)),
        }
        words = {heading: digits.column(values, 3) for heading, values in columns.items()}
        cause = "" if series.cause is None else f"cause {series.cause}"
        title = ", ".join(filter(None, [series.heading, cause]))
        return Grid({"time": digits.times(times)} | words, title=title and " " * 16 + title)

    def _report(self) -> Report:
        if self._times is not None:
            return self.summary()
        end = min(series.end for series in self._series)
        table = r_table(
            Estimates.joined(self._at([np.array([end])] * len(self._series))),
            [series.name for series in self._series],
            self._measure.capitalize(),
            self.level,
        )
        title = f"{self._measure.capitalize()} by time {digits.number(end)}"
        return Report.of(
            f"Call: {self.call}", self._sample.description(), Grid.of(table, 4, title), self._note
        )

    def plot(self, **options: Unpack[CurveOptions]) -> Axes:
        """Draw the curves, each in its own colour and line type.

        With several causes, each group has a colour and each cause a line type. Then `col` may have
        one entry for each group, and `lty` one for each cause.

        Parameters
        ----------
        **options
            Any of the options below.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.plot(conf_int=True, at_risk=True, xlab="Days").get_ylabel()
        'Survival'
        """
        return self._plot(PlotOptions.of(options, "curves", self._wording))

    def _plot(self, options: PlotOptions, bars_at: float | None = None) -> Axes:
        return draw_curves(
            self._series, self._bands, self._measure, self._curves.title, options, bars_at
        )


def area(series: GroupCurve, draws: Floats | None, time: float) -> Quantity:
    """The integral of a curve from 0 to `time`, with its bootstrap `draws` if it has any.

    It is the sum of each step's height times its width, and so is its influence.
    """
    widths, unused = np.diff(series.time.clip(0, time), append=time), np.empty(0)
    value = float(series.estimate @ widths)
    if draws is not None:
        return Quantity(value, unused, draws @ widths)
    assert series.influence is not None
    return Quantity(value, series.influence.total(widths), unused)


def infer_areas(
    areas: Sequence[Quantity], times: Floats, covariance: Covariance, scale: Scale, level: float
) -> Estimates:
    """Intervals for the curves' mean heights, on the curves' own `scale`, times their lengths.

    The limits of an area so stay between 0 and its time.
    """
    heights = [
        Quantity(float(np.clip(one.value * per, 0, 1)), one.influence * per, one.draws * per)
        for one, per in zip(areas, ratio(np.ones(len(times)), times), strict=True)
    ]
    mean = infer(heights, covariance, scale, level)
    return replace(
        mean,
        estimate=mean.estimate * times,
        std_error=mean.std_error * times,
        conf_low=mean.conf_low * times,
        conf_high=mean.conf_high * times,
    )
