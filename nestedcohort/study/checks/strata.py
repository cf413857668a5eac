"""Strata that a design needs, and signs that they are matched sets or batches of cases."""

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import Bools, Ints, ratio
from nestedcohort.core.numerics.risksets import RiskSets
from nestedcohort.errors import DesignError, DesignWarning, SmallSampleWarning, listing, warn
from nestedcohort.formula import ModelFrame
from nestedcohort.study.sample import WeightedSample

_MANY = 10  # Strata that are enough to show a pattern.
_SHRUNK = 0.1  # A variance that is too small by this share takes a 5% test to over 6%.
_FAVOURED = 1.5  # The non-cases' mean weight over the cases', if the design favours the cases.
_APART = 0.05  # The share of the cases that may lack non-cases, beyond what chance gives.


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


def warn_of_cases_alone(
    covariates: ModelFrame, member: Ints, failed: Bools, sample: WeightedSample
) -> None:
    """Warn of levels, such as assay batches, that hold many of the cases and no non-case.

    The `covariates` are those of records, each of a `member` of the sample. Unless the study has
    cases of its own, they are those who `failed`. If a share p of the members are cases, chance
    puts n·pⁿ alone in a level of n. What the whole cohort has is left to the balance: the oldest
    may truly all be cases.
    """
    weights = sample.weighting.standing.weights
    case = np.bincount(member, failed, len(weights)) > 0 if sample.case is None else sample.case
    own, weights = case[member], weights[member]
    if own.all() or not own.any() or weights[~own].mean() < _FAVOURED * weights[own].mean():
        return
    for variable in (each for each in covariates.variables if each.levels):
        if set(variable.columns) & set(sample.costly) and variable not in covariates.strata:
            continue  # A strong marker may have such a level, and is no batch.
        levels, codes = np.array(variable.levels), variable.values
        alone = np.bincount(codes[~own], minlength=len(levels)) == 0
        if not alone[codes].any() or sample.knows(variable):
            continue
        analysed, level = np.unique(np.column_stack([member, codes]), axis=0).T
        sizes, cases = np.bincount(level, minlength=len(levels)), len(np.unique(member[own]))
        apart = cases - len(np.unique(analysed[case[analysed] & ~alone[level]]))
        expected = sizes @ case[analysed].mean() ** sizes
        if apart - expected > max(_APART * cases, _MANY, 3 * np.sqrt(expected)):
            warn(
                DesignWarning,
                f"{variable.label} has levels with cases and no sampled non-case "
                f"({listing(levels[alone & (sizes > 0)], 5)}), which hold {apart / cases:.0%} of "
                "the cases. Nobody there stands for the rest of the cohort, so the results are "
                "biased. If these are batches of assays, leave the variable out, and correct the "
                "marker for batch beforehand. Otherwise merge those levels with others.",
                code="cases-alone",
                subject=variable.label,
            )
