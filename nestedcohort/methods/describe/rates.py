"""Events over person-time by group, and the result of `rates`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.numerics.totals import Quotients
from nestedcohort.digits import number
from nestedcohort.docstrings import documented
from nestedcohort.errors import DataError, NestedCohortError, SmallSampleWarning, listing, warn
from nestedcohort.inference.arithmetic import compared
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption, Stubs
from nestedcohort.inference.evidence import (
    Evidence,
    Units,
    sampled_events,
    warn_of_estimates,
    warn_of_groups,
)
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.scales import LOG
from nestedcohort.inference.values import PER, Texts, Values
from nestedcohort.methods.describe.checks import require_every_group
from nestedcohort.methods.describe.totals import quotients, refit, shares
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.printing import Report
from nestedcohort.report.rows import Setting
from nestedcohort.report.tables import PaperTable, check_digits, decimals_for, fixed
from nestedcohort.report.wording import Wording
from nestedcohort.study.arguments import find_level
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.groups import Grouping
from nestedcohort.study.records.resampler import Resampler
from nestedcohort.study.records.summary import SampleSummary


@dataclass(frozen=True)
class GroupRates:
    """One of the `parts` for each group, whose sampled `members` had some `events`.

    Their person-time is in units of `per`.
    """

    grouping: Grouping
    parts: Sequence[Quotients]
    weights: Floats
    resampler: Resampler
    per: float
    members: Ints
    events: Ints
    sample: SampleSummary

    @classmethod
    def of(cls, analysed: Analysed, per: float) -> GroupRates:
        grouping, frame = Grouping.of(analysed), analysed.covariates
        labels = [v.label for v in frame.variables if v.label not in frame.terms.removed]
        require_every_group(analysed, labels, analysed.selection.wanted)
        event, time = analysed.follow_up.status > 0, analysed.follow_up.duration / per
        names = np.array([heading or "the sample" for heading in grouping.headings])
        if (timeless := np.bincount(grouping.code, time) == 0).any():
            raise DataError(
                f"There is no person-time in {listing(names[timeless], sep='; ')}, and so no rate. "
                "Check the times, or merge that group with another."
            )
        warn_of_groups(grouping.headings, grouping.records, analysed.units)
        events = np.bincount(grouping.code[event], minlength=len(names))
        if not events.all():
            warn(
                SmallSampleWarning,
                f"No event was sampled in {listing(names[events == 0], sep='; ')}, so its rate is "
                "0 and has no interval. Merge that group with another.",
                code="no-events",
                subject=names[events == 0],
            )
        analysed.warn_of_copied_status()
        analysed.warn_about_risks()

        parts = [Quotients(rows, event[None, rows], time[rows]) for rows in grouping.records]
        member, weights = analysed.records.member, analysed.weights
        found = cls(
            grouping,
            parts,
            weights,
            analysed.resampler,
            per,
            np.array([np.count_nonzero(np.bincount(member[rows])) for rows in grouping.records]),
            events,
            analysed.summary.with_leverage(partial(shares, grouping.code, weights * time)),
        )
        found._judge(names, event, time, analysed.units)
        return found

    @cached_property
    def values(self) -> Values:
        return quotients(self.parts, [LOG] * len(self.parts), self.weights, self.sample, 0.95)

    def _judge(self, names: Texts, event: Bools, time: Floats, units: Units) -> None:
        """Set each rate beside Poisson's variance, and its distance from the rate of all."""
        weights, code, rate = self.weights, self.grouping.code, self.values.estimate
        total, expected = np.bincount(code, weights * time), rate[code] * time
        each = np.sqrt(weights * expected) / total[code]
        evidence = Evidence(
            rate / total, lambda k: each * (code == k), sampled_events(expected, weights, event)
        )
        several = [np.ptp(units[0][rows]) > 0 for rows in self.grouping.records]
        groups = {k: names[k] for k in np.flatnonzero((self.events > 0) & several).tolist()}
        distance, (source,) = rate - rate @ total / total.sum(), self.values.designs
        warn_of_estimates("rate", distance, source, {self.grouping.title: groups}, evidence, units)


