"""Regressions that can be fitted again: `update`, `dose_response` and `subgroups`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from nestedcohort.core.numerics.arrays import Floats, Ints
from nestedcohort.errors import FitWarning, NestedCohortError, records_warnings, warn
from nestedcohort.inference.hypotheses import Score
from nestedcohort.methods.regression.dose.result import DosePart, DoseResponse
from nestedcohort.methods.regression.origin import Origin
from nestedcohort.methods.regression.ratios import RatioResult
from nestedcohort.methods.regression.subgroups.result import SubgroupPart, Subgroups
from nestedcohort.study.arguments import call_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Refittable(RatioResult):
    """The result of `coxph`, `finegray`, `glm` or `clogit`, which remembers its call."""

    _origin: Origin | None = None

    @property
    @abstractmethod
    def n(self) -> int:
        """The number who were analysed."""

    @property
    @abstractmethod
    def nevent(self) -> int:
        """The number of their events."""

    @property
    def _size(self) -> int:
        """The count from which the degrees of freedom come."""
        return self.nevent

    @property
    def _complete_df(self) -> Floats:
        """Each coefficient's degrees of freedom, as pooling needs them."""
        kept, df = self._coefficients.kept, self._estimates(self.level).df
        return np.full(len(kept), max(self._size - kept.sum(), 1.0)) if df is None else df

    def _jointly(self, entries: Mapping[Self, Ints]) -> Score:
        """Some coefficients of each of several refits to separate rows, which are independent."""
        parts = [fit._wald.part(own) for fit, own in entries.items()]
        estimate = np.concatenate([part.estimate for part in parts])
        return Score(estimate, block_diag(*(part.covariance for part in parts)))

    def _require_origin(self, method: str) -> Origin:
        if self._origin is None:
            raise NestedCohortError(
                f"{method} fits the model again, but this result does not hold its data: it was "
                "pickled or copied, or is the coxmod of stdsurv. Fit the model afresh, and call "
                f"{method} on the new result."
            )
        return self._origin

    def _analytic(self, method: str) -> Self:
        if self._resampling is None:
            return self
        remedy = "For a bootstrap interval, fit that model with update(), and bootstrap it."
        if self.study is not None:
            remedy += " To correct all the intervals for a small sample, use small_sample=True."
        warn(
            FitWarning,
            f"{method} fits the model again, so its intervals are analytic, and not the "
            f"bootstrap's. {remedy}",
            code="analytic-intervals",
        )
        return replace(self, _resampling=None)

    @records_warnings
    def update(self, formula: str | None = None, **arguments: Any) -> Self:
        """Fit again on the same study, with another formula or other arguments, as in R.

        The new model has the first one's sample and weights, even if it drops the costly variable.
        If the first call had a design and data in place of a study, some changes make that call
        afresh: a new design, `data`, `id` or `cluster`; a new `subset`, if the call had assumed
        that only some were eligible; and a new formula, if everyone had counted as sampled.

        Parameters
        ----------
        formula : str, optional
            The new formula, in which ``.`` stands for what was on that side, as in
            ``". ~ . + age - sex"``. By default the formula stays as it was.
        **arguments
            Any arguments of the function that made this fit, such as `subset` or `small_sample`.
            Each replaces that of the first call.

        Returns
        -------
        result
            A result of the same kind as this one. It is not bootstrapped, even if this one was.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> crude = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
        >>> list(crude.update(". ~ . + age", subset="study == 4").coef.index)
        ['histolUH', 'age']
        """
        origin = self._require_origin("update")
        formula = arguments.pop(origin.formula_argument, formula)
        model = origin.model if formula is None else origin.model.updated(formula)
        fit: Self
        if origin.needs_new_study(model, arguments):
            fit = origin.on_new_study(model, arguments)
            return fit
        fit = origin.on_same_sample(model, arguments)
        if not origin.guessed:
            return fit
        # A further update may still change the design or the data.
        given = origin.changed(model, arguments)
        return replace(fit, _origin=replace(fit._require_origin("update"), arguments=given))

    @records_warnings
    def dose_response(
        self, term: str, groups: int | Iterable[float] = 4, *, among: str | None = None
    ) -> DoseResponse:
        """Estimate a numeric term's effect by quantile, as a trend, per SD and along a spline.

        The model is fitted four more times, with each of those in the term's place. The cuts,
        medians, standard deviation (SD) and knots come from the rows that this fit analysed. They
        are weighted, so that they estimate the cohort's.

        Parameters
        ----------
        term : str
            A numeric term of the model, such as ``"log(zinc)"``, which is in no interaction.
        groups : int or list of float
            The number of equal groups, or the points between the groups, in the term's units. A
            value at a cut belongs to the group below. Give points where quantiles tie, as at a
            limit of detection.
        among : str, optional
            An expression that is true for those who give the cuts, medians, SD and knots, as
            ``"case == 0"``. For `clogit` they are by default the controls.

        Returns
        -------
        DoseResponse
            Its ``tidy()``, ``table()`` and ``plot()`` show the effects, and ``nonlinearity`` tests
            the spline against a line.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ age + histol", "rel*instit", nested.load_nwtco())
        >>> dose = fit.dose_response("age")
        >>> dose.tidy().term.tolist()
        ['Q2', 'Q3', 'Q4', 'trend', 'per SD']
        >>> dose.nonlinearity.p_value < 0.001
        True
        """
        part = DosePart.of(self._analytic("dose_response"), term, groups, among)
        shown = groups if np.isscalar(groups) else part.dose.cuts.tolist()
        call = f"{self.call}.{call_text('dose_response', term=term, groups=shown, among=among)}"
        return DoseResponse(call=call, level=self.level, _parts=[part])

    @records_warnings
    def subgroups(self, by: str | Iterable[str], term: str) -> Subgroups:
        """Estimate a term's effect within each level of some variables, and test for interaction.

        The model is fitted to each level with the study's weights, without any term that is
        constant there. For `clogit`, a variable that varies within the sets is instead an
        interaction in one model, which keeps the sets whole.

        Parameters
        ----------
        by : str or list of str
            Variables or expressions, as ``["sex", "age > 60"]``. Each is taken by itself, and
            a member who lacks one is left out of its subgroups alone. A number may have up to 20
            distinct values.
        term : str
            A number or a factor in the model, which is in no interaction.

        Returns
        -------
        Subgroups
            Its ``tidy()``, ``table()`` and ``plot()`` show the effects. A subgroup that has no
            estimate says why, and is left out of the test of interaction.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age", "rel*instit", nested.load_nwtco())
        >>> fit.subgroups("stage", "histol").tidy(exponentiate=True).estimate.round(1).tolist()
        [3.8, 3.5, 3.6, 9.5]
        """
        part = SubgroupPart.of(self._analytic("subgroups"), by, term)
        names = [each.settings[0].label for each in part.variables]
        call = f"{self.call}.{call_text('subgroups', by=names, term=term)}"
        return Subgroups(call=call, level=self.level, _parts=[part])
