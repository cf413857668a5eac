"""Curves of survival or of risk, by group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.numerics.risksets import after, step_at, time_grid
from nestedcohort.core.variance.influence import variances
from nestedcohort.core.variance.intervals import Intervals
from nestedcohort.core.variance.small_sample import curve_degrees_of_freedom
from nestedcohort.docstrings import documented
from nestedcohort.errors import FitWarning, NestedCohortError, issue, require_choice, warn
from nestedcohort.formula import Cause
from nestedcohort.inference.arithmetic import compared, complement, scaled
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Estimates, Stubs
from nestedcohort.inference.keys import Keys, spelling
from nestedcohort.inference.scales import SURVIVAL, Affine, Scale
from nestedcohort.inference.sources import Part, Variances
from nestedcohort.inference.values import Values, pooled
from nestedcohort.methods.curves.plot import draw_curves
from nestedcohort.methods.curves.series import CurveSet, GroupCurve
from nestedcohort.methods.curves.table import curve_stub
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.footnotes import sentences
from nestedcohort.report.plots import CurveOptions, PlotOptions
from nestedcohort.report.printing import Grid, Report, r_table
from nestedcohort.report.ratios import Ratios
from nestedcohort.report.rows import Setting
from nestedcohort.report.wording import Wording
from nestedcohort.study.arguments import as_times, find_level
from nestedcohort.study.checks.span import warn_before, warn_beyond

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
        return "survival" if self._curves.scale == SURVIVAL else "risk"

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
        return replace(self, _shown=shown, _pooled=tuple(fit._only(shown) for fit in self._pooled))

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

    @property
    def _keys(self) -> Keys:
        columns = {"group": [series.group for series in self._series]}
        if self._series[0].cause is not None:
            columns["cause"] = [spelling(series.cause) for series in self._series]
        return Keys(columns)

    @property
    def _time(self) -> float:
        """The time at which to read the curves, if none is given."""
        if self._times is None or len(self._times) > 1:
            raise NestedCohortError("These curves need one time, as in estimates(5).")
        return float(self._times[0])

    @property
    def _tabled(self) -> str:
        """What `table` and `estimates` give by default."""
        return self._measure

    @property
    def _analytic(self) -> Values:
        return replace(self, _resampling=None)._own

    @property
    def _own(self) -> Values:
        return self._read([(i, self._time) for i in self._indices])

    def _doubtless(self, values: Values) -> Values:
        """Analytic values, without any limits that mean nothing for this kind of curve."""
        return values

    def _read(self, points: Sequence[tuple[int, float]], areas: bool = False) -> Values:
        """Some series at a time each, or the `areas` under them until then, in one data set.

        An area is the sum of each step's height times its width, and so is its influence. Its
        interval is that of the mean height, so its limits stay between 0 and its time.
        """
        values, columns, draws, scales = [], [], [], list[Scale]()
        for index, time in points:
            series, scale = self._all[index], self._curves.scale
            own = self._draws[index] if self._draws else np.empty((0, len(series.time)))
            if areas:
                widths = np.diff(series.time.clip(0, time), append=time)
                values.append(np.clip(series.estimate @ widths, 0, time))
                columns += [series.influence.total(widths)] if series.influence else []
                draws.append(own @ widths)
            else:
                step = int(step_at(series.time, np.array([time]))[0])
                values.append(series.estimate[step])
                columns += [series.influence.at(step)] if series.influence else []
                draws.append(own[:, step])
            scales.append(scale.then(Affine(time)) if areas else scale)
        unknown = [np.full(len(self._sample.errors.member), np.nan)] * len(points)
        source = self._sample.source(np.column_stack(columns or unknown))
        found = Values.of(np.array(values), source, self.level, scales)
        if self._resampling is None:
            return found if areas else self._doubtless(found)
        return found.redrawn(self._resampling, np.column_stack(draws))

    def _points(self, points: Sequence[tuple[int, float]]) -> Values:
        """The same, pooled over any data sets."""
        found = self._across(lambda fit: fit._read(points))
        if not self._pooled:
            return found
        steps = (
            self._all[i].estimate[step_at(self._all[i].time, np.array([t]))] for i, t in points
        )
        return found.having(held=np.concatenate(list(steps)))

    def _of(self, what: str, points: Sequence[tuple[int, float]]) -> Values:
        """Survival, risk or the area, "rmst", at some points."""
        require_choice("of", what, ("survival", "risk", "rmst"))
        if what == "rmst":
            return self._across(lambda fit: fit._read(points, areas=True))
        return self._points(points) if what == self._measure else complement(self._points(points))

    def _at_time(self, time: float) -> Values:
        """Each series at one time."""
        return self._points([(i, time) for i in self._indices])

    def _variances(self, part: Part) -> list[Floats]:
        """Each series' variance at every step, in a part of the design's covariance."""
        influences = [s.influence for s in self._series if s.influence is not None]
        if not influences:
            raise NestedCohortError(
                "These standard errors come from the bootstrap alone, which has no phases to split "
                "them between. For variance_by_phase(), use km, cuminc or stdsurv."
            )
        return list(variances(influences, part(self._sample.phases)))

    def _on_steps(self, rows: Ints, *, errors: bool = True) -> Values:
        """Some `rows` of all the steps, in one data set, with their draws or standard `errors`."""
        values = np.concatenate([series.estimate for series in self._series])[rows]
        variance, df = np.full(len(rows), np.nan), None
        if errors and (known := self._step_variances) is not None:
            variance, df = known[0][rows], None if known[1] is None else known[1][rows]
        source = Variances.of(variance, df, self._members)
        found = Values.of(values, source, self.level, self._curves.scale)
        if self._resampling is None:
            return self._doubtless(found)
        draws = np.hstack([self._draws[i] for i in self._indices])
        return found.redrawn(self._resampling, draws[:, rows])

    @cached_property
    def _step_variances(self) -> tuple[Floats, Floats | None] | None:
        """Those at every step, from the compact influence, and any degrees of freedom."""
        influences = [s.influence for s in self._series if s.influence is not None]
        if self._resampling or not influences:
            return None
        dfs = [curve_degrees_of_freedom(own, self._sample.covariance) for own in influences]
        df = None if dfs[0] is None else np.concatenate([own for own in dfs if own is not None])
        return np.concatenate(self._variances(attrgetter("total"))), df

    def _rows(self, wanted: Sequence[Floats]) -> Ints:
        """The places of some times of each series, among all their steps."""
        starts = np.cumsum([0, *(len(series.time) for series in self._series[:-1])])
        each = zip(self._series, wanted, starts, strict=True)
        return np.concatenate([start + step_at(s.time, times) for s, times, start in each])

    def _at(self, wanted: Sequence[Floats]) -> Intervals:
        """Each series at some times of its own, one after another."""
        if not self._draws and sum(map(len, wanted)) <= _FEW_VALUES:
            # A few values are quicker from their own influence than from whole curves.
            pairs = zip(self._indices, wanted, strict=True)
            return self._points([(i, time) for i, times in pairs for time in times]).intervals()
        found = self._across(lambda fit: fit._on_steps(fit._rows(wanted)))
        if self._pooled:
            every = np.concatenate([series.estimate for series in self._series])
            found = found.having(held=every[self._rows(wanted)])
        return found.intervals()

    def _by_series(self, wanted: Sequence[Floats]) -> list[Intervals]:
        found, bounds = self._at(wanted), np.cumsum([0, *map(len, wanted)])
        return [found.take(np.arange(*pair)) for pair in pairwise(bounds)]

    @cached_property
    def _bands(self) -> list[Intervals]:
        """Each series with its standard errors, at every step."""
        return self._by_series([series.time for series in self._series])

    def _printed(self) -> Values | None:
        times = [min(s.end for s in self._series)] if self._times is None else self._times
        return self._points([(i, time) for time in times[:_NOTED_TIMES] for i in self._indices])

    def _pooled_fields(
        self, fits: Sequence[Self], level: float, dfcom: float | None
    ) -> dict[str, Any]:
        """Pool each curve at all the event times, and keep it monotone.

        It could turn back where the last data set leaves its bound, as the scale changes there.
        """
        whole = [replace(fit, _shown=None) for fit in fits]
        each = list(zip(*(fit._all for fit in whole), strict=True))
        grids = [time_grid(np.concatenate([own.time[1:] for own in group])) for group in each]
        steps = [fit._on_steps(fit._rows(grids), errors=False) for fit in whole]
        values = np.split(pooled(steps, level, dfcom).estimate, np.cumsum(list(map(len, grids))))
        hold = np.minimum if self._measure == "survival" else np.maximum
        series = tuple(
            GroupCurve.pooled(group, grid, hold.accumulate(own) if group[0].influence else own)
            for group, grid, own in zip(each, grids, values, strict=False)
        )
        doubts = {(time, own.code): (time, own) for fit in fits for time, own in fit._curves.doubts}
        curves = replace(self._curves, series=series, doubts=tuple(doubts.values()))
        return super()._pooled_fields(fits, level, dfcom) | {"_curves": curves}

    def _unshared(self, other: Self) -> list[str]:
        measures = {self._measure} ^ {other._measure}
        return sorted(measures)[:1] or super()._unshared(other)

    def estimates(self, time: float | None = None, *, of: str | None = None) -> Estimates:
        """Give each curve at one time with their joint uncertainty, to compute with.

        Parameters
        ----------
        time : float
            The time at which to read the curves. By default it is `timeofinterest`, or the one time
            that `predict` or `ipcw` was given.
        of : {"survival", "risk", "rmst"}
            What to give. By default it is what ``table()`` shows, or else the result's own
            estimate. "rmst" is the area under that curve.

        Returns
        -------
        Estimates
            A row for each curve, whose key is its group and any cause. They take arithmetic, and
            combine with those at other times and with others of the same sample.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> risk = fit.estimates(1826, of="risk")
        >>> (risk["UH"] / risk["FH"]).tidy().round(2)
              term  estimate  std_error  conf_low  conf_high
        0  UH / FH      3.74       0.37      3.07       4.55
        """
        if len(times := self._resolve(self._time if time is None else time, self._series)) > 1:
            raise NestedCohortError(
                "estimates takes one time. For several, call it for each, and combine() them."
            )
        what, title = of or self._tabled, self._curves.title
        values = self._of(what, [(i, times[0]) for i in self._indices])
        areas = "Restricted mean survival to" if self._measure == "survival" else "Time lost by"
        name = {"survival": "Survival at", "risk": "Risk by", "rmst": areas}[what]
        wording, stubs = self._wording, Stubs()
        for key, series in zip(self._keys.keys, self._series, strict=True):
            variable = curve_stub(series, title, wording)
            stubs[key] = (Setting(variable, variable, wording.group(title, series.group)),)
        caption = replace(self._caption, title=f"{name} {digits.number(times[0])}", stubs=stubs)
        return Estimates(values.having(basis=caption.title.lower()), self._keys, caption)

    def _ratios(self) -> Ratios:
        """In per cent, as a table of its own has them."""
        found = self.estimates()
        caption = replace(found._caption, title=f"{found._caption.title}, %")
        ratios = Estimates(scaled(found._values, 100), found._keys, caption)._ratios()
        return replace(ratios, note=sentences(self._adjustment(self._wording), self._conditional))

    def _adjustment(self, wording: Wording) -> str:
        """The sentence of a footnote that says what the estimates are adjusted for."""
        return ""

    def _resolve(self, times: ArrayLike, series: Sequence[GroupCurve]) -> Floats:
        """Check the user's times. Infinity stands for the end of follow-up."""
        values = as_times(times)
        warn_beyond(values[np.isfinite(values)].max(initial=0), {s.group: s.end for s in series})
        self._warn_before(values, series, "time")
        for time, doubt in self._curves.doubts:
            if not after(time, values.max(initial=0)):
                issue(doubt)
        return np.where(np.isfinite(values), values, max(s.end for s in self._all))

    def _warn_before(self, times: Floats, series: Sequence[GroupCurve], argument: str) -> None:
        """A model's curve may move before its own group enters, and may have no group at all."""
        first = min(s.start for s in self._all if len(s.member))
        starts = {s.group: min(max(s.start, first), s.own_times[0]) for s in series}
        warn_before(times, starts, argument)

    def _wanted(self, times: ArrayLike | None) -> list[Floats]:
        """The times to show for each series."""
        if times is None and self._times is None:
            return [series.own_times for series in self._series]
        shared = self._times if times is None else self._resolve(times, self._series)
        return [np.asarray(shared)] * len(self._series)

    def _labels(self, wanted: Sequence[Floats]) -> dict[str, Any]:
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
        return pd.DataFrame(self._labels(wanted) | self._at(wanted).columns(), copy=False)

    def variance_by_phase(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Split the variance of each curve between the cohort and the sampling.

        The variance is that of the formulas, even after `bootstrap`. After `pool` it is the mean
        within the data sets. Measuring more specimens pays where `phase_two_share` is large.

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

        def variance(fit: Curves, part: Part) -> Floats:
            return np.asarray(np.concatenate(fit._variances(part))[fit._rows(wanted)])

        return pd.DataFrame(self._labels(wanted) | self._phases(variance))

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
        times = self._resolve(time, self._series)
        areas = self._of("rmst", [(i, t) for i in self._indices for t in times]).intervals()
        return pd.DataFrame(self._labels([times] * len(self._series)) | areas.columns())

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
            What to compare. By default it is the result's own estimate, which is survival even if
            `stdsurv` was given ``cuminc=True``; it then warns. "rmst" is the area under that curve.
        cause : str or number
            Under competing risks, the one cause to compare. By default each has a row.

        Returns
        -------
        DataFrame
            A row for each time, with the columns ``contrast``, ``time``, any ``cause``,
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. The last, ``of``, says what
            was compared.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.km("Surv(edrel, rel) ~ histol", "rel*instit", data, verbose=False)
        >>> fit.contrast("UH", "FH", 1826, "ratio", of="risk").estimate.round(2).item()
        3.74
        """
        pairs = list(zip(self._find(a, "a"), self._find(b, "b"), strict=True))
        if cause is not None:
            pairs = [pairs[find_level(cause, [self._all[i].cause for i, _ in pairs], "cause")]]
        first, second = (self._all[i] for i in pairs[0])
        times = self._resolve(time, [first, second])
        if of is None and self._tabled != self._measure:
            warn(
                FitWarning,
                "This contrast is of survival, though the table and the plot show risk. Say which "
                'you mean, with of="risk" or of="survival".',
                code="contrast-of-survival",
            )
        of = of or self._measure
        x, y = (self._of(of, [(pair[side], t) for pair in pairs for t in times]) for side in (0, 1))
        name, found = compared(x, y, scale, first.group, second.group)
        keys: dict[str, Any] = {
            "contrast": name,
            "time": np.tile(times, len(pairs)),
        }
        if first.cause is not None:
            keys["cause"] = [self._all[i].cause for i, _ in pairs for _ in times]
        return pd.DataFrame(keys | found.columns() | {"of": of})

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
        tables = map(self._life_table, self._series, wanted, self._by_series(wanted))
        return Report.of(f"Call: {self.call}", self._sample.description(), *tables, self._note)

    def _life_table(self, series: GroupCurve, times: Floats, estimates: Intervals) -> Grid:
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
            self._at_time(end).intervals(),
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
