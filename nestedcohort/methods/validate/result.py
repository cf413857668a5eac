"""The result of `validate`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from nestedcohort.core.curves.accuracy import Measure
from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.digits import number
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, counted, listing, require_choice
from nestedcohort.inference.arithmetic import compared
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption
from nestedcohort.inference.keys import Keys
from nestedcohort.inference.scales import RISK, Scale
from nestedcohort.inference.values import Values
from nestedcohort.methods.result import SampleResult
from nestedcohort.methods.validate.plot import draw_calibration, draw_roc
from nestedcohort.methods.validate.scored import SCALES, ScoredSample
from nestedcohort.report.coefficients import coefficient_table
from nestedcohort.report.plots import PlotOptions, ValidationOptions
from nestedcohort.report.printing import Grid, Report, r_table
from nestedcohort.report.tables import PaperTable, check_digits, with_limits
from nestedcohort.report.wording import Wording
from nestedcohort.study.arguments import find_level
from nestedcohort.study.checks.span import warn_beyond

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_GROUPS = 100
_ROC_POINTS = 501
_HEADINGS = {
    "concordance": "Concordance",
    "auc": "AUC",
    "brier": "Brier score",
    "observed_expected": "Observed / expected",
}


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(SampleResult):
    """The accuracy of some risk scores, as `validate` returns it."""

    _scored: ScoredSample

    @property
    def scores(self) -> tuple[str, ...]:
        """A tuple of the scores' labels, in the order of the formula."""
        return tuple(self._scored.scores)

    @property
    def time(self) -> float:
        """The time by which the scores predict the event."""
        return self._scored.time

    def _replicate(self) -> Replicate:
        return self._scored.replicate

    @property
    def _kind(self) -> str:
        return f"validate at time {number(self.time)}"

    @property
    def _caption(self) -> Caption:
        return replace(super()._caption, title=f"Accuracy by {number(self.time)}")

    @property
    def _basis(self) -> str:
        return f"by {number(self.time)}"

    @cached_property
    def _keys(self) -> Keys:
        scores, measures = zip(*self._scored.measures, strict=True)
        return Keys({"score": scores, "measure": measures})

    def _measured(self, measures: Iterable[Measure], scale: Scale | Sequence[Scale]) -> Values:
        values, influence = zip(*measures, strict=True)
        source = self._sample.source(np.column_stack(influence))
        return Values.of(np.array(values), source, self.level, scale)

    @cached_property
    def _analytic(self) -> Values:
        measures = self._keys.columns["measure"]
        found = self._measured(self._scored.measures.values(), [SCALES[x] for x in measures])
        return found.having(null=[1 if x == "observed_expected" else np.nan for x in measures])

    @property
    def _cases(self) -> int:
        return min(int(np.count_nonzero(fit._scored.fates.case)) for fit in self.fits)

    def tidy(self) -> pd.DataFrame:
        """Give the measures as a table.

        Returns
        -------
        DataFrame
            A row for each score and measure, with the columns ``score``, ``measure``, ``estimate``,
            ``std_error``, ``conf_low`` and ``conf_high``, and with ``small_sample``, ``df``. Every
            score has the measures "concordance" and "auc". One that lies between 0 and 1 also has
            "brier" and "observed_expected".

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula, data = "Surv(edrel, rel) ~ age", nested.load_nwtco()
        >>> nested.validate(formula, "1", data, time=1826, verbose=False).tidy().round(3)
          score      measure  estimate  std_error  conf_low  conf_high
        0   age  concordance     0.571      0.013     0.545      0.596
        1   age          auc     0.587      0.014     0.559      0.615
        """
        return pd.DataFrame({**self._keys.columns, **self._values.intervals().columns()})

    def table(self, labels: Mapping[str, str] | None = None, digits: int = 3) -> PaperTable:
        """Tabulate the measures for a paper, with a row for each score.

        Parameters
        ----------
        labels : dict
            Text to show for the scores, such as ``{"risk": "Clinical model"}``.
        digits : int
            The number of decimals of the measures and their limits.

        Returns
        -------
        PaperTable
            A DataFrame of text, whose ``save()`` writes it for a journal.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula, data = "Surv(edrel, rel) ~ age + I(histol == 'UH')", nested.load_nwtco()
        >>> fit = nested.validate(formula, "rel*instit", data, time=1826, verbose=False)
        >>> fit.table()["AUC (95% CI)"].tolist()
        ['0.579 (0.542 to 0.615)', '0.633 (0.610 to 0.656)']
        """
        texts = with_limits(self._values.intervals(), check_digits(digits))
        cells = dict(zip(self._scored.measures, texts, strict=True))
        measures = [name for name in _HEADINGS if any(name == own for _, own in cells)]
        wording = Wording.of(labels, (), self._sample.labels)
        rows = [
            (wording.name(score), "", [cells.get((score, name), "") for name in measures])
            for score in self.scores
        ]
        headings = [f"{_HEADINGS[name]} ({100 * self.level:g}% CI)" for name in measures]
        return (
            PaperTable._of_rows(rows, headings)
            ._headed(wording)
            ._noted(
                self._design_note,
                f"Prediction of the outcome by time {number(self.time)}, in a sample of {self.n:,} "
                f"with {counted(self._cases, 'case')} by then. Not adjusted.",
            )
        )

    def contrast(self, a: str, b: str) -> pd.DataFrame:
        """Compare two scores on each measure that both have.

        The standard errors and Wald tests allow for the scores' being judged on the same members.

        Parameters
        ----------
        a, b : str
            The labels of the two scores, as in `scores`. The difference is a − b.

        Returns
        -------
        DataFrame
            A row for each measure, with the columns ``contrast``, ``measure``, ``estimate``,
            ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and ``conf_high``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula, data = "Surv(edrel, rel) ~ age + I(histol == 'UH')", nested.load_nwtco()
        >>> fit = nested.validate(formula, "rel*instit", data, time=1826, verbose=False)
        >>> fit.contrast(fit.scores[1], "age")[["measure", "estimate", "std_error"]].round(3)
               measure  estimate  std_error
        0  concordance     0.066      0.020
        1          auc     0.054      0.023
        """
        a, b = (self.scores[find_level(s, self.scores, name)] for s, name in ((a, "a"), (b, "b")))
        place = {key: k for k, key in enumerate(self._scored.measures)}
        shared = [one for one in SCALES if (a, one) in place and (b, one) in place]
        x, y = (self._values.take(np.array([place[s, one] for one in shared])) for s in (a, b))
        name, found = compared(x, y, "difference", a, b)
        table = coefficient_table(shared, found).rename(columns={"term": "measure"})
        table.insert(0, "contrast", name)
        return table

    def calibration(self, groups: int = 10) -> pd.DataFrame:
        """Compare the observed risk with the predicted, in groups of similar scores.

        Only scores that lie between 0 and 1 are calibrated. The standard errors take the bounds of
        the groups as fixed. A group in which nobody is a case, or everybody is, has no confidence
        limits.

        Parameters
        ----------
        groups : int
            The number of groups, from 1 to 100, which are cut at weighted quantiles of each score.
            Tied scores stay together, so there may be fewer.

        Returns
        -------
        DataFrame
            A row for each ``score`` and each ``group``, numbered from 1. It has the group's
            ``lowest`` and ``highest`` score, its weighted ``size``, its number of sampled cases
            ``nevent``, the mean ``predicted`` risk, and the ``observed`` risk with its
            ``std_error``, ``conf_low`` and ``conf_high``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> formula = "Surv(edrel, rel) ~ ifelse(histol == 'UH', 0.4, 0.1)"
        >>> fit = nested.validate(
        ...     formula, "rel*instit", nested.load_nwtco(), time=1826, verbose=False
        ... )
        >>> fit.calibration()[["size", "predicted", "observed", "conf_low", "conf_high"]].round(2)
              size  predicted  observed  conf_low  conf_high
        0  3546.62        0.1      0.11      0.10       0.12
        1   481.38        0.4      0.41      0.35       0.48
        """
        if not self._scored.risks:
            raise NestedCohortError(
                f"Calibration needs predicted risks, and {listing(self.scores)} has values outside "
                "0 to 1. Divide a percentage by 100, or turn a marker into risks with predict_risk."
            )
        if not (isinstance(groups, Integral) and 1 <= groups <= _MOST_GROUPS):
            raise NestedCohortError(
                f"groups={groups!r} must be a whole number from 1 to {_MOST_GROUPS}."
            )
        tables, each = zip(*self._each(lambda fit: fit._calibration(groups)), strict=True)
        if not all(table.index.equals(tables[0].index) for table in tables):
            raise NestedCohortError(
                "Tied scores give the data sets different numbers of groups. Ask for fewer groups."
            )
        table = sum(tables[1:], tables[0]) / self.m if self._pooled else tables[0]
        observed = self._joined(each).intervals().columns()
        return table.reset_index().assign(**observed).rename(columns={"estimate": "observed"})

    def _calibration(self, groups: int) -> tuple[pd.DataFrame, Values]:
        """One data set's groups, and their observed risks."""
        scored, resampling = self._scored, self._resampling
        members = {
            (score, number): rows
            for score in scored.risks
            for number, rows in enumerate(scored.groups(score, groups), start=1)
        }
        ends = {f"group {n} of {s}": scored.known_until(rows) for (s, n), rows in members.items()}
        warn_beyond(self.time, ends)
        if resampling is not None:
            resampling = resampling.again(scored.replicate_observed(list(members.values())))
        observed = self._measured(map(scored.observed, members.values()), RISK)
        observed = observed.having(must_vary=np.abs(observed.estimate - 0.5) > 0.5 - 1e-12)
        index = pd.MultiIndex.from_tuples(list(members), names=["score", "group"])
        table = pd.DataFrame(
            [scored.describe(score, rows) for (score, _), rows in members.items()], index
        )
        return table, observed.redrawn(resampling)

    def _roc(self, score: str) -> tuple[Floats, Floats]:
        """After `pool`, the mean sensitivity at each specificity."""
        curves = [fit._scored.roc(score) for fit in self.fits]
        if len(curves) == 1:
            return curves[0]
        grid = np.linspace(0, 1, _ROC_POINTS)
        mean = np.mean([np.interp(grid, *curve) for curve in curves], axis=0)
        return np.append(0, grid), np.append(0, mean)

    def plot(
        self, kind: str | None = None, *, groups: int = 10, **options: Unpack[ValidationOptions]
    ) -> Axes:
        """Draw every score's calibration, or its ROC curve at `time`.

        Parameters
        ----------
        kind : {"calibration", "roc"}
            Which to draw. By default it is the calibration, unless no score lies between 0 and 1.
        groups : int
            The number of groups in the calibration, from 1 to 100, which are cut at weighted
            quantiles of each score.
        **options
            Any of the options below.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_mgus2()
        >>> fit = nested.validate(
        ...     "Surv(time, cause) ~ mspike", "1", data, time=120, cause=1, verbose=False
        ... )
        >>> fit.plot("roc").get_ylabel()
        'Sensitivity'
        """
        kind = ("calibration" if self._scored.risks else "roc") if kind is None else kind
        require_choice("kind", kind, ("calibration", "roc"))
        chosen = PlotOptions.of(options, "validation", self._wording)
        if kind == "calibration":
            return draw_calibration(self.calibration(groups), self.time, self.level, chosen)
        curves = {score: self._roc(score) for score in self.scores}
        return draw_roc(curves, self.tidy().query("measure == 'auc'"), chosen)

    def _announcement(self) -> Report:
        scores, measures = map(np.array, self._keys.columns.values())
        found, grids = self._values.intervals(), []
        for score in self.scores:
            own = np.flatnonzero(scores == score)
            table = r_table(found.take(own), measures[own].tolist(), "Estimate", self.level)
            grids.append(Grid.of(table, 3, f"{score}, by time {number(self.time)}"))
        ranks = listing(score for score in self.scores if score not in self._scored.risks)
        remark = ranks and f"Judged by ranks alone, for values outside 0 to 1: {ranks}."
        return Report.of(*grids, remark, self._note)

    def _report(self) -> Report:
        events = f"with {self._cases} cases by time {number(self.time)}"
        head = f"Call: {self.call}", self._sample.description(events=events)
        return Report.of(*head, *self._announcement()._blocks)

    def summary(self) -> Report:
        """Summarize the result.

        Returns
        -------
        str
            What printing it shows: the call, the size of the sample, and each score's measures.
        """
        return self._report()
