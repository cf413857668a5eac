"""Several regressions in one forest plot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Unpack

from nestedcohort.models.table import Tabled, named
from nestedcohort.results.plots.forests import draw_models
from nestedcohort.results.plots.options import ForestOptions, PlotOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    fits, labels, digits, terms
        As in `table`. A `dose_response` gives its groups and its ratio per SD.
    main, xlab, ylab, xlim, col, ax
        As in a regression's own `plot`. `col` may have a colour for each model.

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
