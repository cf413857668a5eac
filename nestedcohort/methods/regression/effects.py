"""What `dose_response` and `subgroups` share: one term's effects from several fits."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.core.variance.inference import COLUMNS, Estimates, critical_value
from nestedcohort.errors import NestedCohortError, NestedCohortWarning, warn, warnings_so_far
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Score
from nestedcohort.inference.imputation import Pooled, pool_each
from nestedcohort.methods.regression.coefficients import coefficient_table, exponentiated
from nestedcohort.methods.result import Result, SampleResult, note_on_widening
from nestedcohort.report.footnotes import adjustment, sentences
from nestedcohort.report.printing import Report
from nestedcohort.report.rows import LevelRow
from nestedcohort.report.tables import RatioRow
from nestedcohort.report.wording import Wording
from nestedcohort.study.study import Study

if TYPE_CHECKING:
    from nestedcohort.methods.regression.result import Refittable


_NO_COEFFICIENT = re.compile(
    "Aliased, and reported|Separation: |The coefficient of .* may be infinite"
)

Source = tuple[str, "Refittable", int]
"""What a note calls an effect, and the refit and the column that gave it."""


def no_effect(remark: str) -> pd.DataFrame:
    """A row that says why it is empty."""
    table = coefficient_table([""], Estimates(*np.full((4, 1), np.nan)))
    return table.assign(complete_df=np.nan, remark=remark)


def remark_on(fit: Refittable, column: int) -> str:
    """Why a coefficient means nothing, if it does."""
    coefficients = fit._coefficients
    unit = np.eye(1, len(coefficients.kept), column)
    if not (coefficients.kept[column] and fit._determines(unit)[0]):
        return "aliased"
    return coefficients.doubt if coefficients.unsettled[entries(fit, [column])[0]] else ""


def effect_of(fit: Refittable, column: int) -> pd.DataFrame:
    """A coefficient's row of `tidy()`, with its `complete_df` for pooling and any `remark`."""
    if (remark := remark_on(fit, column)) == "aliased":
        return no_effect(remark)
    row = coefficient_table([""], fit._estimates(fit.level).take(np.array([column])))
    return row.assign(complete_df=fit._complete_df[column], remark=remark)


def entries(fit: Refittable, columns: Sequence[int]) -> Ints:
    """The places of some columns among those that are not aliased."""
    return np.asarray(fit._coefficients.kept.cumsum()[list(columns)] - 1)


def ratio_row(level: LevelRow, effect: pd.Series[float], additive: bool) -> RatioRow:
    if remark := str(effect["remark"]):
        return RatioRow(level, remark, additive=additive)
    numbers = np.array([effect[name] for name in ("estimate", "conf_low", "conf_high")])
    with np.errstate(over="ignore"):
        ratio, low, high = numbers if additive else np.exp(numbers)
    return RatioRow(level, "", ratio, low, high, effect["p_value"], additive)


def silenced() -> warnings.catch_warnings[None]:
    return warnings.catch_warnings(action="ignore", category=NestedCohortWarning)


def quietly(
    refit: Callable[[], Refittable], first: Refittable, term: str, reword: Callable[[str], str]
) -> Refittable:
    """Refit for one `term`, and give in other words the warnings that the `first` fit lacked.

    Another term's coefficient is not shown, so it is no matter if that has a long tail, or is
    aliased or infinite, as when one centre has no events in a subgroup.
    """
    with silenced():
        fit = refit()
    own = [j for name, each in fit._terms.items() if f":{name}".endswith(f":{term}") for j in each]
    sound = not any(remark_on(fit, column) for column in own)
    for warning in fit.warnings:
        subject, long_tail, _ = str(warning).partition(" has a long tail")
        if (long_tail and subject != term) or (sound and _NO_COEFFICIENT.match(str(warning))):
            continue
        told = set(map(str, (*first.warnings, *warnings_so_far())))
        if told.isdisjoint([str(warning), message := reword(str(warning))]):
            warn(type(warning), message, code=warning.code, subject=warning.subject)
    return fit


