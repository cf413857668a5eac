"""Strata that a design needs, and signs that they are matched sets."""

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import Ints, ratio
from nestedcohort.core.numerics.risksets import RiskSets
from nestedcohort.errors import DesignError, SmallSampleWarning, warn
from nestedcohort.formula import ModelFrame

_MANY = 10  # Strata that are enough to show a pattern.
_SHRUNK = 0.1  # A variance that is too small by this share takes a 5% test to over 6%.


def _nested_in(inner: Ints, outer: Ints) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    host = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    host[inner] = outer
    return bool((host[inner] == outer).all())


def require_strata(covariates: ModelFrame, drawn_by: Ints) -> None:
    """Refuse Prentice's weights if a risk set mixes strata that were sampled at unlike rates."""
    if not _nested_in(covariates.select(covariates.terms.strata).patterns()[0], drawn_by):
        raise DesignError(
            'method="prentice" is biased with a stratified subcohort, unless the model has the '
            "same "
            'strata. Add them to the formula with strata(), or use method="barlow" or the default.'
        )


def warn_of_small_strata(model: CoxModel, sets: RiskSets, cluster: Ints | None) -> None:
    """Warn if the strata are so small that the robust variance is too low.

    It lacks 1/n of the information in a risk set of n, unless each stratum lies within a cluster.
    """
    stratum = model.covariates.stratum
    if model.strata < _MANY or (cluster is not None and _nested_in(stratum, cluster)):
        return
    size = sets.total(np.ones(len(stratum)))[sets.last[model.follow_up.status > 0]]
    information = 1 - 1 / size
    if (lost := float(ratio(information @ (1 / size), information.sum()))) > _SHRUNK:
        warn(
            SmallSampleWarning,
            f"The {model.strata:,} strata are so small that the standard errors are about "
            f"{1 - np.sqrt(1 - lost):.0%} too low, and tests reject too often. For matched sets "
            "use clogit; otherwise merge strata, or give the same variable as cluster= too.",
            code="small-strata",
        )
