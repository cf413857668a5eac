"""The result of `clogit`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Bools, Floats
from nestedcohort.core.numerics.linear import inverse
from nestedcohort.docstrings import documented
from nestedcohort.errors import counted, require_choice
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Test
from nestedcohort.methods.clogit.fitted import FittedClogit
from nestedcohort.methods.regression.coefficients import (
    coefficient_blocks,
    overall_line,
    ratio_grid,
)
from nestedcohort.methods.regression.fitted import Coefficients
from nestedcohort.methods.regression.profiles import Encoding
from nestedcohort.methods.regression.result import Refittable
from nestedcohort.report.footnotes import MATCHED, sentences
from nestedcohort.report.printing import Report
from nestedcohort.report.rows import LevelRow

_TESTS = {"lr": "Likelihood ratio", "wald": "Wald", "score": "Score (logrank)"}


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClogitRegression(Refittable):
    """A conditional logistic regression, as `clogit` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN. That is so for a
    matching variable, which is constant within sets.
    """

    _fitted: FittedClogit

    @property
    def _ratio(self) -> str:
        return "Odds ratio"

    @property
    def _terms(self) -> Mapping[str, Sequence[int]]:
        return self._fitted.study.encoder.terms

    @property
    def _coefficients(self) -> Coefficients:
        return self._fitted.coefficients

    @property
    def _encoding(self) -> Encoding:
        return self._fitted.study.variables, self._fitted.study.encoder

    def _determines(self, differences: Floats) -> Bools:
        return self._fitted.fit.determines(differences)

    def _replicate(self) -> Replicate:
        return self._fitted.replicate

    def _analytic_covariance(self) -> Floats:
        return inverse(self._fitted.fit.information)

    @property
    def _levels(self) -> Sequence[LevelRow]:
        return self._fitted.study.layout.rows()

    @property
    def n(self) -> int:
        """The number of complete rows, including those of uninformative sets, as in R."""
        return self._fitted.study.counts.rows

    @property
    def nevent(self) -> int:
        """The number of cases among the complete rows."""
        return self._fitted.study.counts.cases

    @property
    def n_sets(self) -> int:
        """The number of sets with a complete row."""
        return self._fitted.study.counts.sets

    @property
    def n_uninformative(self) -> int:
        """The number of sets that lack a case or a control, or are alike in every covariate."""
        return self._fitted.study.counts.uninformative

    @property
    def loglik(self) -> tuple[float, float]:
        """A pair: the log likelihood with every coefficient at 0, and at the estimates."""
        return self._fitted.fit.null.value, self._fitted.fit.likelihood.value

    def test(self) -> Test:
        """Test whether every coefficient is 0.

        Returns
        -------
        Test
            The likelihood ratio, Wald and score tests, which its ``tidy()`` gives as a DataFrame.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.clogit("rel ~ stage + strata(age %/% 12)", nested.load_nwtco())
        >>> fit.test().df.tolist()
        [3, 3, 3]
        """
        (start, end), null = self.loglik, self._fitted.fit.null
        statistics = {
            "lr": max(2 * (end - start), 0),
            "wald": self._wald.test()["statistic"],
            "score": float(null.gradient @ null.step),
        }
        rows = {_TESTS[name]: (value, len(null.gradient)) for name, value in statistics.items()}
        return _chi_squared("Tests that every coefficient is 0", rows)

    def anova(self, *, test: str = "wald") -> Test:
        """Test each term of the model, adjusted for all the others.

        If the model has an interaction, a main effect is tested at the other variable's reference
        level.

        Parameters
        ----------
        test : {"wald", "lr", "score"}
            The Wald, likelihood ratio or score test. The last two refit the model without the term,
            so they are valid even if a coefficient is infinite.

        Returns
        -------
        Test
            A test for each term, which its ``tidy()`` gives as a DataFrame.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.clogit("rel ~ stage + instit + strata(age %/% 12)", nested.load_nwtco())
        >>> fit.anova(test="lr").tidy()[["term", "df"]]
             term  df
        0   stage   3
        1  instit   1
        """
        require_choice("test", test, _TESTS)
        method = f"{_TESTS[test]} test of each term, given the others"
        if test == "wald":
            return Test.of(method, self._by_term(self._wald))
        tests_of = self._fitted.tests_of
        rows = {term: (tests_of(own)[test], len(own)) for term, own in self._columns.items()}
        return _chi_squared(method, rows)

    @property
    def _design_note(self) -> str:
        return sentences(MATCHED, super()._design_note)

    def _report(self, full: bool = False) -> Report:
        counts = self._fitted.study.counts
        size = f"  n={self.n}, number of events={self.nevent}"
        if counts.deleted:
            size += f" ({counted(counts.deleted, 'observation')} deleted due to missingness)"
        size += f"\n  {counted(counts.sets, 'set')}"
        if counts.uninformative:
            size += f", of which {counts.uninformative:,} uninformative: {counts.reasons}"
        if self._coefficients.index.empty:
            return Report.of(f"Call:\n{self.call}", size, "Null model")
        table = self.tidy()
        lines = [
            overall_line(name, digits.number(statistic, 4), df, p)
            for name, statistic, df, p in self.test().tidy().itertuples(index=False)
        ]
        return Report.of(
            f"Call:\n{self.call}",
            size,
            *coefficient_blocks(table),
            ratio_grid(table, self.level) if full else None,
            "\n".join(lines if full else lines[:1]),
            self._note,
        )

    def _display(self) -> Report:
        return self.summary()

    def summary(self) -> Report:
        """Summarize the fit as R does.

        Returns
        -------
        str
            The coefficients, the odds ratios with their confidence limits, and the three tests of
            `test`.
        """
        return self._report(full=True)


def _chi_squared(method: str, rows: Mapping[str, tuple[float, int]]) -> Test:
    """A table of named statistics with their degrees of freedom."""
    statistic, df = np.array(list(rows.values()), dtype=float).reshape(-1, 2).T
    statistic[df == 0] = np.nan
    columns = {"statistic": statistic, "df": df.astype(int)}
    columns["p_value"] = special.chdtrc(df, statistic)
    return Test(method, pd.DataFrame(columns, pd.Index(rows, name="term")))
