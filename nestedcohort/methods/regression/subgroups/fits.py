"""The fits within the levels of one variable, and the differences between them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from nestedcohort.core.numerics.arrays import Bools, Ints
from nestedcohort.errors import (
    FitWarning,
    MissingDataWarning,
    NestedCohortError,
    SmallSampleWarning,
    listing,
    records_warnings,
    warn,
)
from nestedcohort.inference.hypotheses import Score
from nestedcohort.methods.regression.effects import (
    Source,
    effect_of,
    entries,
    no_effect,
    quietly,
    silenced,
)
from nestedcohort.methods.regression.subgroups.division import (
    Division,
    allowing_for_inversion,
    differences,
    rejection_rate,
)
from nestedcohort.methods.result import SampleResult
from nestedcohort.report.rows import LevelRow, Setting
from nestedcohort.study.study import Study

if TYPE_CHECKING:
    from nestedcohort.methods.regression.result import Refittable


_TOO_OFTEN = 0.2  # The rate at which a test at 5% seems to reject a true null.


@dataclass(frozen=True, eq=False)
class _Found:
    """One coefficient in one subgroup: a `column` of a `fit`, or else a `remark`."""

    remark: str = ""
    fit: Refittable | None = None
    column: int = 0

    @property
    def effect(self) -> pd.DataFrame:
        return no_effect(self.remark) if self.fit is None else effect_of(self.fit, self.column)


_ByLevel = dict[str | None, _Found]  # By the term's own level, which is None for a number.


@dataclass(frozen=True, eq=False)
class Divided:
    """A variable's levels, as `settings`, with their `counts` and the term's `effects` in each.

    The `joint` estimates are those entries of the table of levels by coefficients that are `known`.
    The variable is `missing` for some members, and may have a `note`. The effects come from some
    `sources`, which are `one_model` if that keeps matched sets whole.
    """

    settings: Sequence[Setting]
    counts: Sequence[tuple[int, float]]
    effects: pd.DataFrame
    known: Bools
    joint: Score
    missing: int
    note: str
    sources: Sequence[Source]
    one_model: bool

    @classmethod
    def of(cls, fit: Refittable, term: Sequence[LevelRow], by: Division) -> Divided:
        """Fit by a variable. `term` has the rows of the term in the whole fit."""
        by.warn_of_missing_values()
        levels, found = by.levels, _fitted(fit, term, by)
        level_of = np.repeat(list(levels), len(found) // len(levels))
        sources = [
            (f"where {by.variable.label} is {level}", each.fit, each.column)
            for level, each in zip(level_of, found, strict=True)
            if each.fit is not None
        ]
        effects = pd.concat([each.effect for each in found], ignore_index=True)
        names = [fit._coefficients.index[row.columns[0]] for row in term if row.columns]
        effects["term"] = names * len(levels)
        known = (effects["remark"] == "").to_numpy()
        if (untuned := _untuned(by)) is not None:
            with silenced():
                found = records_warnings(_fitted)(fit, term, untuned)
            known = known & np.array([each.effect["remark"].item() == "" for each in found])
        settings = [by.setting(level) for level in levels]
        if not known.all():
            empty = zip(level_of, effects["remark"], strict=True)
            reasons = dict.fromkeys(f"{level} ({remark})" for level, remark in empty if remark)
            warn(
                FitWarning,
                f"{term[0].term} lacks an estimate where {settings[0].name} is {listing(reasons)}. "
                "The test of interaction compares only the other subgroups. To include everyone, "
                "merge such a level with another.",
                code="subgroup-without-estimate",
                subject=term[0].term,
            )
        columns: dict[Refittable, list[int]] = {}
        for each in (each for each, usable in zip(found, known, strict=True) if usable):
            assert each.fit is not None
            columns.setdefault(each.fit, []).append(each.column)
        places = {own: entries(own, chosen) for own, chosen in columns.items()}
        joint = fit._jointly(places) if places else Score(np.empty(0), np.empty((0, 0)))
        counts = [by.counts(rows) for rows in levels.values()]
        table = known.reshape(len(levels), -1)
        divided = cls(
            settings, counts, effects, table, joint, by.missing, by.note, sources, by.splits_sets
        )
        divided._warn_if_levels_are_small(fit, places)
        return divided

    def _warn_if_levels_are_small(self, fit: Refittable, places: Mapping[Refittable, Ints]) -> None:
        if not isinstance(fit, SampleResult) or fit._sample.errors.small or len(places) < 2:
            return
        joint = fit._jointly({cast(Any, own)._corrected(): at for own, at in places.items()})
        plain, corrected = (x.differences(self.known) for x in (self, replace(self, joint=joint)))
        if corrected.influence is not None and rejection_rate(plain, corrected) > _TOO_OFTEN:
            warn(
                SmallSampleWarning,
                f"The subgroups of {self.settings[0].name} are too small for the test of "
                "interaction, whose p-value is then far too low. Fit the model with "
                "small_sample=True, or merge levels.",
                code="small-subgroups",
                subject=self.settings[0].name,
            )

    def differences(self, known: Bools) -> Score:
        """Those between the levels, of the entries that are `known` in every data set."""
        if not len(contrasts := differences(known)):
            return Score(np.full(1, np.nan), np.eye(1))
        score = self.joint.part(np.flatnonzero(known[self.known])).contrasts(contrasts)
        return allowing_for_inversion(score) if known.any(axis=1).sum() > 2 else score


def _untuned(by: Division) -> Division | None:
    """An efficient design gives each fit its own weights, and a joint covariance needs one set."""
    study = by.origin.study
    if study is None or study._weighted.tuning is None:
        return None
    plain = Study._of(replace(study._weighted, tuning=None), ())
    return replace(by, origin=replace(by.origin, study=plain))


def _fitted(fit: Refittable, term: Sequence[LevelRow], by: Division) -> list[_Found]:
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
        found += [own[x] if x in own and x in present else _Found(remark) for x in wanted]
    return found


def _within(fit: Refittable, term: str, by: Division, level: str) -> _ByLevel:
    """The term's coefficients in a fit to one level alone."""
    model, where = by.model_within(by.levels[level]), f"Where {by.variable.label} is {level}: "
    changes: dict[str, object] = {"subset": by.subset(level)}
    told = by.missing or any(isinstance(each, MissingDataWarning) for each in fit.warnings)
    if told and by.origin.study is not None:
        changes["missvarwarn"] = False  # Missing values have been judged once, for all the levels.
    refit = partial(by.origin.on_same_sample, model, changes)
    if (own := _attempt(refit, fit, term, where)) is None:
        return {}
    rows = (row for row in own._levels if row.term == term and row.columns)
    return {row.settings[0].level: _Found("", own, row.columns[0]) for row in rows}


def _across(fit: Refittable, term: str, by: Division) -> dict[str | None, _ByLevel]:
    """The term's coefficients at each level, in one fit that keeps the matched sets whole."""
    model, label = by.model_across(term)
    own = _attempt(
        partial(by.origin.on_same_sample, model, {}), fit, term, f"By {by.variable.label}: "
    )
    found: dict[str | None, _ByLevel] = {}
    for row in () if own is None else own._levels:
        if row.term == f"{label}:{term}":
            level, of_term = (setting.level for setting in row.settings)
            found.setdefault(level, {})[of_term] = _Found("", own, row.columns[0])
    return found


def _attempt(
    refit: Callable[[], Refittable], fit: Refittable, term: str, where: str
) -> Refittable | None:
    """One subgroup that fails does not lose the others."""
    try:
        return quietly(refit, fit, term, lambda message: where + message)
    except NestedCohortError as error:
        warn(FitWarning, f"{where}{error}", code="subgroup-failed", subject=term)
        return None
