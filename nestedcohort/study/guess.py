"""The study that a call with `samplingmod` and `data` declares for itself. All guessing is here.

As in R, the measured are those who have every variable of the analysis. Everyone is eligible,
unless the marker seems to have been assayed only in those who are analysed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nestedcohort.core.numerics.arrays import Bools
from nestedcohort.designs import Drawing, Members, as_design, read_design
from nestedcohort.errors import DesignError, DesignWarning, MissingDataWarning, counted, warn
from nestedcohort.formula import ModelFrame, Outcome, Variable, level_label, missing_by_column
from nestedcohort.formula.surv import any_outcome, surv_parts
from nestedcohort.formula.variable import too_many_values
from nestedcohort.study.checks.flags import (
    BEYOND_CHANCE,
    NEARLY_ALL,
    hardly_any,
    like_a_sample,
    shares,
)
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.checks.terms import costly_columns, warn_of_filled_gaps
from nestedcohort.study.cohort import cases_of, has_design
from nestedcohort.study.declaration import Declaration
from nestedcohort.study.flow import Step, in_words, missing
from nestedcohort.study.identity import followed_by, identify
from nestedcohort.study.measured import Measured
from nestedcohort.study.records.selection import followed_rows
from nestedcohort.study.sample import Eligible, WeightedSample
from nestedcohort.study.variables import Variables

_MOST_STRATA = 50
_PLENTY = 20  # So many would have been measured at the others' rate.
_SHORT = 0.2
_CLEAR = 0.7  # A share that would be near 1, but for missing values and failed assays.


@dataclass(frozen=True)
class _Guess:
    """A guess at who was measured and who was eligible.

    Attributes
    ----------
    measured, eligible
        The members who count as such.
    because
        The expressions that together say who is eligible.
    assumed
        The assumptions that go beyond R's rule, in words for the printed result.
    doubt
        The warning to give, if it is unclear whether only the subset was eligible.
    """

    measured: Measured
    eligible: Bools
    because: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    doubt: str = ""

    def only(self, eligible: Bools, expression: str) -> "_Guess":
        said = f"only those with {expression} could have been assayed"
        both = self.eligible & eligible, (*self.because, expression), (*self.assumed, said)
        return _Guess(self.measured, *both, self.doubt)

    def counting(self, more: Bools, untried: Bools | None) -> "_Guess":
        members = self.measured.members | more
        said = "the sampled who are not analysed count as measured, with or without the marker"
        measured = replace(self.measured, members=members, untried=untried)
        same = (members == self.measured.members).all()
        return self if same else replace(self, measured=measured, assumed=(*self.assumed, said))


def guess(
    declaration: Declaration,
    variables: Variables,
    subset: Variable | None,
    lag: float,
    warn_missing: bool,
) -> WeightedSample:
    """Guess the study's outcome, who was measured and who was eligible; then weigh the sample."""
    source, outcome, terms = variables.source, variables.surv, variables.covariates.variables
    design = as_design(declaration.design)
    if outcome is None and design._outcome is not None:
        outcome = any_outcome(design._outcome, source, "outcome", None)
    members, cluster = identify(
        source, outcome, declaration.id, declaration.cluster, variables.covariates.strata
    )
    if variables.surv is not None:
        members = followed_by(members, variables.surv, variables.covariates.strata)
    drawing = read_design(design, members, declaration.glm)
    cohort = has_design(members, drawing)
    found = _choose(members, drawing, cohort, variables, subset, lag)
    found = _in_assayed_strata(found, members, drawing, cohort, variables.covariates.strata)

    drawn = None if drawing.drawn is None else members.rows(drawing.drawn)
    warn_of_filled_gaps(source, terms, subset, drawn, drawn is not None or not drawing.samples)
    case = cases_of(members, drawing)
    marker = found.measured.marker(cohort & found.eligible, case if drawing.samples else None)
    declaration = replace(
        declaration,
        measured=...
        if marker and not any(v.label == marker and v.columns for v in terms)
        else marker,
        outcome=None if outcome is None else outcome.label,
        eligible=" & ".join(found.because) or None,
        id=members.id or None,
        cluster=None if cluster is None else cluster.label,
        guessed=True,
    )
    if found.doubt and subset is not None:
        others = [each for each in found.because if each != subset.label]
        only = replace(declaration, eligible=" & ".join([*others, subset.label]))
        everyone = replace(declaration, eligible=" & ".join(others) or None)
        warn(
            DesignWarning,
            f"{found.doubt} Declare the study to settle it: {only} if only the subset could have "
            f"been assayed, and otherwise {everyone}.",
            code="ambiguous-subset",
            subject=subset.label,
        )
    measured = _with_gaps_reported(found, marker, drawing, cohort, declaration, warn_missing)

    why = str(declaration.eligible), "is not true"
    steps = Step.of("rows", cohort | True, case), Step.of("eligible", found.eligible, case, why)
    eligible = Eligible(source, None, found.eligible, steps)
    try:
        sample = WeightedSample.of(
            declaration, eligible, members, cluster, drawing, measured, warn_missing
        )
    except DesignError as error:
        raise DesignError(f"{error} {measured.hint}".strip()) from None
    if not members.id:
        warn_of_repeated_members(members, terms, declaration.cluster, sample.roster.sampled[0])
    lacked = [
        name
        for name, _ in measured.gaps(cohort & (True if drawing.drawn is None else drawing.drawn))
    ]
    rule = [f"the measured are those who have {' and '.join(lacked)}"] if lacked else []
    return replace(sample, assumed="; ".join([*rule, *found.assumed]))


