"""Groups of the cohort for which the sample cannot speak."""

from collections.abc import Sequence

import numpy as np

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.errors import DesignError, counted, listing
from nestedcohort.study.records.analysed import Analysed


def require_every_group(analysed: Analysed, labels: Sequence[str], rows: Bools) -> None:
    """Refuse a group that some `rows` of the cohort have, and no record has.

    Only variables that are known outside the sample can tell.
    """
    known = [label for label in labels if analysed.sample.knows(analysed.frame[label])]
    if not (known and analysed.selection.known):
        return
    frame = analysed.frame.select(known)
    wanted = rows & frame.present()
    sampled = np.zeros(len(wanted), dtype=bool)
    sampled[analysed.selection.roster.sampled[0]] = True
    frame = frame.take(own := np.flatnonzero(wanted))
    group, examples = frame.patterns()
    empty = np.flatnonzero(np.bincount(group[sampled[own]], minlength=len(examples)) == 0)
    if len(empty):
        members = len(np.unique(analysed.members.owners(own[np.isin(group, empty)])))
        raise DesignError(
            f"Nobody was sampled among the {counted(members, 'member')} with "
            f"{listing(map(frame.describe, examples[empty]), 5, '; or ')}, so nothing can be said "
            "of them. Merge that group with another, or leave it out with subset=."
        )
