"""Groups that a formula cuts at the quantiles of a sample, which are not the cohort's."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.designs import Members, Weighting
from nestedcohort.errors import listing
from nestedcohort.formula import Variable
from nestedcohort.formula.parser import Node


def note_on_cuts(variables: Sequence[Variable], members: Members, weighting: Weighting) -> str:
    """A line on such terms, unless the sample is not weighted or most of the cohort has them."""
    cuts, weights = list(filter(_is_cut_at_quantiles, variables)), weighting.weights
    if not cuts or (np.allclose(weights, weights[0]) and weighting.pseudolikelihood is None):
        return ""

    def of_the_sample(variable: Variable) -> bool:
        known = members.all(variable.present())
        unsampled = max(len(known), weights.sum()) - len(weights)
        return bool(known.sum() - len(weights) < unsampled / 2)

    if not (labels := [variable.label for variable in cuts if of_the_sample(variable)]):
        return ""
    return (
        f"Note: {listing(labels)} cuts at the sample's unweighted quantiles, as in R. For the "
        "cohort's quantiles, use Study.qcut."
    )


def _is_cut_at_quantiles(variable: Variable) -> bool:
    called = _functions(variable.recipe.node) if variable.recipe else set()
    grouped = variable.levels is not None or bool(called & {"cut", "ifelse"})
    return grouped and bool(called & {"quantile", "median"})


def _functions(node: Node) -> set[str]:
    own = {node.text} if node.kind == "call" else set()
    return own.union(*map(_functions, node.args))
