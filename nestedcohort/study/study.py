"""A study, declared once and handed to every analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.designs import Design
from nestedcohort.docstrings import documented
from nestedcohort.errors import (
    NestedCohortError,
    NestedCohortWarning,
    records_warnings,
    warnings_so_far,
)
from nestedcohort.report.plots import DiagramOptions
from nestedcohort.report.printing import Printed, Report
from nestedcohort.report.wording import checked_labels
from nestedcohort.study.accounts import OfSample
from nestedcohort.study.arguments import Settings, glm_options
from nestedcohort.study.declaration import Declaration
from nestedcohort.study.declare import declare
from nestedcohort.study.imputing import data_sets
from nestedcohort.study.imputing.account import Imputation
from nestedcohort.study.overview import Overview
from nestedcohort.study.quantiles import qcut, quantiles
from nestedcohort.study.sample import WeightedSample
from nestedcohort.study.tables.imputations import ImputationTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Study(OfSample, Printed):
    """A cohort, the sample that was drawn from it, and the sample's weights.

    Declare the study once, and give it to every analysis as `samplingmod`, without `data`. Each
    analysis then estimates what the same call would give on the whole cohort if everyone had been
    measured. No analysis changes the weights: a row that is outside its `subset`, or lacks another
    variable, is simply left out. The design is checked once, here.

    Parameters
    ----------
    data : DataFrame
        The whole cohort, with missing values where nothing was measured. The sample alone will do
        if the design is `Weights` or has a `cohort_size`. It may be a pandas, polars or Arrow data
        frame. Later edits of it do not reach the study.
    design : design or str
        How the sample was drawn: a design such as `CaseCohort`, or the right-hand side of a
        binomial model of being sampled, such as ``"case*stratum"``. If the whole cohort was
        measured, give ``"1"``.
    measured : str, list of str or boolean Series, optional
        The variables that were measured only on the sample, as ``"zinc + copper"`` or a list of
        columns. A member counts as measured if they have them all, on any of their rows. A Series
        marks the measured directly. It may be left out if the design is ``"1"`` or marks the
        sample, as `CaseCohort` and `Weights` do. Everyone who was drawn then counts as measured.
    outcome : str, optional
        The outcome on which the sample was drawn, as ``"Surv(time, status)"``. It tells
        `CaseCohort` who the cases are, and gives `balance` its times and `flow` its count of cases,
        whichever outcome is analysed later. `NestedCaseControl` supplies its own, and the other
        designs need none.
    eligible : str or boolean Series, optional
        Who could have been assayed, such as ``"gave_blood == 1"``. Members for whom it is false or
        missing are left out before the weights are worked out, so the weights stand for the
        eligible, and a `cohort_size` counts only them. It must be the same on all of a member's
        rows.
    id : str, optional
        The column that identifies the member, if a member may have several rows.
    cluster : str, optional
        The column that marks members whose outcomes are related, such as those of one family, so
        that the standard errors allow for that. It assumes that members were sampled, and not whole
        clusters.
    censored : str or number, optional
        The value of the status that means censoring, if `outcome` has several causes.
        Analyses of competing risks in the same status use it too. For a single event that is
        written as text, name it in every outcome instead: ``"Surv(time, died == 'Yes')"``.
    labels : dict, optional
        Text to show for variables and levels in the study's tables and figures, as
        ``{"histol": "Histology", "histol=UH": "Unfavourable"}``. A label for the text of
        `eligible`, or of a subset, goes into the flow diagram. Printed summaries and `tidy` keep
        the names in the data.
    small_sample : bool, default False
        Whether the study's analyses by default correct their standard errors, intervals and tests
        for a small sample.
    glmlink : {"logit", "probit", "cloglog"}, default "logit"
        The link function of a sampling model.
    glmcontrol : dict, optional
        When the fit of a sampling model stops: its convergence tolerance and the most iterations,
        by default ``{"epsilon": 1e-10, "maxit": 50}``.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> study = nested.Study(
    ...     nested.load_nwtco(), nested.CaseCohort("in.subcohort"), measured="histol",
    ...     outcome="Surv(edrel, rel)",
    ... )
    >>> study.flow().members.to_dict()
    {'rows': 4028, 'eligible': 4028, 'cohort': 4028, 'drawn': 1154, 'measured': 1154}
    >>> nested.coxph("Surv(edrel, rel) ~ histol", study).coef.round(2).item()
    1.51
    """

    _weighted: WeightedSample
    _warnings: tuple[NestedCohortWarning, ...]
    # An imputed study has `_data_sets`, and keeps the gaps in `_weighted`. Each of its `studies` is
    # `_one_of` it.
    _data_sets: tuple[WeightedSample, ...] = ()
    _one_of: Study | None = None

    @records_warnings
    def __init__(
        self,
        data: object,
        design: str | Design,
        *,
        measured: object = None,
        outcome: str | None = None,
        eligible: object = None,
        id: str | None = None,
        cluster: str | None = None,
        censored: object = None,
        labels: Mapping[str, str] | None = None,
        small_sample: bool = False,
        glmlink: str = "logit",
        glmcontrol: Settings = None,
    ) -> None:
        declaration = Declaration(
            design,
            measured,
            outcome,
            eligible,
            id,
            cluster,
            censored,
            checked_labels(labels),
            small_sample,
            glm_options(glmlink, glmcontrol),
        )
        vars(self).update(_weighted=declare(data, declaration), _warnings=tuple(warnings_so_far()))

    @classmethod
    def _of(
        cls, weighted: WeightedSample, warnings: tuple[NestedCohortWarning, ...], **more: object
    ) -> Study:
        study = cls.__new__(cls)
        vars(study).update(_weighted=weighted, _warnings=warnings, **more)
        return study

    @property
    def _overview(self) -> Overview:
        return self._weighted.overview

    @property
    def design(self) -> str | Design:
        """The design, as it was given."""
        return self._weighted.declaration.design

    @property
    def warnings(self) -> tuple[NestedCohortWarning, ...]:
        """A tuple of the warnings given on declaring or imputing it, even if they were silenced."""
        return self._warnings

    @property
    def data(self) -> Any:
        """A copy of the eligible rows, with what `assign` added. `impute` leaves it its gaps."""
        return self._weighted.source._native()

    @cached_property
    def studies(self) -> tuple[Study, ...]:
        """A tuple with a study for each data set that `impute` made; or of this study alone."""
        each = (self._of(own, self._warnings, _one_of=self) for own in self._data_sets)
        return tuple(each) or (self,)

    @property
    def _imputation(self) -> Imputation | None:
        return self.studies[0]._weighted.imputation

    @property
    def imputations(self) -> ImputationTable | None:
        """A table of what `impute` filled and how, whose ``plot()`` checks it; or else None."""
        imputation = self._imputation
        return None if imputation is None else self._told(ImputationTable._of(imputation))

    @documented
    @records_warnings
    def impute(
        self,
        variables: str | Iterable[str],
        *,
        using: object = None,
        m: int = 20,
        by: str | Iterable[str] | None = None,
        iterations: int = 10,
        seed: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = True,
    ) -> Study:
        """Fill the gaps in some variables `m` times, among the measured, by chained equations.

        Give the result to any analysis, which then runs on each data set and pools them by Rubin's
        rules. The values must be missing at random, given the predictors. Those are the other
        `variables`, `using`, the study's `measured` columns, its `outcome` and the weight.

        A number is drawn by predictive mean matching, and a category or a 0/1 column from a
        logistic or multinomial model. So every imputed value is one that some member has.

        Parameters
        ----------
        variables : str or list of str
            The columns to impute, as ``"bmi + smoking"``. Write ``log(bmi)`` to model a column on
            that scale, and ``factor(stage)`` if its numbers are codes. One without gaps is left as
            it is. None may change within a member, or be read by the design or the outcome.
        using : str, DataFrame or list, optional
            Further predictors, without gaps, as ``"age + sex"``. Name every other variable of the
            analyses, any other outcome as a ``Surv()``, and whatever foretells the gaps or their
            values. A frame of markers is matched as `scan` matches it, and over 20 markers enter by
            their principal components, beside those that go most with each variable. A list may
            hold both, as ``["age + sex", proteins]``.
        m : int
            The number of data sets, at least 2. A printed result says if it needs more.
        by : str or list of str, optional
            Variables within whose groups to impute separately, which keeps their interactions.
        iterations : int
            How many times each variable is redrawn. Once is enough if only one has gaps.
        seed : int
            Makes the imputation repeatable, on any number of workers.
        verbose : bool
            Whether to show a progress bar.

        Returns
        -------
        Study
            A new study, with the same sample and weights. Its ``studies`` are the data sets, and
            its ``imputations`` say what was done. This one stays as it was.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> data = nested.load_nwtco()
        >>> data["stage"] = data["stage"].mask(data.index % 5 == 0)
        >>> study = nested.Study(data, "rel*instit", measured="histol", outcome="Surv(edrel, rel)")
        >>> imputed = study.impute("stage", using="age", m=5, seed=1, verbose=False)
        >>> fit = nested.coxph("Surv(edrel, rel) ~ histol + age + stage", imputed)
        >>> fit.m, fit.n
        (5, 1154)
        """
        if self._imputation is not None:
            raise NestedCohortError(
                "This study is already imputed. Call impute once, on the study that has the gaps, "
                "and name all the variables, so that each helps to predict the others."
            )
        sets = data_sets.impute(
            self._weighted, variables, using, by, m, iterations, seed, n_jobs, verbose
        )
        return self._of(self._weighted, (*self._warnings, *warnings_so_far()), _data_sets=sets)

    def assign(self, **columns: Any) -> Study:
        """Add columns to the study's data, without changing its weights.

        Parameters
        ----------
        **columns
            The new columns, by name, as in pandas' ``assign``. Each is a Series, which is matched
            by the data's index; a value for each row of the data; or a function of the data. A
            column on which the weights depend cannot be replaced. After `impute`, a function runs
            on each data set.

        Returns
        -------
        Study
            A new study. This one stays as it was.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.assign(years=lambda data: data.age / 12).quantile("years", 0.5).round(1).item()
        3.1
        """
        if not self._data_sets:
            return self._of(self._weighted.assign(columns), self._warnings)
        with_gaps, sets = data_sets.assign(self._weighted, self._data_sets, columns)
        return self._of(with_gaps, self._warnings, _data_sets=sets)

    def quantile(self, variable: str, probs: ArrayLike, *, subset: str | None = None) -> Any:
        """Estimate a variable's quantiles in the cohort, from the weighted sample.

        A quantile is the smallest value that has at least that share of the weight at or below it.
        A member with several rows counts once, with their first value that is not missing.
        After `impute`, it is the mean over the data sets.

        Parameters
        ----------
        variable : str
            A numeric column, or an R expression such as ``"log(zinc)"``.
        probs : float or sequence of float
            The shares of the cohort, from 0 to 1. The median is 0.5.
        subset : str
            An R expression that is true for the members to count, such as ``"case == 0"``.

        Returns
        -------
        float or Series
            As in pandas: a number for one share, and for several a Series that is indexed by them.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.quantile("age", [0.25, 0.75]).tolist()
        [21.0, 59.0]
        """
        each = [quantiles(x._weighted, variable, probs, subset, "subset") for x in self.studies]
        found = each[0] + np.mean(np.subtract(each, each[0]), axis=0)
        return pd.Series(found, np.ravel(probs), name=variable) if np.ndim(probs) else found[0]

    def qcut(self, variable: str, groups: int = 4, *, among: str | None = None) -> pd.Series[str]:
        """Cut a variable into groups that hold equal shares of the cohort, such as quartiles.

        The cuts are weighted quantiles. The sample's own would be wrong, as it is rich in cases.

        Parameters
        ----------
        variable : str
            A numeric column, or an R expression such as ``"log(zinc)"``.
        groups : int
            The number of groups.
        among : str
            An R expression that is true for the members whose quantiles give the cuts, such as
            ``"case == 0"``. By default everyone's do.

        Returns
        -------
        Series
            The categories Q1, Q2 and so on, with the data's index. A value at a cut belongs to the
            group below. Add it to the study with ``assign()``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study = study.assign(third=study.qcut("age", 3))
        >>> list(nested.coxph("Surv(edrel, rel) ~ third", study).coef.index)
        ['thirdQ2', 'thirdQ3']
        """
        first, *others = (qcut(own._weighted, variable, groups, among) for own in self.studies)
        if not all(map(first.equals, others)):
            raise NestedCohortError(
                f"The groups of {variable} differ between the imputed data sets, so no one column "
                "holds them. Use a fit's dose_response(); or take the cuts from quantile(), and "
                "give them to cut() in the formula."
            )
        return first

    def plot(self, **options: Unpack[DiagramOptions]) -> Axes:
        """Draw the study's flow diagram, as the STROBE guidelines ask.

        It ends with those who were measured. A result's ``flow().plot()`` goes on to those who were
        analysed.

        Parameters
        ----------
        **options
            Any of the options below.

        Returns
        -------
        matplotlib.axes.Axes
            The diagram. Save it with ``ax.figure.savefig(path)``.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.plot().texts[0].get_text()
        '4,028 members'
        """
        return self.flow().plot(**options)

    def _report(self) -> Report:
        overview = self._overview
        head = f"{self._weighted.declaration}\nDesign: {overview.design}{overview.size_check}"
        head += f"\nAssumed: {overview.assumed}" if overview.assumed else ""
        imputed = None if (table := self.imputations) is None else table._grid()
        return Report.of(head, self.flow()._grid(), *self.sampling._blocks(), imputed)
