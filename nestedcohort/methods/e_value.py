"""How strong an unmeasured confounder would have to be to explain a ratio away."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.docstrings import documented
from nestedcohort.errors import NestedCohortError, listing, require_choice
from nestedcohort.inference.arithmetic import warn_of_remarks
from nestedcohort.inference.estimates import Estimates


@documented
def e_value(ratios: Estimates, *, common: str | None = None) -> pd.DataFrame:
    """Work out the E-values of ratios, and of their confidence limits.

    An E-value is the least risk ratio that an unmeasured confounder must have, with both the
    exposure and the outcome, to explain a ratio away. It is RR + √(RR(RR − 1)), with 1/RR in the
    place of a ratio under 1. The ratio of a numeric term is per unit, and so is its E-value.

    Parameters
    ----------
    ratios : Estimates
        Ratios, and not their logarithms: ``np.exp(fit.estimates())``, or a ratio of two risks.
    common : {"odds", "hazard"}
        By default the ratios are taken as risk ratios, as odds and hazard ratios nearly are if
        under about 15% have the outcome. If more do, name the kind of ratio. "odds" first takes
        √OR, and "hazard" takes (1 − 0.5^√HR)/(1 − 0.5^√(1/HR)).

    Returns
    -------
    DataFrame
        The labels, the ratio's ``estimate``, ``conf_low`` and ``conf_high``, its ``e_value``, and
        ``e_value_limit``: that of the limit nearer 1, or 1 if the interval holds 1.

    References
    ----------
    VanderWeele and Ding (2017), Annals of Internal Medicine 167, 268-274.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> import numpy as np
    >>> fit = nested.coxph("Surv(edrel, rel) ~ histol", "rel*instit", nested.load_nwtco())
    >>> nested.e_value(np.exp(fit.estimates())).round(2)
           term  estimate  conf_low  conf_high  e_value  e_value_limit
    0  histolUH      4.72      3.69       6.04     8.92           6.85
    """
    usage = "From a regression, give np.exp(fit.estimates()); from curves, a ratio of two risks."
    if not isinstance(ratios, Estimates):
        raise NestedCohortError(f"ratios is a {type(ratios).__name__}, and not Estimates. {usage}")
    if common is not None:
        require_choice("common", common, ("odds", "hazard"))
    values, names = ratios._values, np.array(ratios._keys.names)
    if not values.is_ratio.all():
        raise NestedCohortError(
            f"An E-value is of a ratio, and {listing(names[~values.is_ratio])} is a log ratio, a "
            f"difference or a risk. {usage}"
        )
    warn_of_remarks(values, list(names))
    table = ratios.tidy()[[*ratios._keys.columns, "estimate", "conf_low", "conf_high"]]
    estimate = np.where(values.remarked, np.nan, table["estimate"])
    nearer = np.clip(1, table["conf_low"].to_numpy(), table["conf_high"].to_numpy())
    return table.assign(e_value=_of(estimate, common), e_value_limit=_of(nearer, common))


def _of(ratio: Floats, common: str | None) -> Floats:
    with np.errstate(divide="ignore"):
        ratio = np.maximum(ratio, 1 / ratio)
        if common == "odds":
            ratio = np.sqrt(ratio)
        elif common == "hazard":
            ratio = (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
    return np.asarray(ratio + np.sqrt(ratio * (ratio - 1)))
