"""Another design's weights, raked to totals that are known for the whole cohort."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import Bools, Floats, Ints, scale_rows
from nestedcohort.core.numerics.linear import centred, gram, independent_columns, inverse
from nestedcohort.core.sampling.raking import event_totals, hazard_influence, rake
from nestedcohort.core.variance.covariance import Covariance
from nestedcohort.designs.base import Drawing, GlmOptions, Weighting, read
from nestedcohort.designs.checks import warn_if_everyone_is_sampled
from nestedcohort.designs.cohort import Cohort
from nestedcohort.designs.members import Members
from nestedcohort.designs.refinement import Refinement, drawing_to_refine
from nestedcohort.errors import DesignError, DesignWarning, counted, listing, warn
from nestedcohort.formula import Encoder, Formula, ModelFrame, Outcome

_MOST_FOR_TERMS, _MOST_FOR_PERIODS = 0.25, 0.35  # What their totals may add to a member's leverage.
_MANY_UNREACHABLE = 0.05  # Their share of the expected events.


@dataclass(frozen=True, repr=False)
class Calibrated(Refinement):
    """Rake a design's weights until the sample reproduces the cohort's totals.

    Raking changes the weights as little as it can. With `formula` it narrows the intervals, by
    drawing on what is known of the unmeasured members. With `outcomemod` it corrects absolute
    risks from a matched sample. Give either or both. The data must hold the whole cohort.

    Parameters
    ----------
    design : str or design
        How the sample was drawn: a design such as `CaseCohort`, or a sampling model's formula.
    formula : str, optional
        The terms whose totals are matched, such as ``"case*stage + age"``. Everyone must have
        them. The cohort's size is always matched too. The gain in precision is greatest if the
        terms predict the members' influence on the estimate.
    outcomemod : str, optional
        The terms of a Cox model of the study's outcome, which everyone must have: the matched
        variables, as ``"age + centre"``, or ``"1"``. The non-cases are raked to the number of
        events that the model expects of all the cohort's non-cases. They then stand also for those
        who could never have been controls, which absolute risks from a matched sample need. This
        assumes that, given the terms, such members have the same marker as the others.
    sampled : str, optional
        An expression that is true for those who were drawn, and false for all the others. It may
        be given here or to `design`.

    Examples
    --------
    >>> import nestedcohort as nested
    >>> design = nested.Calibrated(nested.Stratified("rel + instit"), "rel*instit + stage + age")
    >>> fit = nested.coxph("Surv(edrel, rel) ~ stage + histol + age", design, nested.load_nwtco())
    >>> round(float(fit.coef["histolUH"]), 3)
    1.519
    >>> matched = nested.NestedCaseControl("Surv(time, cause == 1)", controls=2, match="sex")
    >>> design = nested.Calibrated(matched, outcomemod="sex")
    >>> round(nested.Study(nested.load_mgus2(), design, measured="spike_ncc").weights.sum())
    1373
    """

    _name = "calibrated"

    formula: str | None = None
    outcomemod: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.formula is None and self.outcomemod is None:
            raise DesignError(
                'Calibrated has no totals to match. Give it a formula, as "age + stage", or for a '
                'matched sample the matched variables, as outcomemod="age + centre".'
            )


@read.register
def _read(design: Calibrated, members: Members, glm: GlmOptions) -> Drawing:
    base = drawing_to_refine(design, members, glm)
    frame = None if design.formula is None else members.frame(design.formula, "Calibrated")
    model = None if design.outcomemod is None else _OutcomeModel.read(design, members, base)

    def weigh(cohort: Cohort) -> Weighting:
        inner = base.weigh(cohort)
        if not inner.tally.variables:  # Any other design has looked already.
            warn_if_everyone_is_sampled(cohort)
        totals = None if frame is None else _Margins.of(cohort.restrict(frame), inner)
        if model is None:
            assert totals is not None
            return _raked(inner, totals)
        return _raked_to_events(
            replace(inner, stands_for_all=True), *model.margins(cohort, inner, totals)
        )

    frames = [each for each in (frame, None if model is None else model.terms) if each is not None]
    return replace(base, readings=[*base.readings, *frames], weigh=weigh)


@dataclass(frozen=True)
class _Margins:
    """The calibration variables: each member's `pattern`, and the patterns' model matrix `x`.

    The sampled are some `rows` of the cohort. The totals leave out the `unrepresented`.
    """

    names: Sequence[str]
    pattern: Ints
    x: Floats
    rows: Ints
    unrepresented: Ints

    @classmethod
    def of(cls, frame: ModelFrame, inner: Weighting) -> "_Margins":
        pattern, examples = frame.patterns()
        patterns = frame.take(examples)
        encoder = Encoder.learn(patterns, intercept=True)
        x = centred(encoder.matrix(patterns))
        return cls(encoder.names, pattern, x, inner.rows, inner.unrepresented)

    def factors(self, weights: Floats, copies: Floats | None = None) -> Floats:
        """The factors on the sample's weights that reach the totals."""
        members = np.bincount(self.pattern, copies, len(self.x)).astype(float)
        lost = None if copies is None else copies[self.unrepresented]
        members -= np.bincount(self.pattern[self.unrepresented], lost, len(self.x))
        x, totals = self.x[self.pattern[self.rows]], members @ self.x
        factors = rake(weights, x, totals)
        missed = np.abs((weights * factors) @ x - totals) > 1e-7 * (weights @ np.abs(x) + 1e-9)
        # Totals at the very edge of what the sample can give drive some weights to zero.
        if missed.any() or factors[weights > 0].min() < 1e-8:
            names = dict.fromkeys(np.array(self.names)[missed] if missed.any() else self.names)
            raise DesignError(
                f"Raking cannot reach the cohort's totals of {listing(names)}: the sample lacks a "
                "level, or does not span the cohort's values. Merge levels or drop the term."
            )
        return factors