def _choose(
    members: Members,
    drawing: Drawing,
    cohort: Bools,
    variables: Variables,
    subset: Variable | None,
    lag: float,
) -> _Guess:
    outcome = variables.surv and members.after_lag(lag)
    needed = [v for v in (*variables.covariates.variables, outcome, subset) if v is not None]

    def having(excused: Bools) -> Measured:
        return Measured.having({v.label: members.all(v.present() | excused) for v in needed})

    # A member needs the variables on the rows that are analysed; or, without any, on all rows.
    followed = followed_rows(outcome, len(members.source))
    wanted = followed if subset is None else followed & (subset.values != 0)
    inside = members.any(wanted)
    excused = ~followed & members.rows(members.any(followed)) | ~wanted & members.rows(inside)
    found = _Guess(having(excused), np.ones(len(members), dtype=bool))
    if wanted.all():
        return found

    case = np.zeros_like(cohort) if members.outcome is None else members.outcome.status > 0
    survivors = members.any(followed)
    assayed, response = found.measured.members, drawing.unmeasured.response
    if (drawn := drawing.drawn) is not None:
        if subset is not None and _drawn_within(members, subset, cohort & ~case, drawn):
            return found.only(members.any(subset.values == 1), subset.label)
        # The design says who was drawn, so those who are not analysed need no marker.
        assayed, enough = assayed & drawn, having(~wanted).members
        tried = not _never(assayed, cohort & drawn & ~inside, cohort & drawn & inside)
        if enough[cohort & drawn].all() or (response != "assumed" and not tried):
            return found.counting(enough & drawn, drawn & ~inside)
        if response != "assumed":
            return found
    if outcome is not None and _only_survivors(drawing, outcome, cohort, survivors, assayed, case):
        _, entry, exit, _ = surv_parts(outcome.label, members.source, "outcome")
        start = filter(None, [entry.label if entry else "", level_label(lag) * bool(lag)])
        found = found.only(survivors, f"{exit.label} > {' + '.join(start)}")
    if subset is None:
        return found
    return _by_subset(found, members, subset, cohort & survivors, drawing, assayed, case)


