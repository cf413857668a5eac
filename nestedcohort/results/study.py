"""A study, declared once and handed to every analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nestedcohort.analysis.arguments import Settings, glm_options
from nestedcohort.designs import Design
from nestedcohort.errors import NestedCohortWarning, records_warnings, warnings_so_far
from nestedcohort.results.plots.options import DiagramOptions
from nestedcohort.results.sample import OfSample
from nestedcohort.results.tables.report import Report
from nestedcohort.results.tables.wording import checked_labels
from nestedcohort.study.declaration import Declaration
from nestedcohort.study.declare import declare
from nestedcohort.study.overview import Overview
from nestedcohort.study.quantiles import qcut, quantiles
from nestedcohort.study.request import Declared
from nestedcohort.study.sample import WeightedSample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Study(Declared, OfSample):
    """A cohort, the sample that was drawn from it, and the sample's weights.

    Give it to any analysis in the place of `samplingmod`, without `data`. The analysis then
    estimates what the same call would give on the whole cohort if everyone had been measured. It
    never changes the weights: a row outside its `subset`, or with a gap in another variable,
    removes only itself. The design is checked once, here. Later edits of `data` have no effect.

    Parameters
    ----------
    data : DataFrame
        The whole cohort, with missing values where nothing was measured; or the sample alone, if
        the design is `Weights` or has a `cohort_size`.
    design : str or design
        How the sample was drawn: a design such as `CaseCohort`, or the right-hand side of a
        binomial model of being sampled, such as ``"case*stratum"``. ``"1"`` is a whole cohort.
    measured : str, list of str, or boolean Series, optional
        The costly variables, as ``"zinc + copper"`` or a list of columns. A member is measured who
        has them all, on any of their rows. It may be left out if the design marks the sample.
    outcome : str, optional
        The ``"Surv(time, status)"`` on which the sample was drawn. It gives `CaseCohort` its cases,
        the balance its times and the flow its counts, whatever is analysed later. By default it is
        `NestedCaseControl`'s own. A design that needs none does without.
    eligible : str or boolean Series, optional
        Who could have been assayed, as ``"gave_blood == 1"``. Members for whom it is false or
        missing leave before the design sees anyone, so that `cohort_size` counts the eligible.
    id : str, optional
        The column whose value the rows of one member share.
    cluster : str, optional
        The column that marks members whose outcomes are related, such as those of one family. It
        is members who were sampled, not whole clusters.
    censored : optional
        The status that means censoring, if `outcome` has several causes or is plain text.
    labels : dict, optional
        Text for variables and levels in the study's tables and figures, as
        ``{"histol": "Histology", "histol=UH": "Unfavourable"}``.
    small_sample : bool
        The default of every analysis that has this argument.
    glmlink : {"logit", "probit", "cloglog"}
        The link of a sampling model.
    glmcontrol : dict, optional
        That model's convergence tolerance ``epsilon`` and most iterations ``maxit``.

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
        super().__init__(declare(data, declaration), tuple(warnings_so_far()))

    @classmethod
    def _of(cls, weighted: WeightedSample, warnings: tuple[NestedCohortWarning, ...]) -> Study:
        study = cls.__new__(cls)
        Declared.__init__(study, weighted, warnings)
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
        """The warnings that were given when the study was declared, even if they were silenced."""
        return self._warnings

    def assign(self, **columns: Any) -> Study:
        """A study with more columns, and the same weights.

        Parameters
        ----------
        **columns
            As in pandas' `assign`: a Series, which is matched by the data's index; a value for
            each row of the data; or a function of the data. None may replace a column on which
            the weights rest.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.assign(years=lambda data: data.age / 12).quantile("years", 0.5).round(1).item()
        3.1
        """
        return self._of(self._weighted.assign(columns), self._warnings)

    def quantile(self, variable: str, probs: ArrayLike, *, subset: str | None = None) -> Any:
        """Estimate a variable's quantiles in the cohort, from the weighted sample.

        Each is the least value whose share of the weight is at least p. A member with several
        rows counts once, by the first that has a value.

        Parameters
        ----------
        variable : str
            A numeric column or expression.
        probs : float or sequence of float
            The shares p, from 0 to 1.
        subset : str, optional
            An expression that is true for the members to count.

        Returns
        -------
        float or Series
            As in pandas, a number for one share, and for several a Series indexed by them.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study.quantile("age", [0.25, 0.75]).tolist()
        [21.0, 59.0]
        """
        found = quantiles(self._weighted, variable, probs, subset, "subset")
        return pd.Series(found, np.ravel(probs), name=variable) if np.ndim(probs) else found[0]

    def qcut(self, variable: str, groups: int = 4, *, among: str | None = None) -> pd.Series[str]:
        """Cut a variable into groups that hold equal shares of the cohort.

        The quantiles of the sample itself would not do, as it is rich in cases.

        Parameters
        ----------
        variable : str
            A numeric column or expression.
        groups : int
            The number of groups.
        among : str, optional
            An expression that is true for those whose quantiles are the cuts, as ``"case == 0"``.

        Returns
        -------
        Series
            Of the categories Q1, Q2 and so on, closed on the right, by the data's index.

        Examples
        --------
        >>> import nestedcohort as nested
        >>> study = nested.Study(nested.load_nwtco(), "rel*instit", measured="histol")
        >>> study = study.assign(third=study.qcut("age", 3))
        >>> list(nested.coxph("Surv(edrel, rel) ~ third", study).coef.index)
        ['thirdQ2', 'thirdQ3']
        """
        return qcut(self._weighted, variable, groups, among)

    def plot(self, **options: Unpack[DiagramOptions]) -> Axes:
        """Draw the flow as the diagram that STROBE asks for.

        A result's ``flow().plot()`` goes on to those whom it analysed.

        Parameters
        ----------
        main : str
            A title.
        ax : matplotlib Axes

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
        head = f"{self._weighted.declaration}\nDesign: {overview.design}"
        head += f"\nAssumed: {overview.assumed}" if overview.assumed else ""
        return Report.of(head, self.flow()._grid(), *self.sampling._blocks())

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()


def as_study(declared: Declared) -> Study:
    """The user's own study, or a public face for the one that a call declared for itself."""
    if isinstance(declared, Study):
        return declared
    weighted = declared._weighted
    return weighted.memo.get("study", lambda: Study._of(weighted, declared._warnings))