@dataclass(frozen=True)
class _OutcomeModel:
    """The `terms` of a Cox model of the `outcome`, in which only the design's `cases` count.

    They lack the `omitted` columns on which controls were matched.
    """

    terms: ModelFrame
    outcome: Outcome
    cases: Bools
    omitted: Sequence[str]

    @classmethod
    def read(cls, design: Calibrated, members: Members, base: Drawing) -> "_OutcomeModel":
        own = design._outcome
        outcome = members.outcome if own is None else members.own_outcome(own, "outcomemod")
        if outcome is None:
            raise DesignError(
                "outcomemod is a model of the outcome on which the sample was drawn. Give Study "
                'that outcome="Surv(time, status)".'
            )
        terms = members.frame(design.outcomemod or "", "outcomemod")
        if shared := [
            name for name in terms.columns if name in (*outcome.reads.status, *outcome.reads.clock)
        ]:
            raise DesignError(
                f"outcomemod uses {listing(shared)}, of the outcome that it models. Give only "
                'the matched variables, as "age + centre", or "1".'
            )
        matched = Formula.parse(
            members.source.quoted(design._matched), "match", response=False
        ).evaluate(members.by_member)
        omitted = [name for name in matched.columns if name not in terms.columns]
        return cls(
            terms, outcome, outcome.status > 0 if base.cases is None else base.cases, omitted
        )

    def margins(
        self, cohort: Cohort, inner: Weighting, others: _Margins | None
    ) -> tuple[_Margins, list[tuple[Floats, float]]]:
        """The non-cases' totals that must be reached, and further columns that are worth matching.

        Those are the terms themselves, which means and linear models need; the periods in which
        events are expected; and, if entry is delayed, who makes up the first risk sets. Each block
        of them comes with the most that it may add to a member's leverage. Any `others` are matched
        in the non-cases and in the cases apart.
        """
        outcome, terms = cohort.restrict(self.outcome), cohort.restrict(self.terms)
        case = self.cases if cohort.kept is None else self.cases[cohort.kept]
        if lacking := int((~outcome.present()).sum()):
            raise DesignError(
                f"outcomemod needs {outcome.label} for the whole cohort, and it is missing for "
                f"{counted(lacking, 'member')}. Fill it in, or give Calibrated a formula instead."
            )
        followed, encoder = ~outcome.empty(), Encoder.learn(terms, intercept=False)
        times = replace(outcome.follow_up, status=1 * (case & (outcome.status > 0))).take(followed)
        if not times.status.any():
            raise DesignError(f"{outcome.label} has no events for outcomemod to model. Check it.")
        fit = CoxModel(times, encoder.encode(terms).take(followed)).fit(np.ones(len(times.exit)))

        def of_non_cases(values: Floats) -> Floats:
            columns = np.zeros((cohort.size, values.shape[1]))
            columns[followed] = values
            return np.where(case[:, None], 0, columns)

        expected, by_period = event_totals(fit.likelihood)
        names = ["members", "expected events", *np.array(encoder.names)[fit.kept]]
        x = np.column_stack([~case, of_non_cases(expected)])
        if self.omitted and x[inner.unreachable, 1].sum() > _MANY_UNREACHABLE * times.status.sum():
            warn(
                DesignWarning,
                f"outcomemod lacks {listing(self.omitted)}, on which the controls were matched. "
                "Many were never eligible, so coefficients and risks by that variable stay biased. "
                "Add it to outcomemod.",
                code="outcomemod-lacks-match",
                subject=self.omitted,
            )
        if others is not None:
            more = others.x[others.pattern]
            x = np.hstack([x, more * ~case[:, None], more * case[:, None]])
            names += [*others.names] * 2
        margins = _Margins(names, np.arange(cohort.size), x, inner.rows, np.empty(0, dtype=int))
        further = [(fit.likelihood.x, _MOST_FOR_TERMS), (by_period, _MOST_FOR_PERIODS)]
        if fit.likelihood.failures.sets.entered.any():
            # One heavy member of a thin risk set does more harm to a curve than any leverage.
            further.append((hazard_influence(fit.likelihood)[:, None], np.inf))
        return margins, [(of_non_cases(more), most) for more, most in further if more.size]


