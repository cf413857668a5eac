"""Tuning an `Efficient` design to an estimator, through its expected influence."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nestedcohort.core.cox.model import CoxModel
from nestedcohort.core.numerics.arrays import Floats, Ints, rough_order, scale_rows, sum_by
from nestedcohort.core.numerics.linear import full_rank
from nestedcohort.core.numerics.risksets import time_grid
from nestedcohort.core.sampling.expected import ExposureModel, HazardModel, Scenario
from nestedcohort.designs import Weighting
from nestedcohort.designs.base import Tuning
from nestedcohort.errors import DesignError, listing
from nestedcohort.formula import Encoder, ModelFrame, Variable
from nestedcohort.study.records.analysed import Analysed
from nestedcohort.study.records.encoding import limit_strata
from nestedcohort.study.records.rows import Records

_SUBSET = "subset="  # A label that no variable can have.
_CHUNK = 32768
_DISCRETE = 10  # A number with no more values than this is modelled as categorical.
_MOST_CATEGORIES = 100


def tune_for_groups(analysed: Analysed, horizon: float) -> Analysed:
    """Tune an efficient design for the groups' cumulative hazards at a time."""
    if (tuning := analysed.sample.tuning) is None:
        return analysed
    whole = _Whole.of(analysed)
    group, names = whole.covariates.groups()
    examples = whole.covariates.take(np.unique(group, return_index=True)[1])
    group_of = {label: number for number, label in enumerate(names)}

    def scenario(frame: ModelFrame) -> Scenario:
        code, labels = frame.groups()
        # A combination that nobody sampled has no curve to inform; it gets a stratum that is idle.
        stratum = np.array([group_of.get(label, len(group_of)) for label in labels])[code]
        return Scenario(np.empty((frame.size, 0)), np.ones(frame.size), stratum)

    exposure = _Exposure.of(whole, tuning, categorical=True)
    hazards = _hazards(whole, scenario, len(group_of) + 1, horizon)
    hazards.rate[-1] = 0
    if tuning.hazard_ratio is not None:
        exposed = examples.select(v.label for v in exposure.variables).groups()[0] > 0
        hazards.rate[:-1] = np.where(exposed, tuning.hazard_ratio, 1)
    return analysed.reweighted(_tuned(whole, tuning, exposure, hazards, scenario))


def tune_for_regression(
    analysed: Analysed, encoder: Encoder, model: CoxModel, horizon: float | None
) -> Analysed:
    """Tune an efficient design for a Cox model, and for its baseline hazards at any `horizon`."""
    if (tuning := analysed.sample.tuning) is None:
        return analysed
    if tuning.hazard_ratio is not None:
        raise DesignError(
            "Efficient's hazard_ratio is the working ratio for km. A Cox model estimates its own: "
            "leave hazard_ratio out."
        )
    limit_strata(model.strata, "Efficient")
    fit, whole = model.fit(analysed.weights), _Whole.of(analysed)

    def within(frame: ModelFrame) -> Scenario:
        rows = encoder.encode(frame)
        return Scenario(*fit.relative_risk(rows), rows.stratum)

    def scenario(frame: ModelFrame) -> Scenario:
        if not whole.partial:
            return within(frame)
        # What lies outside the subset, or has a level that it lacks, is a stratum with no terms.
        x, risk = np.zeros((frame.size, len(fit.coef))), np.ones(frame.size)
        stratum = np.full(frame.size, model.strata)
        if len(rows := np.flatnonzero((frame[_SUBSET].values == 1) & encoder.knows(frame))):
            inside = within(frame.take(rows))
            x[rows], risk[rows], stratum[rows] = inside.x, inside.risk, inside.stratum
        return Scenario(x, risk, stratum)

    exposure = _Exposure.of(whole, tuning, categorical=False)
    hazards = _hazards(whole, scenario, model.strata + whole.partial, horizon)
    return analysed.reweighted(_tuned(whole, tuning, exposure, hazards, scenario))


@dataclass(frozen=True)
class _Whole:
    """A study widened to all its follow-up, for an analysis that may take only part of it.

    An expected influence must not depend on who was sampled, but being in that part may. So if the
    analysis is `partial`, being analysed becomes one more variable of the `frame`.

    `rows` are the cohort's rows, in order of `member`. `records` and `covariates` are the sample's.
    """

    analysed: Analysed
    frame: ModelFrame
    partial: bool
    rows: Ints
    member: Ints
    records: Records
    covariates: ModelFrame

    @classmethod
    def of(cls, analysed: Analysed) -> "_Whole":
        selection, frame, records = analysed.selection, analysed.frame, analysed.records
        if not selection.by_member.present().all():
            raise DesignError(
                "Efficient has no theory for an outcome that is missing for some members: "
                f"{analysed.outcome.label} must be known for the whole cohort. Use the design "
                "without Efficient, or use Calibrated."
            )
        roster, covariates = selection.roster, analysed.covariates
        followed = selection.followed & roster.in_cohort
        if (subset := _part(analysed)) is not None:
            frame = frame.replace(subset)
            records = Records.of(roster, selection.surv, followed[roster.sampled[0]], frame)
            # Those outside the subset may lack covariates. In a working model any will serve.
            stand_in = np.where(
                frame.present()[records.rows], records.rows, analysed.records.rows[0]
            )
            covariates = frame.take(stand_in).replace(subset.take(records.rows))
        histories = roster.members.histories
        rows = np.flatnonzero(followed) if histories is None else histories.among(followed)
        member = roster.cohort_member(rows)
        return cls(analysed, frame, subset is not None, rows, member, records, covariates)

    @property
    def weights(self) -> Floats:
        return self.analysed.weighting.weights[self.records.member]


