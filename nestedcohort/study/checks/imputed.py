"""Whether an analysis sets an imputed variable beside something that the imputation did not know.

The imputed values are then unrelated to it, given the rest, which biases the analysis.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestedcohort.designs.histories import same
from nestedcohort.errors import MissingDataWarning, counted, listing, warn
from nestedcohort.formula import Outcome
from nestedcohort.formula.value import missing_rows
from nestedcohort.study.sample import WeightedSample
from nestedcohort.study.variables import Variables

_FEW_GROUPS = 20
_PER_VALUE = 5  # So many rows for each value do not all agree on something else by chance.


def warn_of_unknown(sample: WeightedSample, variables: Variables, also: Iterable[str]) -> None:
    """Judge an analysis's variables, and the columns that it `also` reads, as for its subset.

    The `optional` variables, as a first table's, are each analysed apart from the others. A subset
    may go by the design's own columns, as that of the subcohort does.
    """
    if (imputation := sample.imputation) is None:
        return
    also = [name for name in also if name not in sample.declared]
    together = (*variables.required.columns, *also)
    everything = (*variables.covariates.columns, *also)
    if imputation.reaches(together):
        beside = everything
    elif imputation.reaches(everything):
        beside = together
    else:
        return
    unknown = [name for name in dict.fromkeys(beside) if not _is_known(sample, name)]
    if variables.surv is not None and not _knows_outcome(sample, variables.surv):
        unknown.append(variables.surv.label)
    advice = ""
    if reduced := [name for name in unknown if name in imputation.panels]:
        advice = (
            f" The principal components of a panel do not stand for {listing(reduced)} in a single "
            'model. Name such markers in a formula, as using=["a + b", panel].'
        )
    if unknown:
        _warn(listing(unknown), "them" if unknown[1:] else "it", unknown, advice)


def warn_of_unknown_markers(
    sample: WeightedSample, variables: Variables, markers: Sequence[str]
) -> None:
    """One warning for all of a scan's."""
    imputation, columns = sample.imputation, variables.covariates.columns
    if imputation is None:
        return
    if not imputation.reaches(columns):
        warn_of_unknown(sample, variables, imputation.columns.intersection(markers))
    elif unknown := [x for x in markers if not (imputation.knows(x) or x in imputation.panels)]:
        _warn(f"{counted(len(unknown), 'marker')} of the scan", "the markers", ["markers"])


def is_recoded(column: str, before: WeightedSample, after: WeightedSample) -> bool:
    """Whether a column's new values follow from its old ones, as in a change of units."""
    rows = before.roster.sampled[0]
    new, old = (own.source.cleaned(column).data[rows] for own in (after, before))
    present = ~(missing_rows(new) & missing_rows(old))
    return _follows(new[present], old[present])


def _warn(what: str, them: str, subject: Iterable[str], advice: str = "") -> None:
    warn(
        MissingDataWarning,
        f"The imputation did not know {what}, which this analysis sets beside an imputed variable. "
        "Their association is then too weak, and adjusting for that variable leaves some "
        f"confounding. Impute again, with {them} in using=.{advice}",
        code="unknown-to-the-imputation",
        subject=subject,
    )


def _knows_outcome(sample: WeightedSample, outcome: Outcome) -> bool:
    """Its times must be known, and so must its events, which may be of another cause."""
    imputation, (rows, owner) = sample.imputation, sample.roster.sampled
    assert imputation is not None
    return all(_is_known(sample, name) for name in outcome.reads.exit) and (
        imputation.known.issuperset(outcome.reads.status)
        or bool(imputation.events[owner[outcome.status[rows] > 0]].all())
    )


def _is_known(sample: WeightedSample, column: str) -> bool:
    """Whether it was a predictor, or follows from one, as a marker's quartile does."""
    imputation, rows, source = sample.imputation, sample.roster.sampled[0], sample.source
    assert imputation is not None
    if imputation.knows(column):
        return True
    values = source.cleaned(column).data[rows]
    known = (name for name in imputation.known | imputation.outcomes if name in source)
    return any(_follows(values, source.cleaned(name).data[rows]) for name in known)


def _follows(values: NDArray[Any], known: NDArray[Any]) -> bool:
    """Whether values are a function of others: of few of them, monotone, or a cut into groups."""
    order = np.argsort(known, kind="stable")
    values, known = values[order], known[order]
    moves, changes = ~same(known[1:], known[:-1]), ~same(values[1:], values[:-1])
    if (changes & ~moves).any():
        return False
    steps, runs = np.diff(values.astype(float)), changes.sum() + 1
    return bool(
        (moves.sum() + 1) * _PER_VALUE <= len(known)
        or (steps >= 0).all()
        or (steps <= 0).all()
        or runs == len(np.unique(values)) <= _FEW_GROUPS
    )
