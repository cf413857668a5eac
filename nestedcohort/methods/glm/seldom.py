"""Members whom a sample from risk sets seldom holds, though a model without time needs them."""

from dataclasses import replace

import numpy as np

from nestedcohort.core.cox.model import Covariates
from nestedcohort.core.glm.model import GlmFit, GlmModel
from nestedcohort.core.numerics.arrays import Floats, Ints, ratio
from nestedcohort.errors import DataError, DesignWarning, counted, listing, warn
from nestedcohort.formula import Encoder
from nestedcohort.study.checks.unreached import SHIFT, Filled, joined
from nestedcohort.study.records.analysed import Analysed


def warn_of_seldom_drawn(
    analysed: Analysed, response: str, encoder: Encoder, model: GlmModel, fit: GlmFit
) -> None:
    """Warn if members whom a sample often lacks altogether would move a linear model's terms.

    Those who leave early are in few risk sets, and so are seldom controls. They count for as little
    in a model of hazards or rates, but in full in one that ignores time. A sample without them is
    biased, and nothing in it shows that; one with them hinges on a huge weight.
    """
    if (chances := analysed.weighting.chances) is None or fit.unsettled.any():
        return
    y, weights = analysed.frame[response], analysed.weights
    rows = analysed.selection.rows_of(_seldom_drawn(chances))
    if not (len(rows) and analysed.selection.known and y.take(rows).present().all()):
        return
    if (filled := Filled.of(analysed.frame, rows, analysed.covariates, weights, encoder)) is None:
        return
    covariates = Covariates(*joined(model.covariates, encoder.encode(filled.frame)))
    wider = replace(
        model, y=np.append(model.y, y.values[rows[filled.places]]), covariates=covariates
    )
    try:
        whole = wider.fit(np.append(weights, filled.weights))
    except DataError:
        return
    if (whole.kept != fit.kept).any():
        return
    errors = np.sqrt(np.diag(analysed.summary.covariance.sandwich(fit.influence)).clip(min=0))
    shift = ratio(np.abs(fit.coef - whole.coef), errors) * filled.judged[fit.kept]
    if len(moved := np.array(encoder.names)[fit.kept][shift > SHIFT]):
        members = len(np.unique(analysed.members.owners(rows)))
        warn(
            DesignWarning,
            f"{counted(members, 'member')} had hardly any chance of being controls, and they would "
            f"move {listing(moved)} by up to about {shift.max():.1f} standard errors. The model is "
            "then often biased, with intervals too narrow, and raking does not mend it. For a "
            "model of the outcome, use coxph or clogit, which allow for time.",
            code="seldom-drawn",
            subject=moved,
        )


def _seldom_drawn(chances: Floats) -> Ints:
    """The members with the least `chances`, as many as give a sample one of them on average."""
    ranked = np.sort(chances)
    limit = ranked[np.count_nonzero(ranked[:-1].cumsum() < 1)]
    return np.flatnonzero(chances < limit)