def _in_assayed_strata(
    found: _Guess, members: Members, drawing: Drawing, cohort: Bools, strata: Sequence[Variable]
) -> _Guess:
    """Take as ineligible a stratum of the model in which nobody has the marker.

    That happens when one of several pooled studies had no assays. But a stratum with very few cases
    is kept, as it may just be the unsampled, like a batch numbered 0.
    """
    if (case := cases_of(members, drawing)) is None:
        return found
    for variable in (each for each in strata if len(each.levels or ()) <= _MOST_STRATA):
        levels, measured = (
            variable.levels or (),
            variable.values[members.rows(found.measured.members)],
        )
        for code in np.flatnonzero(np.bincount(measured + 1, minlength=len(levels) + 1)[1:] == 0):
            others, among = members.any(variable.values != code), cohort & found.eligible
            own, rest, assayed = among & ~others, among & others, found.measured.members
            if assayed[own].any() or own.sum() * assayed[rest].sum() <= _PLENTY * rest.sum():
                continue
            steps = (Step.of("", each, case) for each in (among, rest, rest & assayed))
            short = case[own].mean() < _SHORT * case[rest].mean()
            if not (short or (drawing.samples and like_a_sample(*steps))):
                found = found.only(others, f"{variable.label} != {levels[code]!r}")
    return found


def _drawn_within(members: Members, subset: Variable, others: Bools, drawn: Bools) -> bool:
    """Whether the non-cases were sampled within a subset that everyone has, and nowhere else."""
    inside = others & members.any(subset.values == 1)
    outside = others & members.all(subset.values == 0)
    return bool(
        inside.any()
        and drawn[inside].mean() < NEARLY_ALL
        and _never(drawn, outside, inside)
        and _rarer(drawn, outside, inside, others)
        and not costly_columns(members.source, subset)[0]
    )


def _only_survivors(
    drawing: Drawing, outcome: Outcome, cohort: Bools, survivors: Bools, assayed: Bools, case: Bools
) -> bool:
    """Whether only those who reached a landmark seem to have been eligible.

    That is so if those who left before it were never assayed, or so seldom that the design cannot
    explain it.
    """
    gone, others = cohort & ~survivors, cohort & survivors
    if not (gone & assayed).any() or drawing.never_at_risk is not None:
        return bool(gone.any() and not (gone & assayed).any())
    timed = any(set(each.columns) & set(outcome.reads.exit) for each in drawing.readings)
    if drawing.whole and not timed and _rarer(assayed, gone, others, case):
        return True
    for frame in (each for each in drawing.readings if isinstance(each, ModelFrame)):
        few = (v for v in frame.variables if v.values.ndim == 1 and not too_many_values(v.values))
        discrete = frame.select(v.label for v in few)
        cell = discrete.take(np.flatnonzero(cohort)).patterns()[0]
        size, taken, left = (np.bincount(cell, each[cohort]) for each in (cohort, assayed, others))
        if ((left == 0) & (taken < np.minimum(size, 1 + timed))).any():
            return True  # A cell of the design has no survivor, and nobody to stand in for it.
    return False


