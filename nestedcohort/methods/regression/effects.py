"""What `dose_response` and `subgroups` share: one term's effects, from several fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nestedcohort.errors import NestedCohortError, collecting, warn, warnings_so_far
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.estimates import Caption
from nestedcohort.inference.members import Membership
from nestedcohort.inference.values import Values
from nestedcohort.methods.regression.fitted import ALIASED, Fitted
from nestedcohort.methods.result import Result
from nestedcohort.report.coefficients import coefficient_table, exponentiated
from nestedcohort.report.footnotes import adjustment
from nestedcohort.report.printing import Report
from nestedcohort.report.wording import Wording
from nestedcohort.study.imputing.account import Tally
from nestedcohort.study.study import Study

_OF_A_TERM = ("long-tail", "little-evidence")
_OF_A_COEFFICIENT = ("aliased", "infinite-coefficient")


def effect_of(fitted: Fitted, column: int, level: float) -> Values:
    """One coefficient. It has no value if it only stands in for an aliased one."""
    if not _is_determined(fitted, column):
        return no_effect(fitted, ALIASED, level)
    return fitted.coefficients(level).take(np.array([column]))


def no_effect(fitted: Fitted, remark: str, level: float) -> Values:
    """A row that says why it is empty."""
    loadings = np.zeros((1, fitted.source.size))
    return Values.of(
        np.full(1, np.nan), fitted.source, level, loadings=loadings, remark=remark, null=0
    )


def _is_determined(fitted: Fitted, column: int) -> bool:
    kept = fitted.fit.kept
    return bool(kept[column] and fitted.fit.determines(np.eye(1, len(kept), column))[0])


def _is_of(name: str, term: str) -> bool:
    """Whether something is a term, or that term within the levels of another."""
    return f":{name}".endswith(f":{term}")


def refitted(
    refit: Callable[[], Any], first: Result, term: str, reword: Callable[[str], str]
) -> Fitted:
    """Refit for one `term`, and give in other words the warnings that the `first` fit lacked.

    Another term's coefficient is not shown, so it is no matter if that has a long tail or
    few events, or is aliased or infinite, as when one centre has no events in a subgroup.
    """
    with collecting() as warnings:
        fitted: Fitted = refit()._fitted
    terms = fitted.encoder.terms.items()
    own = [j for name, columns in terms if _is_of(name, term) for j in columns]
    sound = not any(effect_of(fitted, column, first.level).remarked[0] for column in own)
    for warning in warnings:
        of_another = warning.code in _OF_A_TERM and not _is_of(warning.subject, term)
        if of_another or (sound and warning.code in _OF_A_COEFFICIENT):
            continue
        told = {each.args for each in (*first.warnings, *warnings_so_far())}
        if told.isdisjoint([warning.args, (message := reword(warning.args[0]),)]):
            warn(type(warning), message, code=warning.code, subject=warning.subject)
    return fitted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effects(Result):
    """One term's `_effects` in some refits of a regression, `_fit`, set side by side."""

    _fit: Result
    _fitted: Fitted
    _effects: Values

    @property
    def _analytic(self) -> Values:
        return self._effects

    @property
    def _counts(self) -> tuple[int, int]:
        return self._fit._counts

    @property
    def _kind(self) -> str:
        return f"{self._call.shown[-1][0]} of {self._fit._kind}"

    @property
    def _members(self) -> Membership | None:
        return self._fit._members

    @property
    def _wording(self) -> Wording:
        return self._fit._wording

    @property
    def _design(self) -> str:
        return self._fit._design

    @property
    def _tally(self) -> Tally | None:
        return self._fit._tally

    @property
    def _caption(self) -> Caption:
        return super()._caption.of_effect(*self._fitted.effect)

    @property
    def _heading(self) -> str:
        return f"{self._fitted.effect[0]} ({100 * self.level:g}% CI)"

    def _adjustment(self, term: str, wording: Wording) -> str:
        """A sentence on what the model holds beside a term."""
        terms = self._fitted.variables.terms
        others = (replace(row, at=()) for row in self._fitted.levels if row.term != term)
        return adjustment([*map(wording.term, others), *terms.strata, *terms.offsets], wording)

    @property
    def study(self) -> Study | None:
        """The `Study` of the original fit, or None for `clogit` and for pooled fits."""
        return None if self._pooled else self._fit.study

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

    def _tidy(self, exponentiate: bool) -> pd.DataFrame:
        table = coefficient_table(self._keys.columns["term"], self._values.intervals())
        return exponentiated(table) if exponentiate else table
