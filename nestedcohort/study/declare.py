"""Reading a `Study` that the user declares. Nothing here is guessed."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.designs import Drawing, Members, as_design, read_design
from nestedcohort.designs.checks import ONLY_THE_SAMPLE
from nestedcohort.errors import DataError, DesignError, DesignWarning, counted, listing, warn
from nestedcohort.formula import DataSource, Formula, Variable, condition, missing_by_column
from nestedcohort.formula.surv import any_outcome
from nestedcohort.study.checks.flags import NEARLY_ALL, like_a_sample, shares
from nestedcohort.study.checks.repeats import warn_of_repeated_members
from nestedcohort.study.checks.terms import warn_of_filled_gaps
from nestedcohort.study.cohort import cases_of
from nestedcohort.study.declaration import Declaration
from nestedcohort.study.flow import Step, not_true
from nestedcohort.study.identity import identify
from nestedcohort.study.measured import Measured
from nestedcohort.study.sample import Eligible, WeightedSample

_MOST = 0.5
_CONSTANT = (
    "Eligibility must be the same on all of a member's rows. To analyse some of their rows, use "
    "subset=."
)


def declare(frame: object, declaration: Declaration) -> WeightedSample:
    """Keep the eligible, read the design and who was measured, and weigh the sample."""
    data, design = DataSource.frozen(frame), as_design(declaration.design)
    surv = design._outcome if declaration.outcome is None else declaration.outcome
    flag = _eligible(data, declaration)
    rows = None if flag is None or (flag.values == 1).all() else np.flatnonzero(flag.values == 1)
    source = data if rows is None else data.take(rows)

    outcome = None if surv is None else any_outcome(surv, source, "outcome", declaration.censored)
    members, cluster = identify(source, outcome, declaration.id, declaration.cluster)
    drawing = read_design(design, members, declaration.glm)
    terms = _terms(declaration.measured, source)
    measured = _measured(declaration.measured, terms, data, rows, members, drawing)

    inside = np.ones(len(members), dtype=bool)
    kept = Step.of("eligible", inside, case := cases_of(members, drawing))
    steps = (replace(kept, name="rows"), kept)
    if flag is not None and rows is not None:
        event = _events(data, design._cases, surv, declaration.censored)
        steps = _steps(data, flag, members.id, kept, event)
        sampled = measured.members if drawing.drawn is None else drawing.drawn
        _check_eligible(flag, drawing, measured.columns, *steps, Step.of("drawn", sampled, case))
    _check_measured(declaration.measured, drawing, measured)
    drawn = None if drawing.drawn is None else members.rows(drawing.drawn)
    warn_of_filled_gaps(source, terms, None, drawn, whole=drawn is not None or not drawing.samples)

    eligible = Eligible(data, rows, inside, steps)
    sample = WeightedSample.of(declaration, eligible, members, cluster, drawing, measured)
    if not members.id:
        warn_of_repeated_members(members, terms, declaration.cluster, sample.roster.sampled[0])
    source.costly = dict.fromkeys(sample.costly, sample.roster.sampled[0])
    return sample if drawn is None else _without_stray_values(sample, drawn)


def _eligible(data: DataSource, declaration: Declaration) -> Variable | None:
    if (given := declaration.eligible) is None:
        return None
    flag = _flag(given, data, "eligible")
    if not (flag.values == 1).any():
        raise DataError(
            f"Nobody is eligible: {flag.label} is true for no row. Check the values in eligible=, "
            "or leave it out if anyone could have been assayed."
        )
    if declaration.id is not None:
        everyone = identify(data, None, declaration.id, None)[0]
        everyone.require_constant(replace(flag, values=flag.values == 1), "eligible", _CONSTANT)
    return flag


def _flag(given: object, data: DataSource, argument: str) -> Variable:
    """A true-or-false expression, or a Series or an array with a value for each row."""
    if isinstance(given, str):
        return condition(given, data, argument)
    label = f"{argument}="
    flag = condition(label, data.assign({label: given}), argument)
    return replace(flag, label=argument, columns=())


def _terms(measured: object, source: DataSource) -> list[Variable]:
    """The costly variables, if they are given as a formula."""
    if not isinstance(measured, str) or measured in source:
        return []
    return list(Formula.parse(measured, "measured", response=False).evaluate(source).variables)


def _measured(
    given: object,
    terms: list[Variable],
    data: DataSource,
    rows: Ints | None,
    members: Members,
    drawing: Drawing,
) -> Measured:
    """A member is measured who has each costly variable on any of their rows."""
    source = members.source
    if given is None:
        return Measured(_measured_by_design(members, drawing), {})
    if terms:
        columns = tuple(dict.fromkeys(name for term in terms for name in term.columns))
        return Measured.having({v.label: members.any(v.present()) for v in terms}, columns)
    if (names := _names(given, source)) is None:
        values = _flag(given, data, "measured").values
        return Measured(members.any((values if rows is None else values[rows]) == 1), {})
    if not names:
        raise DataError('measured= names no variable. Name the costly ones, as "zinc + copper".')
    cells = {name: source.column(name, "measured", as_labels=True) for name in names}
    return Measured.having({name: members.any(~v.missing()) for name, v in cells.items()}, names)


def _names(given: object, source: DataSource) -> tuple[str, ...] | None:
    """The columns that `measured` lists; None if it says of each row whether it was measured."""
    if isinstance(given, str):
        return (given,) if given in source else ()
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise DataError(
            f"measured= is a {type(given).__name__}. Name the costly variables, as "
            '"zinc + copper" or as a list of columns, or give a boolean Series.'
        )
    first = next(iter(given), "")
    return tuple(source.unquoted(str(name)) for name in given) if isinstance(first, str) else None


def _measured_by_design(members: Members, drawing: Drawing) -> Bools:
    """Without `measured`, all who were drawn count as measured, as do all in a sample's file."""
    if drawing.drawn is None and drawing.weighted is not None:
        return drawing.weighted
    if drawing.drawn is None and drawing.samples:
        source = members.source
        gaps = {name: count for name in source.names if (count := source.count_missing(name))}
        worst = [f"{name} ({n:,})" for name, n in Counter(gaps).most_common()]
        raise DesignError(
            "The design does not say who was sampled, so name the costly variables in measured=. "
            + (
                f"The columns with the most missing values are {listing(worst, 8)}."
                if worst
                else 'No column has missing values: if everyone was measured, the design is "1".'
            )
        )
    if drawing.unmeasured.modelled:
        warn(
            DesignWarning,
            "Without measured=, everyone who was drawn counts as measured, and FailedAssays has "
            "no failures to allow for. Name the costly variables in measured=.",
            code="undeclared-failed-assays",
        )
    if drawing.drawn is None or drawing.absent is not None:
        return np.ones(len(members), dtype=bool)
    return drawing.drawn