def _by_subset(
    found: _Guess,
    members: Members,
    subset: Variable,
    cohort: Bools,
    drawing: Drawing,
    assayed: Bools,
    case: Bools,
) -> _Guess:
    """Allow for a marker that was assayed only within the subset, if it seems to have been."""
    drawn, inside = drawing.drawn, cohort & members.any(subset.values == 1)
    outside = cohort & members.all(subset.values == 0)
    lacking = np.logical_or.reduce([*missing_by_column(members.source, subset.columns).values()])
    known = members.any(~lacking)

    def share(some: Bools, among: Bools) -> float:
        return float(some[among].mean()) if among.any() else 0.0

    # If only the sample has the subset, nearly all inside it are measured, and few know it at all.
    measured = share(assayed, inside & ~case if (inside & ~case).any() else inside)
    of_sample = bool(costly_columns(members.source, subset)[0]) and measured > share(known, ~case)
    outside &= (known if of_sample else True) & (True if drawn is None else drawn)
    others = inside if drawn is None else inside & drawn
    if not outside.any() or not _never(assayed, outside, others):
        return found
    subject = f"Hardly anyone outside the subset, {subset.label}, was measured"
    if of_sample:
        doubt = (
            f"{subject}. The analysis assumes that the subset's variables are known only in the "
            "sample. If instead only the subset could have been assayed, the results are wrong."
        )
        found = found.counting(outside, None)
        clear = measured > _CLEAR and not _rarer(assayed, inside & ~case, inside & case, inside)
        return found if clear else replace(found, doubt=doubt)
    if not _rarer(assayed, outside, others, case):
        return found

    whole, part, sampled = (Step.of("", each, case) for each in (cohort, inside, inside & assayed))
    cases, rest = shares(part, whole)
    most, alike = cases > max(NEARLY_ALL, 2 * rest), like_a_sample(whole, part, sampled)
    held = f"{subject}, and it holds {cases:.0%} of the cases and {rest:.0%} of the others."
    is_a_sample = (alike and cases > NEARLY_ALL) or (most and measured > 0.5)
    if members.outcome is None:
        # With no cases to go by, a design that would find nobody to weigh up is the only sign.
        alike = drawing.samples and measured > 0.5
        is_a_sample = alike and measured > _CLEAR
        held = f"{subject}, and {measured:.0%} of those inside it were."
    if drawn is None and is_a_sample:
        doubt = (
            f"{held} The analysis takes the subset for a flag of the sample (a mark of who was "
            "drawn), which belongs in the design's sampled=. If instead it says who could have "
            "been assayed, the results are wrong, and it belongs in eligible=."
        )
        costly = replace(found.measured, columns=subset.columns)
        said = (*found.assumed, f"{subset.label} is a flag of the sample")
        return replace(found, measured=costly, assumed=said, doubt=doubt)
    found = found.only(members.any(subset.values == 1), subset.label)
    decided = share(inside | members.all(subset.values == 0), cohort)
    if (drawn is None and (alike or most)) or decided < _CLEAR:
        doubt = (
            f"{held} The analysis takes the subset to say who could have been assayed. If instead "
            "it is a flag of the sample (a mark of who was drawn), or is known only in the "
            "sample, the results are wrong. Such a flag belongs in the design's sampled=."
        )
        return replace(found, doubt=doubt)
    return found


def _never(assayed: Bools, some: Bools, others: Bools) -> bool:
    """Whether `some` members were not assayed at all, but for stray values."""
    expected = some.sum() * assayed[others].sum() / max(others.sum(), 1)
    return hardly_any(int(assayed[some].sum()), expected)


def _rarer(assayed: Bools, some: Bools, others: Bools, case: Bools) -> bool:
    """Whether `some` were assayed less often than the `others`, beyond chance.

    The cases and the non-cases are compared apart.
    """
    kinds = [(some & kind, others & kind) for kind in (case, ~case)]
    return any(
        special.bdtr(assayed[own].sum(), int(own.sum()), assayed[rest].mean()) < BEYOND_CHANCE
        for own, rest in kinds
        if own.any() and rest.any()
    )


def _with_gaps_reported(
    found: _Guess,
    marker: str | None,
    drawing: Drawing,
    cohort: Bools,
    declaration: Declaration,
    warn_missing: bool,
) -> Measured:
    """Say so if R's rule takes members who have the marker out of the sample."""
    measured = found.measured
    lost = cohort & found.eligible & ~measured.members
    lost &= (True if marker is None else measured.has[marker]) & (
        True if drawing.drawn is None else drawing.drawn
    )
    if not lost.any():
        return measured
    reasons = missing(measured.gaps(lost))
    gaps, who = in_words(reasons), f" with {marker}" * bool(marker)
    problem = (
        f"Missing values in other variables make {counted(int(lost.sum()), 'member')}{who} count "
        "as unsampled"
    )
    remedy = (
        f"In a declared study, as {declaration}, a missing value removes only its own row, and "
        "leaves the weights as they are, and Study.impute can fill the gaps."
    )
    if warn_missing and drawing.drawn is None:
        warn(
            MissingDataWarning,
            f"{problem} ({gaps}), as in R. {remedy} Or accept this with missvarwarn=False, if the "
            "values are missing at random, given the design's variables.",
            code="counted-as-unsampled",
            subject=(name for name, _ in reasons),
        )
    return replace(measured, hint=f"{problem} ({gaps}), as in R. {remedy}")
