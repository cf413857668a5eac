"""The result of `clogit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nestedcohort import digits
from nestedcohort.docstrings import documented
from nestedcohort.errors import counted, require_choice
from nestedcohort.inference.hypotheses import Test
from nestedcohort.inference.imputation import pooled_statistics
from nestedcohort.methods.clogit.fitted import FittedClogit
from nestedcohort.methods.regression.result import Regression
from nestedcohort.report.coefficients import coefficient_blocks, overall_line, ratio_grid
from nestedcohort.report.footnotes import MATCHED, sentences
from nestedcohort.report.printing import Report

_TESTS = {"lr": "Likelihood ratio", "wald": "Wald", "score": "Score (logrank)"}


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClogitRegression(Regression):
    """A conditional logistic regression, as `clogit` returns it.

    A coefficient that the data cannot tell from the others is aliased, and is NaN. That is so for a
    matching variable, which is constant within sets. As in R, `n` counts the complete rows, and
    `nevent` their cases, including those of uninformative sets.
    """

    _fitted: FittedClogit

    @property
    def _counts(self) -> tuple[int, int]:
        return self._fitted.study.counts.rows, self._fitted.study.counts.cases

    @property
    def n_sets(self) -> int:
        """The number of sets with a complete row."""
        return min(fit._fitted.study.counts.sets for fit in self.fits)

    @property
    def n_uninformative(self) -> int:
        """The number of sets that lack a case or a control, or are alike in every covariate."""
        return max(fit._fitted.study.counts.uninformative for fit in self.fits)

    @property
    def loglik(self) -> tuple[float, float]:
        """A pair: the log likelihood with every coefficient at 0, and at the estimates."""
        fits = [fit._fitted.fit for fit in self.fits]
        start, end = np.mean([(fit.null.value, fit.likelihood.value) for fit in fits], axis=0)
        return float(start), float(end)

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
        tests = {
            name: self._wald
            if test == "wald"
            else pooled_statistics([fit._fitted.overall_test(test) for fit in self.fits])
            for test, name in _TESTS.items()
        }
        return Test.of("Tests that every coefficient is 0", tests)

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
        return self._anova(test, _TESTS[test])

    @property
    def _design(self) -> str:
        return sentences(MATCHED, super()._design)

    def _fit_report(self, full: bool, ratios: bool) -> Report:
        counts, full = self._fitted.study.counts, full or ratios
        size = f"  n={self.n}, number of events={self.nevent}"
        if counts.deleted:
            size += f" ({counted(counts.deleted, 'observation')} deleted due to missingness)"
        size += f"\n  {counted(counts.sets, 'set')}"
        if counts.uninformative:
            size += f", of which {counts.uninformative:,} uninformative: {counts.reasons}"
        if not self._fitted.encoder.names:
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
