"""What the results of `coxph`, `finegray` and `glm` share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from nestedcohort import digits
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints
from nestedcohort.core.variance.inference import Estimates, infer_combinations
from nestedcohort.core.variance.small_sample import degrees_of_freedom
from nestedcohort.docstrings import documented
from nestedcohort.errors import require_choice
from nestedcohort.inference.bootstrap import Replicate
from nestedcohort.inference.hypotheses import Score, Test
from nestedcohort.methods.regression.coefficients import overall_line
from nestedcohort.methods.regression.fitted import Coefficients, Fitted
from nestedcohort.methods.regression.profiles import Encoding
from nestedcohort.methods.regression.result import Refittable
from nestedcohort.methods.regression.subgroups.division import jointly
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.printing import Report
from nestedcohort.report.rows import LevelRow


@documented
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeightedRegression(SampleResult, Refittable):
    """A regression on a weighted sample, whose standard errors allow for the design."""

    _fitted: Fitted

    @abstractmethod
    def _score_tests(self) -> Mapping[str, Score]:
        """The score of each term, in a fit without it."""

    @abstractmethod
    def _report(self, full: bool = False, ratios: bool = False) -> Report:
        """What is printed: in `full`, or briefly with or without the table of `ratios`."""

    @property
    def _coefficients(self) -> Coefficients:
        return self._fitted.coefficients

    def _replicate(self) -> Replicate:
        self._sample.limits.require("bootstrap()", "resampling")
        return self._fitted.replicate

    def _analytic_covariance(self) -> Floats:
        return self._sample.covariance.sandwich(self._fitted.fit.influence)

    @cached_property
    def _degrees_of_freedom(self) -> Floats | None:
        return degrees_of_freedom(self._fitted.fit.influence, self._sample.covariance)

    @property
    def _encoding(self) -> Encoding:
        return self._fitted.variables, self._fitted.encoder

    def _determines(self, differences: Floats) -> Bools:
        return self._fitted.fit.determines(differences)

    def _analytic_combinations(self, values: Floats, x: Floats) -> Estimates:
        influence, covariance = self._fitted.fit.influence, self._sample.covariance
        return infer_combinations(values, influence, x, covariance, "linear", self.level)

    def _corrected(self) -> Self:
        sample = self._sample.corrected()
        return replace(self, _sample=sample, _fitted=replace(self._fitted, sample=sample))

    def _printed_intervals(self) -> Estimates:
        return self._estimates(self.level)

    def _interval_name(self, index: int) -> str:
        return f"the interval of {self.coef.index[index]}"

    def variance_by_phase(self) -> pd.DataFrame:
        """Split each coefficient's variance between the cohort and the sampling.

        The variance is that of the formulas, even after `bootstrap`. Measuring more specimens pays
        where `phase_two_share` is large.

        Returns
        -------
        DataFrame
            For each ``term``: the ``variance``; ``phase_one``, which would remain if the whole
            cohort were measured; ``phase_two``, which the sampling adds; and its share,
            ``phase_two_share``. Under `FailedAssays`, ``phase_three`` and ``phase_three_share`` are
            what the failures add.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> fit.variance_by_phase().phase_two_share.round(1).item()
        0.5
        """
        influence = self._fitted.fit.influence
        phases = self._phases(lambda omega: self._spread_out(np.diag(omega.sandwich(influence))))
        return pd.DataFrame({"term": list(self._coefficients.index)} | phases)

    @property
    def _terms(self) -> Mapping[str, Sequence[int]]:
        return self._fitted.encoder.terms

    @property
    def _levels(self) -> Sequence[LevelRow]:
        return self._fitted.layout.rows()

    @property
    def _wald(self) -> Score:
        influence = None if self._resampling else self._fitted.fit.influence
        return Score(
            self._coefficients.settled, self._covariance, influence, self._sample.covariance
        )

    def _jointly(self, entries: Mapping[Self, Ints]) -> Score:
        """The design makes fits to separate rows depend on each other."""
        estimate = np.concatenate([fit._coefficients.values[own] for fit, own in entries.items()])
        influences = [fit._fitted.fit.influence[:, own] for fit, own in entries.items()]
        return jointly(estimate, influences, [fit._sample.errors for fit in entries])

    def anova(self, *, test: str = "wald") -> Test:
        """Test each term of the model, adjusted for all the others.

        If the model has an interaction, a main effect is tested at the other variable's reference
        level.

        Parameters
        ----------
        test : {"wald", "score"}
            The score test refits the model without the term, so it is valid even if a coefficient
            is infinite. It does not use the bootstrap. For hazards it is the test that `scan` uses,
            whose p-values are accurate even when very small, and its statistic is the χ² that has
            that p-value.

        Returns
        -------
        Test
            A test for each term, which its ``tidy()`` gives as a DataFrame.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol", "rel*instit", data)
        >>> fit.anova().tidy()[["term", "df"]]
             term  df
        0   stage   3
        1  histol   1
        """
        require_choice("test", test, ("wald", "score"))
        if test == "score":
            return Test.of("Score test of each term, given the others", self._score_tests())
        method = "Wald test of each term, given the others"
        return Test.of(method, self._by_term(self._wald))

    def _wald_line(self) -> str:
        """R's line on the test of every term."""
        wald = self._wald.part(self._of_terms).test()
        statistic, df, denominator = wald["statistic"], int(wald["df"]), wald.get("df_denominator")
        # R takes the p-value as 1 − CDF, whose last bits the published tables show.
        p = wald["p_value"] if denominator else 1 - float(special.chdtr(df, statistic))
        on = f"{df} and {denominator:.1f}" if denominator else df
        return overall_line("Wald", digits.number(statistic, 3), on, p)

    def _display(self) -> Report:
        return self._report(ratios=True)

    def summary(self) -> Report:
        """Summarize the fit as R does.

        Returns
        -------
        str
            The coefficients, the ratios with their confidence limits, and the Wald test of all the
            terms.
        """
        return self._report(full=True)