@dataclass(frozen=True, eq=False)
class Part:
    """The `effects`, with their `sources`, from one `fit` and so from one imputed data set."""

    fit: Refittable
    effects: pd.DataFrame
    sources: Sequence[Source]

    @property
    def layout(self) -> list[str]:
        """What the effects are of, which must be the same in parts that are pooled."""
        return [self.fit._ratio, *self.effects["term"]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effects(Result):
    """One term's effects. With several `_parts` they are pooled by Rubin's rules."""

    _parts: Sequence[Part]
    _dfcom: float | None = None

    @property
    def _fit(self) -> Refittable:
        return self._parts[0].fit

    @property
    def _wording(self) -> Wording:
        return self._fit._wording

    @property
    def _heading(self) -> str:
        return f"{self._fit._ratio} ({100 * self.level:g}% CI)"

    @property
    def _design_note(self) -> str:
        m = len(self._parts)
        pooling = f"Pooled over {m} imputed data sets by Rubin's rules." * (m > 1)
        return sentences(self._fit._design_note, pooling)

    @cached_property
    def _note(self) -> str | None:
        """A line if `small_sample` would matter to the effects, as a regression prints it."""
        sources = [source for part in self._parts for source in part.sources]
        fits = {fit for _, fit, _ in sources if isinstance(fit, SampleResult)}
        found: dict[object, Floats | None] = {fit: fit._widening() for fit in fits}
        growth = [0 if (own := found.get(fit)) is None else own[j] for _, fit, j in sources]
        return note_on_widening(np.array(growth), lambda k: f"the interval {sources[k][0]}")

    def _adjustment(self, term: str, wording: Wording) -> str:
        """A sentence on what the model holds beside a term."""
        ratios = self._fit._ratios()
        others = (replace(row.level, at=()) for row in ratios.rows if row.level.term != term)
        return adjustment([*map(wording.term, others), *ratios.unfitted], wording)

    @property
    def study(self) -> Study | None:
        """The `Study` of the original fit, or None for `clogit` and for pooled fits."""
        return self._fit.study if len(self._parts) == 1 else None

    @property
    def n(self) -> int:
        """The number analysed in the original fit; the smallest, if several were pooled."""
        return min(part.fit.n for part in self._parts)

    @property
    def nevent(self) -> int:
        """The number of events in the original fit; the smallest, if several were pooled."""
        return min(part.fit.nevent for part in self._parts)

    def _replicate(self) -> Replicate:
        raise NestedCohortError(
            "The results of dose_response and subgroups come from several fits, so they cannot be "
            "bootstrapped. Fit the one model that you need with update(), and bootstrap that."
        )

    def summary(self) -> Report:
        """The table that printing the result shows.

        Returns
        -------
        str
            It prints as text, and a notebook shows it as a table.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> "Nonlinearity" in str(fit.dose_response("age").summary())
        True
        """
        return self._report()

    def _pooled_with(self, others: Sequence[Self], level: float, dfcom: float | None) -> Self:
        parts = [part for each in (self, *others) for part in each._parts]
        if len(parts) > 1 + len(others):
            raise NestedCohortError(
                "Some of the results in fits are already pooled. Give pool one result for each "
                "imputed data set."
            )
        for number, part in enumerate(parts):
            if part.layout != parts[0].layout:
                raise NestedCohortError(
                    f"fits[0] and fits[{number}] have different terms, groups or levels. Make the "
                    "same call on every data set, and merge a level that some data sets lack."
                )
        call, told = f"pool({self.call})", warnings_so_far()
        return replace(self, call=call, level=level, _parts=parts, _dfcom=dfcom, _warnings=told)

    def _complete_df(self, each: Floats) -> Floats:
        """As in `pool`: the user's, or the harmonic mean of each data set's."""
        with np.errstate(divide="ignore"):
            own = np.asarray(1 / (1 / each).mean(axis=0))
        return own if self._dfcom is None else np.full_like(own, self._dfcom)

    def _combine(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One table of effects from that of each part."""
        if len(tables) == 1:
            return tables[0]
        values, errors, lows, dfs, remarks = (
            np.array([table[name] for table in tables])
            for name in (*COLUMNS[:3], "complete_df", "remark")
        )
        estimate, variance, df = pool_each(values, errors**2, self._complete_df(dfs))
        found = Estimates.wald(estimate, variance, "linear", critical_value(self.level, df=df), df)
        found = found.without_limits(np.isnan(lows).any(axis=0))
        table = coefficient_table(list(tables[0]["term"]), found)
        return table.assign(remark=[max(own) for own in remarks.T])

    @cached_property
    def _effects(self) -> pd.DataFrame:
        return self._combine([part.effects for part in self._parts])

    def _tidy(self, exponentiate: bool) -> pd.DataFrame:
        table = self._effects.drop(columns=["complete_df", "remark"], errors="ignore")
        return exponentiated(table) if exponentiate else table

    def _test(self, scores: Sequence[Score]) -> dict[str, float]:
        """Wald's test of one part's score, or D₁ of several."""
        tests = [score.test() for score in scores]
        if len(tests) == 1 or any(np.isnan(test["statistic"]) for test in tests):
            return max(tests, key=lambda test: bool(np.isnan(test["statistic"])))
        each = [
            [test.get("df_denominator", np.nanmin(part.fit._complete_df))] * len(scores[0].estimate)
            for test, part in zip(tests, self._parts, strict=True)
        ]
        pooled = Pooled.of(
            np.array([score.estimate for score in scores]),
            np.array([score.covariance for score in scores]),
            self._complete_df(np.array(each)),
        )
        return pooled.wald_test(np.arange(len(pooled.estimate)))
