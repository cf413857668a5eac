"""The fits within the levels of one variable, and the covariance between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from nestedcohort.core.numerics.arrays import Floats
from nestedcohort.errors import (
    FitWarning,
    MissingDataWarning,
    NestedCohortError,
    collecting,
    listing,
    warn,
)
from nestedcohort.inference.error_model import ErrorModel
from nestedcohort.inference.sources import Influences, Model, Source
from nestedcohort.inference.values import Values, side_by_side
from nestedcohort.methods.regression.effects import effect_of, no_effect, refitted
from nestedcohort.methods.regression.fitted import Fitted
from nestedcohort.methods.regression.subgroups.division import Division
from nestedcohort.methods.result import Result
from nestedcohort.report.rows import LevelRow, Setting
from nestedcohort.study.study import Study

_Found = tuple[Fitted, int] | str
"""One coefficient in one subgroup: a fit and its column, or else why there is none."""

_ByLevel = dict[str | None, _Found]  # By the term's own level, which is None for a number.


@dataclass(frozen=True, eq=False)
class Divided:
    """A variable's levels, as `settings`, with their `counts` and the term's `effects` in each.

    The test of interaction takes those as they are `compared`. The variable is `missing` for some
    members, and may have a `note`. It has `one_model` if that keeps matched sets whole.
    """

    settings: Sequence[Setting]
    counts: Floats
    effects: Values
    compared: Values
    missing: int
    note: str
    one_model: bool

    @classmethod
    def of(cls, fit: Result, whole: Fitted, term: Sequence[LevelRow], by: Division) -> Divided:
        """Fit by a variable. `term` has the rows of the term in the `whole` fit."""
        by.warn_of_missing_values()
        levels, found = by.levels, _fitted(fit, term, by)
        effects, compared = _effects(found, whole, fit.level)
        if (untuned := _untuned(by)) is not None:
            with collecting():
                compared = _effects(_fitted(fit, term, untuned), whole, fit.level)[1]
            remarks = np.where(effects.remarked, effects.traits.remark, compared.traits.remark)
            compared = compared.having(remark=remarks)
        settings = [by.setting(level) for level in levels]
        if compared.remarked.any():
            level_of = np.repeat(list(levels), len(found) // len(levels))
            empty = zip(level_of, compared.traits.remark, strict=True)
            reasons = dict.fromkeys(f"{level} ({remark})" for level, remark in empty if remark)
            warn(
                FitWarning,
                f"{term[0].term} lacks an estimate where {settings[0].name} is {listing(reasons)}. "
                "The test of interaction compares only the other subgroups. To include everyone, "
                "merge such a level with another.",
                code="subgroup-without-estimate",
                subject=(term[0].term, settings[0].name),
            )
        counts = np.array([by.counts(rows) for rows in levels.values()], dtype=float)
        return cls(settings, counts, effects, compared, by.missing, by.note, by.splits_sets)


def _effects(found: Sequence[_Found], whole: Fitted, level: float) -> tuple[Values, Values]:
    """The effects as their fits have them, and as the test of interaction takes them."""
    each = [
        no_effect(whole, own, level) if isinstance(own, str) else effect_of(*own, level)
        for own in found
    ]
    effects, rows = side_by_side(each), dict[Source, list[int]]()
    for k, own in enumerate(each):
        if not np.isnan(own.estimate[0]):
            (source,) = own.each[0].linear.terms
            rows.setdefault(source, []).append(k)
    if not rows:
        return effects, effects
    loadings = {x: np.vstack([each[k].each[0].linear.terms[x] for k in rows[x]]) for x in rows}
    tested = [source for source, own in rows.items() if not effects.remarked[own].all()]
    places = np.eye(len(each))[:, [k for own in rows.values() for k in own]]
    joint = Values.of(effects.estimate, _jointly(loadings, len(tested)), level, loadings=places)
    joint = replace(joint, traits=effects.traits)
    return effects if effects.designs else joint, joint


def _jointly(loadings: dict[Source, Floats], tested: int) -> Source:
    """Some coefficients of each of several fits to separate rows, as one source.

    Only a design makes such fits depend on each other. Their test is always corrected for a small
    sample, without which it rejects too often. If more than two are `tested`, it heeds most those
    whose variances ran lowest, so their leverage counts twice, as it does in the jackknife.
    """
    parts = [source.influence(np.arange(source.size)) @ own.T for source, own in loadings.items()]
    if not (designs := [source for source in loadings if isinstance(source, Influences)]):
        each = (source.operator.sandwich(own) for source, own in zip(loadings, parts, strict=True))
        return Model.of(block_diag(*each))
    errors = [source.errors for source in designs]
    member = np.concatenate([own.member for own in errors])
    leverage = partial(_leverage, errors, 2 if tested > 2 else 1)
    together = replace(errors[0], member=member, leverage=leverage, small=True)
    return Influences.of(block_diag(*parts), designs[0].members, together)


def _leverage(errors: Sequence[ErrorModel], times: int) -> Floats:
    return times * np.concatenate([own.leverage() for own in errors if own.leverage])


def _untuned(by: Division) -> Division | None:
    """An efficient design gives each fit its own weights, and a joint covariance needs one set."""
    study = by.origin.study
    if study is None or study._weighted.tuning is None:
        return None
    plain = Study._of(replace(study._weighted, tuning=None), ())
    return replace(by, origin=replace(by.origin, study=plain))


def _fitted(fit: Result, term: Sequence[LevelRow], by: Division) -> list[_Found]:
    """Each coefficient of the term, level by level."""
    label, wanted = term[0].term, [row.settings[0].level for row in term if row.columns]
    reference = None if term[0].columns else term[0].settings[0].level
    variable, found = by.origin.frame[label], list[_Found]()
    across = _across(fit, label, by) if by.splits_sets else None
    for level, rows in by.levels.items():
        present: set[str | None] = {None}
        if variable.levels is not None:
            present |= {variable.levels[code] for code in np.unique(variable.values[rows])}
        own: _ByLevel = {}
        remark = "none at this level"
        if by.counts(rows)[1] == 0:
            remark = "no events"
        elif label in by.constants(rows):
            remark = "does not vary"
        elif reference not in present:
            remark = "none at the reference"
        else:
            own = _within(fit, label, by, level) if across is None else across.get(level, {})
            remark = remark if own else "cannot be fitted"
        found += [own[x] if x in own and x in present else remark for x in wanted]
    return found


def _within(fit: Result, term: str, by: Division, level: str) -> _ByLevel:
    """The term's coefficients in a fit to one level alone."""
    model, where = by.model_within(by.levels[level]), f"Where {by.variable.label} is {level}: "
    changes: dict[str, object] = {"subset": by.subset(level)}
    told = by.missing or any(isinstance(each, MissingDataWarning) for each in fit.warnings)
    if told and by.origin.study is not None:
        changes["missvarwarn"] = False  # Missing values have been judged once, for all the levels.
    refit = partial(by.origin.on_same_sample, model, changes)
    if (own := _attempt(refit, fit, term, where)) is None:
        return {}
    rows = (row for row in own.levels if row.term == term and row.columns)
    return {row.settings[0].level: (own, row.columns[0]) for row in rows}


def _across(fit: Result, term: str, by: Division) -> dict[str | None, _ByLevel]:
    """The term's coefficients at each level, in one fit that keeps the matched sets whole."""
    model, label = by.model_across(term)
    own = _attempt(
        partial(by.origin.on_same_sample, model, {}), fit, term, f"By {by.variable.label}: "
    )
    found: dict[str | None, _ByLevel] = {}
    if own is None:
        return found
    for row in own.levels:
        if row.term == f"{label}:{term}":
            level, of_term = (setting.level for setting in row.settings)
            found.setdefault(level, {})[of_term] = (own, row.columns[0])
    return found


def _attempt(refit: Callable[[], Any], fit: Result, term: str, where: str) -> Fitted | None:
    """One subgroup that fails does not lose the others."""
    try:
        return refitted(refit, fit, term, lambda message: where + message)
    except NestedCohortError as error:
        warn(FitWarning, f"{where}{error}", code="subgroup-failed", subject=term)
        return None