def _check_measured(given: object, drawing: Drawing, measured: Measured) -> None:
    if given is None:
        return
    what = listing(measured.has) or "a true value"
    if not measured.members.any():
        raise DesignError(
            f"Nobody was measured: no eligible member has {what}, which measured= asks for. Check "
            "those columns, and name only the variables that define the sample."
        )
    if measured.members.all() and drawing.samples and drawing.whole:
        remedy = (
            "Name the variables that only the sample has; to use a column that marks the sample, "
            'give it as a Series, as measured=data["flag"]. If everyone was measured, the design '
            'is "1".'
            if drawing.drawn is None
            else "The design says who was drawn, so leave measured= out, or name the variables "
            "that only the sample has."
        )
        only_sample = drawing.drawn is not None and drawing.drawn.all()
        advice = ONLY_THE_SAMPLE if only_sample else f"{remedy} {ONLY_THE_SAMPLE}"
        raise DesignError(
            f"Every member has {what}, so measured= does not tell the sample from the rest of the "
            f"cohort. {advice}"
        )


def _check_eligible(
    flag: Variable, drawing: Drawing, costly: Iterable[str], rows: Step, kept: Step, drawn: Step
) -> None:
    """Refuse an `eligible=` that keeps only the sample, and warn of one that seems to."""
    lacking, alike = flag.values < 0, like_a_sample(rows, kept, drawn)
    of_sample = (
        (lacking.any() and bool(set(flag.columns) & set(costly)))
        or (lacking.mean() > _MOST and drawn.members > _MOST * kept.members)
        or (alike and lacking[flag.values != 1].mean() > _MOST)
    )
    if drawing.samples and drawing.whole and (of_sample or drawn.members == kept.members):
        raise DesignError(
            f"eligible= must be known for the whole cohort, but {flag.label} holds only among the "
            "sampled, so that the unsampled would leave the cohort. Write the condition with "
            "variables that everyone has. For a subgroup, give the analysis subset=; and if all "
            'of the eligible were measured, the design is "1".'
        )
    cases, others = shares(kept, rows)
    if drawing.samples and drawing.whole and alike and cases > NEARLY_ALL:
        warn(
            DesignWarning,
            f"The eligible, {flag.label}, are {cases:.0%} of the cases and {others:.0%} of the "
            "others, and among them the cases were measured hardly more often than the others. If "
            "that condition is a flag of the sample (it marks who was drawn), the results are "
            "wrong: it belongs in the design's sampled=, not in eligible=.",
            code="eligible-marks-the-sample",
            subject=flag.label,
        )
    if drawing.sized:
        warn(
            DesignWarning,
            f"eligible= takes {counted(int((flag.values != 1).sum()), 'row')} from a file of the "
            "sample. cohort_size must then count only the eligible members of the cohort, or the "
            "weights are too large. If it counts everyone, give the analysis subset= in place of "
            "eligible=.",
            code="eligible-with-cohort-size",
            subject=flag.label,
        )


def _events(
    data: DataSource, cases: str | None, surv: str | None, censored: object
) -> Bools | None:
    """The rows of cases, eligible or not; None if those who are not have unusable values."""
    with suppress(DataError):
        if cases is not None:
            return np.asarray(condition(cases, data, "cases").values == 1)
        if surv is not None:
            return any_outcome(surv, data, "outcome", censored).status > 0
    return None


def _steps(
    data: DataSource, flag: Variable, id: str, kept: Step, event: Bools | None
) -> tuple[Step, Step]:
    """The first two steps of the flow, which count the members who are not eligible."""
    everyone = identify(data, None, id or None, None)[0]
    unknown = int(everyone.all(flag.values < 0).sum())
    reasons = not_true(flag.label, len(everyone) - kept.members - unknown, unknown)
    cases = None
    if event is not None and kept.cases is not None:
        cases = kept.cases + int(everyone.any(event & (flag.values != 1)).sum())
    return Step("rows", len(everyone), cases), replace(kept, reasons=reasons)


def _without_stray_values(sample: WeightedSample, drawn: Bools) -> WeightedSample:
    """Hide costly values outside the drawn sample, so that not even a knot is learnt from them."""
    gaps = missing_by_column(sample.source, sample.costly)
    strays = [name for name, rows in gaps.items() if rows.any() and not (rows | drawn).all()]
    return sample.on(sample.source.hiding(strays, ~drawn)) if strays else sample