def _raked_to_events(
    inner: Weighting, margins: _Margins, further: Sequence[tuple[Floats, float]]
) -> Weighting:
    """Rake to the `margins`, and to each block of `further` columns that the sample can carry.

    If hardly any control resembles the never eligible, as in how early they left, a few would have
    to supply a whole total. That costs more than it mends.
    """
    raked = _raked(inner, margins)
    for more, most in further:
        names = [*margins.names, *["further totals"] * more.shape[1]]
        wider = replace(margins, names=names, x=np.hstack([margins.x, more]))
        with suppress(DesignError):
            finer = _raked(inner, wider)
            if np.max(np.subtract(finer.leverage, raked.leverage)) < most:
                margins, raked = wider, finer
    return raked


def _raked(inner: Weighting, margins: _Margins) -> Weighting:
    weights = inner.weights * margins.factors(inner.weights)
    x = margins.x[margins.pattern[inner.rows]]
    x = x[:, independent_columns(gram(x, weights))]
    totals, slopes = scale_rows(weights, x), x @ inverse(gram(x, weights))
    phases = inner.phases
    if inner.stands_for_all:  # Each stands for w − 1 others, some of whom the design lacks.
        phases = replace(
            phases, sampling=phases.sampling + Covariance(1 / inner.weights - 1 / weights)
        )
    return replace(
        inner,
        weights=weights,
        phases=phases.adjusted(weights, totals, slopes),
        refit=partial(_refit, inner.refit, margins),
        probabilities=None,
        leverage=(totals * slopes).sum(axis=1),
    )


def _refit(base: Callable[[Floats], Floats], margins: _Margins, copies: Floats) -> Floats:
    weights = base(copies)
    return weights * margins.factors(weights * copies[margins.rows], copies)
