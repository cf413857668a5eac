"""Several results in one table, or in one forest plot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError
from nestedcohort.inference.estimates import Estimates, named
from nestedcohort.methods.regression.dose.result import DoseResponse
from nestedcohort.methods.regression.dose.table import dose_table
from nestedcohort.methods.result import Result
from nestedcohort.report.forest import draw_models
from nestedcohort.report.plots import ForestOptions, PlotOptions
from nestedcohort.report.ratios import paper_table
from nestedcohort.report.tables import PaperTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Tabled = Result | Estimates

_USAGE = 'Give a dict of results or of their estimates, as in {"Crude": a, "Adjusted": b}.'


def _checked(fits: Mapping[str, Tabled]) -> dict[str, Tabled]:
    """The user's results, by their headings."""
    for name, fit in (models := named(fits, "fits", _USAGE)).items():
        if not isinstance(fit, Tabled):
            raise NestedCohortError(f"fits[{name!r}] is a {type(fit).__name__}. {_USAGE}")
    return models


@documented
def table(
    fits: Mapping[str, Tabled],
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    *,
    terms: str | Iterable[str] | None = None,
) -> PaperTable:
    """Set results side by side, with a row for each variable and level that any of them has.

    Parameters
    ----------
    fits : dict
        From each heading to a result, or to `Estimates`. A regression gives its ratios, and
        `prevcc` its odds ratios. A scan gives the markers of its own table, or those in `terms`.
        Curves give the survival or risk of their own table, in per cent. Results of
        `dose_response` instead give a column for each group, and a row for each model.
    labels : dict, optional
        Text for variables, levels and headings, as
        ``{"histol": "Histology", "histol=UH": "Unfavourable", "Events": "Cases"}``.
    digits : int
        The decimals of the ratios and their limits.
    terms : str or list of str, optional
        The terms to show, in order. By default all are. The footnote names the others. A table of
        `dose_response` results takes none.

    Returns
    -------
    PaperTable
        A DataFrame of text, whose ``save()`` writes it for a journal. The members and events are
        shown once if the models agree on them, and otherwise for each model.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> data = nested.load_nwtco()
    >>> crude = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", data)
    >>> adjusted = nested.coxph("Surv(edrel, rel) ~ histol + stage", "rel*instit", data)
    >>> nested.table({"Crude": crude, "Adjusted": adjusted}, terms="histol")
                                                  Crude                      Adjusted
                   Members Events Hazard ratio (95% CI)       p Hazard ratio (95% CI)       p
    Variable Level
    histol   FH        909    377      1.00 (reference)              1.00 (reference)
             UH        245    194   4.72 (3.69 to 6.04)  <0.001   4.51 (3.49 to 5.82)  <0.001
    """
    models = _checked(fits)
    doses = [fit._rows for fit in models.values() if isinstance(fit, DoseResponse)]
    if not doses:
        ratios = [fit._ratios() for fit in models.values()]
        return paper_table(ratios, list(models), labels, digits, terms)
    if len(doses) < len(models) or terms is not None:
        raise NestedCohortError(
            "A table of dose and response takes only results of dose_response, and no terms=. "
            "Call dose_response on every model."
        )
    return dose_table(doses, list(models), labels, digits)


@documented
def forest(
    fits: Mapping[str, Tabled],
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    *,
    terms: str | Iterable[str] | None = None,
    **options: Unpack[ForestOptions],
) -> Axes:
    """Draw results in one forest plot, with a line and a colour for each under every level.

    Parameters
    ----------
    fits : dict
        From each model's name to a result, or to `Estimates`. Each gives the rows that it gives to
        `table`, and a result of `dose_response` its groups and its ratio per SD. Ratios cannot
        share a plot with differences or risks.
    labels : dict, optional
        Text for variables, levels and headings, as
        ``{"histol": "Histology", "histol=UH": "Unfavourable", "Events": "Cases"}``.
    digits : int
        The decimals of the ratios and their limits.
    terms : str or list of str, optional
        The terms to show, in order. By default all are.
    **options
        Any of the options below.
    xlim : pair of float, optional
        The range of the ratios. An arrowhead marks an interval that it cuts.
    col : colour or sequence of colours, optional
        A colour, or one for each model.

    Returns
    -------
    matplotlib.axes.Axes
        The plot. Save it with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> crude = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
    >>> models = {"Crude": crude, "Adjusted": crude.update(". ~ . + stage")}
    >>> nested.forest(models, terms="histol").get_xlabel()
    'Hazard ratio (95% CI)'
    """
    models = {name: fit._ratios() for name, fit in _checked(fits).items()}
    return draw_models(models, labels, digits, terms, PlotOptions.of(options, "forest"))
