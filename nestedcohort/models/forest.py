"""Several regressions in one forest plot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from nestedcohort.models.table import Tabled, named
from nestedcohort.results.parameters import documented
from nestedcohort.results.plots.forest import draw_models
from nestedcohort.results.plots.options import ForestOptions, PlotOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def forest(
    fits: Mapping[str, Tabled],
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    *,
    terms: str | Iterable[str] | None = None,
    **options: Unpack[ForestOptions],
) -> Axes:
    """Draw regressions in one forest plot, with a line and a colour for each under every level.

    Parameters
    ----------
    fits : dict
        From each model's name to a result of `coxph`, `finegray`, `glm`, `clogit`, `pool` or
        `prevcc`. A result of `dose_response` gives its groups and its ratio per SD.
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
    models = {name: fit._ratios() for name, fit in named(fits).items()}
    return draw_models(models, labels, digits, terms, PlotOptions.of(options, "forest"))