def _part(analysed: Analysed) -> Variable | None:
    """Whether each row is analysed, as far as that is known; None if all that can be are."""
    subset, inclusion = analysed.selection.subset, analysed.inclusion
    if (lost := inclusion.asked & ~inclusion.rows).any():
        # A row with a missing value counts as outside the part. That is certain only for
        # variables that are known outside the sample too.
        values = np.ones(analysed.frame.size, np.int8) if subset is None else subset.values.copy()
        rows, sample = analysed.selection.roster.sampled[0], analysed.sample
        for variable in [*analysed.frame.variables, *([] if subset is None else [subset])]:
            if sample.knows(variable):
                values[~variable.present()] = 0
            elif not inclusion.have[variable.label][lost].all():
                unsampled = np.ones(len(values), dtype=bool)
                unsampled[rows] = False
                values[unsampled] = -1
        values[rows] = inclusion.rows
        return Variable(_SUBSET, (), values, ("FALSE", "TRUE"))
    return None if subset is None else replace(subset, label=_SUBSET)


@dataclass(frozen=True)
class _Exposure:
    """The variables that the unsampled lack, and a working model for them on `predictors`.

    `categories` holds a row for each sampled combination of the categorical ones.
    """

    categories: ModelFrame
    continuous: list[Variable]
    predictors: Floats
    model: ExposureModel

    @classmethod
    def of(cls, whole: _Whole, tuning: Tuning, categorical: bool) -> "_Exposure":
        """Fit the model to each member's first record."""
        first = whole.records.first
        sample, rows = (
            whole.covariates.take(first),
            whole.analysed.sample.cohort.rows[whole.records.member[first]],
        )
        unknown = [
            sample[v.label] for v in whole.frame.variables if not v.present()[whole.rows].all()
        ]
        continuous = [
            v
            for v in unknown
            if not categorical and v.levels is None and len(np.unique(v.values)) > _DISCRETE
        ]
        discrete = sample.select(v.label for v in unknown if v not in continuous)
        category, examples = discrete.patterns()
        if len(examples) > _MOST_CATEGORIES:
            raise DesignError(
                f"Efficient would have to predict {len(examples):,} combinations of "
                f"{listing(discrete.columns)}, and the limit is {_MOST_CATEGORIES}. Merge levels."
            )
        frame = whole.analysed.sample.cohort.restrict(tuning.predictors)
        predictors = full_rank(Encoder.learn(frame, intercept=True).matrix(frame))
        values = np.column_stack([np.empty((len(rows), 0)), *(v.values for v in continuous)])
        model = ExposureModel.fit(predictors[rows], category, values, whole.weights[first])
        return cls(discrete.take(examples), continuous, predictors, model)

    @property
    def variables(self) -> list[Variable]:
        return [*self.categories.variables, *self.continuous]

    def possibilities(self, frame: ModelFrame, rows: Ints) -> Iterator[tuple[ModelFrame, Floats]]:
        """The `frame` of some members with each possible exposure, and its log prior."""
        for category, values, log_prior in self.model.scenarios(self.predictors[rows]):
            variables = list(self.categories.take(np.full(len(rows), category)).variables)
            for variable in self.continuous:
                own, values = np.hsplit(values, [variable.values[0].size])
                shape = (len(rows), *variable.values.shape[1:])
                variables.append(replace(variable, values=own.reshape(shape)))
            yield frame.replace(*variables), log_prior


def _hazards(
    whole: _Whole, scenario: Callable[[ModelFrame], Scenario], strata: int, horizon: float | None
) -> HazardModel:
    outcome = whole.analysed.outcome
    grid = time_grid(outcome.exit[whole.rows[outcome.status[whole.rows] > 0]])
    sample = scenario(whole.covariates)
    return HazardModel.fit(whole.records.follow_up, whole.weights, sample, strata, grid, horizon)


def _tuned(
    whole: _Whole,
    tuning: Tuning,
    exposure: _Exposure,
    hazards: HazardModel,
    scenario: Callable[[ModelFrame], Scenario],
) -> Weighting:
    records, weighting, size = (
        whole.records,
        whole.analysed.weighting,
        whole.analysed.sample.cohort.size,
    )
    own = hazards.expected(
        records.follow_up, [scenario(whole.covariates)], [np.zeros(len(records.rows))]
    )
    own = sum_by(records.member, own, len(weighting.rows))
    follow_up, several = (
        whole.analysed.outcome.follow_up,
        whole.analysed.members.histories is not None,
    )
    expected = np.zeros((size, own.shape[1]))
    for start in range(0, size, _CHUNK):
        chunk = slice(*np.searchsorted(whole.member, [start, start + _CHUNK]))
        if chunk.start == chunk.stop:
            continue
        # In order of time, the rows read the hazard tables in one sweep.
        order = rough_order(follow_up.exit[whole.rows[chunk]])
        rows, member = whole.rows[chunk][order], whole.member[chunk][order]
        frames, priors = zip(*exposure.possibilities(whole.frame.take(rows), member), strict=True)
        scenarios, place = [scenario(frame) for frame in frames], member - start
        by_row = hazards.expected(
            follow_up.take(rows), scenarios, priors, place if several else None
        )
        expected[start : start + _CHUNK] = sum_by(place, by_row, min(_CHUNK, size - start))
    return tuning.refine(weighting, expected, scale_rows(weighting.weights, own))