def check_per(per: float) -> float:
    if isinstance(per, bool) or not (isinstance(per, Real) and 0 < per < np.inf):
        raise NestedCohortError(f"per={per!r} must be a positive amount of time, such as 1000.")
    return float(per)


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rates(SampleResult):
    """Incidence rates by group, as `rates` returns them."""

    _rates: GroupRates

    @property
    def per(self) -> float:
        """The amount of person-time to which the rates refer, in the units of the outcome."""
        return self._rates.per

    @property
    def groups(self) -> tuple[str, ...]:
        """A tuple of the groups' labels, in order."""
        return tuple(self._rates.grouping.labels)

    @property
    def _keys(self) -> Keys:
        return Keys({"group": self.groups})

    @cached_property
    def _analytic(self) -> Values:
        return replace(self._rates.values, level=self.level)

    def _replicate(self) -> Replicate:
        own = self._rates
        return own.resampler.replicate(partial(refit, own.parts, own.weights))

    @property
    def _basis(self) -> str:
        return f"{PER} {number(self.per)}"

    @property
    def _kind(self) -> str:
        return f"rates per {number(self.per)}"

    @property
    def _title(self) -> str:
        return f"Rate per {f'{self.per:,.0f}' if self.per.is_integer() else number(self.per)}"

    @property
    def _caption(self) -> Caption:
        title, wording = self._rates.grouping.title, self._wording
        name = wording.name(title) if title else ""
        stubs: Stubs = {(x,): (Setting(name, name, wording.group(title, x)),) for x in self.groups}
        return replace(super()._caption, title=self._title, stubs=stubs)

    def _interval_name(self, index: int) -> str:
        return f"the interval of {self._rates.grouping.headings[index] or 'the rate'}"

    def tidy(self) -> pd.DataFrame:
        """Give the rates as a table, with their standard errors.

        Returns
        -------
        DataFrame
            A row for each ``group``, with its weighted ``events`` and ``person_time``, and the
            rate's ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``; and with
            ``small_sample``, ``df``. The standard error is that of the rate itself, and the
            interval is symmetric on the log scale.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula = "Surv(edrel/365.25, rel) ~ histol"
        >>> nested.rates(formula, "rel*instit", nested.load_nwtco()).tidy().round(1)
          group  events  person_time  estimate  std_error  conf_low  conf_high
        0    FH   377.0      23940.8      15.7        0.9      14.0       17.7
        1    UH   194.0       2088.2      92.9       13.7      69.5      124.1
        """
        events, time = self._mean(
            lambda fit: (
                np.array([np.append(*own.totals(fit._rates.weights)) for own in fit._rates.parts]).T
            )
        )
        sums = {"group": self.groups, "events": events, "person_time": self.per * time}
        return pd.DataFrame(sums | self._values.intervals().columns())

    def contrast(self, a: object, b: object, scale: str = "difference") -> pd.DataFrame:
        """Compare the rates of two groups by a difference or a ratio.

        The standard error allows for the covariance that the sampling gives the two groups.

        Parameters
        ----------
        a, b : str or number
            The labels of the two groups, as in `groups`.
        scale : {"difference", "ratio"}
            "difference" gives a − b. "ratio" gives a / b, with an interval that is symmetric on the
            log scale.

        Returns
        -------
        DataFrame
            One row, with the columns ``contrast``, ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``. The standard error is that of the estimate itself, and not of its
            logarithm.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.rates("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.contrast("UH", "FH", "ratio").round(2)
          contrast  estimate  std_error  conf_low  conf_high
        0  UH / FH       5.9       0.97      4.27       8.15
        """
        places = self._find(a, "a"), self._find(b, "b")
        x, y = (self._values.take(np.array([place])) for place in places)
        name, found = compared(x, y, scale, self.groups[places[0]], self.groups[places[1]])
        return pd.DataFrame({"contrast": name} | found.columns())

    def _find(self, group: object, argument: str) -> int:
        headings = dict(zip(self._rates.grouping.headings, self.groups, strict=True))
        label = headings.get(group, group) if isinstance(group, str) else group
        return find_level(label, self.groups, argument)

    def table(
        self, labels: Mapping[str, str] | None = None, digits: int | None = None
    ) -> PaperTable:
        """Tabulate the events, person-time and rates for a paper.

        Parameters
        ----------
        digits : int
            The number of decimals of the rates. By default there are enough to give the smallest
            rate at least two significant digits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal. Its columns Members and
            Events are unweighted counts of those analysed.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula = "Surv(edrel/365.25, rel) ~ histol"
        >>> nested.rates(formula, "rel*instit", nested.load_nwtco()).table()
                       Members Events Weighted events Weighted person-time Rate per 1,000 (95% CI)
        Variable Level
        histol   FH        909    377           377.0               23,941     15.7 (14.0 to 17.7)
                 UH        245    194           194.0                2,088    92.9 (69.5 to 124.1)
        """
        table, title = self.tidy(), self._rates.grouping.title
        least = table["estimate"][table["estimate"] > 0].min()
        places = decimals_for(least) if digits is None else check_digits(digits, least=0)
        wording = Wording.of(labels, (), self._sample.labels)

        def interval(rate: float, low: float, high: float) -> str:
            limits = f" ({fixed(low, places)} to {fixed(high, places)})"
            return fixed(rate, places) + limits * bool(low > 0 or high > 0)

        limits = table[["estimate", "conf_low", "conf_high"]].to_numpy()
        times = table["person_time"].to_numpy()
        members, events = self._mean(lambda fit: np.array([fit._rates.members, fit._rates.events]))
        columns = {
            "Members": [f"{count:,.0f}" for count in members],
            "Events": [f"{count:,.0f}" for count in events],
            "Weighted events": [f"{count:,.1f}" for count in table["events"]],
            "Weighted person-time": [fixed(each, decimals_for(times.min())) for each in times],
            f"{self._title} ({100 * self.level:g}% CI)": [interval(*row) for row in limits],
        }
        rows = [
            (wording.name(title) if title else "", wording.group(title, group), list(cells))
            for group, *cells in zip(self.groups, *columns.values(), strict=True)
        ]
        headed = PaperTable._of_rows(rows, list(columns))._headed(wording)
        return headed._noted(self._design_note, "Not adjusted.")

    def summary(self) -> Report:
        """Summarize the result.

        Returns
        -------
        str
            What printing it shows: the call, the size of the sample, and the `table`.
        """
        return self._report()

    def _report(self) -> Report:
        size = self._sample.description()
        return Report.of(f"Call: {self.call}", size, self.table()._grid(), self._note)
